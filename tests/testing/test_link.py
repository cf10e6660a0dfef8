"""`lossy_link` against plain sockets."""

import asyncio
import contextlib
import ctypes
import itertools
import os
import signal
import socket
import subprocess
import sys
import threading
import time
from pathlib import Path

import pytest

from framemend import scenarios, testing
from support import alive, children_of, needs_proc, small, until

OUTAGE = {"channel.loss": "100%"}


def send(client, link, numbers):
    for number in numbers:
        client.sendto(b"%d" % number, link.address)


def waiting(server):
    numbers = []
    server.setblocking(False)
    with contextlib.suppress(BlockingIOError):
        while True:
            numbers.append(int(server.recv(100)))
    server.settimeout(20)
    return numbers


def link_processes(parent):
    return [pid for pid, words in children_of(parent).items() if "testing._process" in str(words)]


def test_a_change_falls_between_the_packets_sent_before_and_after_it(lossy_link, udp):
    server, client = udp(), udp()
    link = lossy_link(server.getsockname())
    for turn in range(20):
        link.set({"channel.loss": turn % 2})
        send(client, link, range(10 * turn, 10 * turn + 10))
    link.set({"channel.loss": 0})
    expected = {"sent": 200, "delivered": 100, "dropped_loss": 100, "dropped_queue": 0}
    assert expected.items() <= link.counts.items()
    assert waiting(server) == [n for n in range(200) if n // 10 % 2 == 0]
    report = scenarios.run(small(source__frames=2), offline=True).report
    assert link.counts.keys() <= report["packets"].keys()


def test_a_callable_is_a_loss_model(lossy_link, udp):
    def every(channel, random, period=2):
        return itertools.cycle([True] + [False] * (period - 1))

    server, client = udp(), udp()
    link = lossy_link(server.getsockname(), values={"channel": {"model": every}})
    send(client, link, range(6))
    link.set({"channel.model": lambda *given: every(*given, period=3)})
    send(client, link, range(6, 12))
    link.close()
    link = lossy_link(server.getsockname(), scenario=scenarios.load(None, {"channel.model": every}))
    send(client, link, range(12, 16))
    link.close()
    assert waiting(server) == [1, 3, 5, 7, 8, 10, 11, 13, 15]


def test_the_same_seed_drops_the_same_packets_on_links_side_by_side(lossy_link, udp):
    servers, client = [udp() for _ in range(3)], udp()
    links = [
        lossy_link(servers[0].getsockname(), netem="loss 30% seed 7"),
        lossy_link(servers[1].getsockname(), values={"channel.loss": 0.3, "seed": 7}),
        lossy_link(servers[2].getsockname(), netem="loss 30%", values={"seed": 8}),
    ]
    for link in links:
        send(client, link, range(100))
        link.set({"channel.burst": 4, "channel.loss": 0.5})
        send(client, link, range(100, 200))
        link.close()
    first, second, other = map(waiting, servers)
    assert first == second != other
    assert links[0].counts["delivered"] == len(first) == 200 - links[0].counts["dropped_loss"]
    assert 55 < sum(number < 100 for number in first) < 85


def test_bad_input_raises_at_once_and_changes_nothing(lossy_link, udp):
    server, client = udp(), udp()
    to = server.getsockname()
    for arguments, cause in (
        ({"to": to, "values": {"channel.los": 1}}, "channel.los is not a scenario key"),
        ({"to": to, "netem": "slot 1ms"}, 'netem: "slot"'),
        ({"to": "127.0.0.1:9"}, r"not a \(host, port\)"),
        ({"to": to, "scenario": OUTAGE}, "give keys as values"),
    ):
        with pytest.raises(scenarios.BadInput, match=cause):
            testing.lossy_link(**arguments)
    link = lossy_link(to)
    for key, value in (
        ("channel.los", 1),
        ("channel.delay_ms", "long"),
        ("reply.cross_kbps", 100),
        ("sender.qp", 20),
        ("seed", 2),
    ):
        with pytest.raises(scenarios.BadInput, match=key):
            link.set(OUTAGE | {key: value})
    link.set({"channel.delay_ms": 0})
    send(client, link, [1])
    assert (link.counts["delivered"], waiting(server)) == (1, [1])
    link.close()
    with pytest.raises(scenarios.FramemendError, match="closed"):
        link.set(OUTAGE)


def test_a_scenarios_losses_come_back_after_an_outage(lossy_link, udp, tmp_path, monkeypatch):
    (tmp_path / "mine").mkdir()
    (tmp_path / "mine/losses.txt").write_text("01")
    (tmp_path / "mine/channel.toml").write_text('[channel]\npattern = "losses.txt"\n')
    server, client = udp(), udp()
    link = lossy_link(server.getsockname(), scenario=tmp_path / "mine/channel.toml")
    monkeypatch.chdir(tmp_path)
    Path("other.txt").write_text("10")
    changes = [{}, OUTAGE, {"channel.loss": None}, {"channel.pattern": Path("other.txt")}]
    for turn, change in enumerate(changes):
        link.set(change)
        send(client, link, range(4 * turn, 4 * turn + 4))
    link.close()
    assert waiting(server) == [0, 2, 8, 10, 13, 15]


async def test_in_asyncio_each_client_gets_its_replies_through_their_own_losses(lossy_link, udp):
    loop, server, clients = asyncio.get_running_loop(), udp(), [udp(), udp()]
    link = lossy_link(server.getsockname(), scenario=scenarios.load(None, {"reply.loss": 1}))
    for each in (server, *clients):
        each.setblocking(False)
    async with asyncio.timeout(20):
        for number, client in enumerate(clients * 2):
            if number == 2:
                link.set({"reply.loss": 0})
            send(client, link, [number])
            server.sendto(*await loop.sock_recvfrom(server, 100))
        answers = [await loop.sock_recvfrom(client, 100) for client in clients]
    assert answers == [(b"2", link.address), (b"3", link.address)]
    assert (link.counts["dropped_loss"], link.reply_counts["dropped_loss"]) == (0, 2)


@needs_proc
def test_it_forwards_while_the_interpreter_is_held_and_loads_no_codec(udp):
    server, client, threads = udp(), udp(), threading.active_count()
    with testing.lossy_link(server.getsockname(), scenario="cellular") as link:
        (pid,) = link_processes(os.getpid())
        started = time.monotonic()
        send(client, link, [1])
        # PyDLL keeps the interpreter's lock during the call, so no thread of ours could forward.
        request = (ctypes.c_int * 2)(server.fileno(), 1)  # a pollfd that asks for input
        assert ctypes.PyDLL(None).poll(request, 1, 20_000) == 1
        assert time.monotonic() - started >= 0.025
        loaded = Path(f"/proc/{pid}/maps").read_text()
        assert "pydantic" in loaded
        assert not [name for name in ("libavcodec", "numba", "cv2", "numpy") if name in loaded]
    assert (Path(f"/proc/{pid}").exists(), threading.active_count()) == (False, threads)
    udp_again = socket.socket(type=socket.SOCK_DGRAM)
    with udp_again:
        udp_again.bind(link.address)


@needs_proc
def test_what_the_host_drops_is_counted_and_a_dead_link_is_an_error(lossy_link, udp):
    client, link = udp(), lossy_link(udp().getsockname(), values=OUTAGE)
    (pid,) = link_processes(os.getpid())
    os.kill(pid, signal.SIGSTOP)
    for _ in range(600):
        client.sendto(bytes(60_000), link.address)
    os.kill(pid, signal.SIGCONT)
    counts = link.counts
    assert counts["sent"] == 600 == counts["dropped_loss"] + counts["dropped_host"]
    assert counts["dropped_host"] > 0
    os.kill(pid, signal.SIGKILL)
    with pytest.raises(scenarios.FramemendError, match="has ended"):
        link.set(OUTAGE)


@needs_proc
def test_it_ends_when_the_test_is_killed_though_a_fork_lives_on():
    program = (
        "import os, sys; from framemend.testing import lossy_link\n"
        "link = lossy_link(('127.0.0.1', 9))\n"
        "print(flush=True) if os.fork() else link.close()\n"
        "sys.stdin.read()\n"
    )
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-P", "-c", program], **pipes) as test:
        test.stdout.readline()
        (pid,) = link_processes(test.pid)
        assert alive(pid)
        test.kill()
        until(lambda: not alive(pid), 20)
