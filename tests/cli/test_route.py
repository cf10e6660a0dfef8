"""`route` as a test in another language drives it."""

import json
import signal
import socket
import subprocess
from contextlib import suppress

from support import FRAMEMEND, until


def test_each_line_gets_one_line_of_json_and_it_ends_with_its_input(tmp_path):
    (tmp_path / "own.py").write_text(
        "import itertools\n"
        "def model(channel, random):\n"
        "    print('chatter')\n"
        "    return itertools.cycle([False, True])\n"
    )
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True, "cwd": tmp_path}
    with socket.socket(type=socket.SOCK_DGRAM) as udp, socket.socket(type=udp.type) as client:
        udp.bind(("127.0.0.1", 0))
        udp.settimeout(20)
        words = ["route", "--stdin", "--listen", "0", "--to", str(udp.getsockname()[1])]
        with subprocess.Popen([FRAMEMEND, *words], **pipes) as route:

            def ask(line):
                print(line, file=route.stdin, flush=True)
                return json.loads(route.stdout.readline())

            first = json.loads(route.stdout.readline())
            assert first["address"] == "{host}:{port}".format(**first)
            assert "JSON object" in ask("loss 5%")["error"]
            assert "channel.los " in ask('{"channel.los": 1}')["error"]
            assert ask('{"channel.model": "own.py:model"}\r')["counts"]["sent"] == 0
            for number in range(4):
                client.sendto(bytes([number]), (first["host"], first["port"]))
            assert ask("")["counts"]["dropped_loss"] == 2
            assert [udp.recv(9), udp.recv(9)] == [b"\0", b"\2"]
            last = json.loads(route.communicate(timeout=20)[0])
    assert (route.returncode, last["counts"]["delivered"]) == (0, 2)


def test_with_json_alone_it_runs_until_it_is_stopped(start):
    route = start("route", "--json", "--listen", 0, "--to", 9, "--netem", "loss 100%")
    first = json.loads(route.stdout.readline())
    with socket.socket(type=socket.SOCK_DGRAM) as client:
        client.sendto(b"x", (first["host"], first["port"]))
    route.send_signal(signal.SIGTERM)
    assert json.loads(route.communicate(timeout=20)[0])["counts"]["dropped_loss"] == 1


def test_it_forwards_while_its_answers_lie_unread_and_loses_none():
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with socket.socket(type=socket.SOCK_DGRAM) as udp, socket.socket(type=udp.type) as client:
        udp.bind(("127.0.0.1", 0))
        udp.settimeout(0.1)
        words = ["route", "--stdin", "--listen", "0", "--to", str(udp.getsockname()[1])]
        with subprocess.Popen([FRAMEMEND, *words, "--netem", "loss 100%"], **pipes) as route:
            first = json.loads(route.stdout.readline())
            print("{}\n" * 999 + '{"channel.loss": 0}', file=route.stdin, flush=True)

            def is_forwarded():
                client.sendto(b"x", (first["host"], first["port"]))
                with suppress(TimeoutError):
                    return udp.recv(9)

            try:
                until(is_forwarded, 20)
            finally:
                answers = route.communicate(timeout=20)[0].splitlines()
    assert (route.returncode, len(answers)) == (0, 1001)
