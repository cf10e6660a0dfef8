"""An SRT sender's log gives the path's loss or is refused, whichever way the sender resends."""

import json
import shutil
import subprocess
import time
from contextlib import ExitStack

import pytest
from pytest import approx

from framemend.common.errors import BadInput
from framemend.traces import logs
from network import running
from support import FRAMEMEND, free_ports

HEADER = "Time,SocketID,msRTT,pktSent,pktRecv,pktSndLoss,pktRetrans,pktSndDrop,pktSndFilterExtra"
REFUSAL = r"retransmitalgo=0.*at the receiver"


@pytest.fixture
def loss(tmp_path):
    """Return a function from a round trip and each second's counts to the loss that is read."""

    def loss(rtt_ms, rows):
        lines = [
            f"{1000 * at},7,{rtt_ms + at % 3 / 10},{sent},0,{asked},{resent},0,{fec}"
            for at, (sent, asked, resent, fec) in enumerate(rows, 1)
        ]
        (tmp_path / "log").write_text("\n".join([HEADER, *lines]))
        return logs.read(tmp_path / "log").there.losses.share

    return loss


def seconds(count, *, asked=0, resent=0, fec=0):
    """Return rows of 200 tries each."""
    return [(200 + fec, asked, resent, fec)] * count


@pytest.mark.parametrize(("rtt_ms", "resent"), [(25, 20), (60, 20), (300, 20), (60, 15)])
def test_copies_for_repeated_requests_are_refused(loss, rtt_ms, resent):
    with pytest.raises(BadInput, match=REFUSAL):
        loss(rtt_ms, seconds(30, asked=20, resent=resent))


def test_copies_on_a_short_round_trip_are_refused_as_they_fit_two_losses(loss):
    """These rows are 5 % loss by default, and about a third of that with nakreport=0."""
    with pytest.raises(BadInput, match=r"nakreport=0.*at the receiver"):
        loss(5, seconds(30, asked=10, resent=10))


@pytest.mark.parametrize("lost", [0, 2])
def test_a_clean_link_is_read_however_the_sender_resends(loss, lost):
    rows = seconds(25) + seconds(lost, asked=1, resent=1) + seconds(25 - lost)
    assert loss(60, rows) == approx(lost / 10_000, abs=1e-5)


def test_the_copies_after_a_short_outage_are_not_lost_to_it(loss):
    rows = [*seconds(10), (350, 150, 150, 0), *seconds(9)]
    assert loss(5, rows) == approx(150 / 4000)


def test_a_sender_with_fec_is_refused(loss):
    with pytest.raises(BadInput, match=r"with FEC.*at the receiver"):
        loss(5, seconds(30, fec=20))


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("srt-live-transmit"), reason="it needs srt-live-transmit")
@pytest.mark.parametrize(
    ("algorithm", "rtt_ms", "is_told"), [(0, 2, False), (0, 100, False), (1, 100, True)]
)
def test_the_real_senders_log_agrees_with_its_receivers(tmp_path, algorithm, rtt_ms, is_told):
    def srt(log, source, target):
        options = ["-q", "-loglevel:fatal", "-s:100", "-pf:csv", f"-statsout:{tmp_path / log}"]
        return ["srt-live-transmit", *options, source, target]

    far, delay = f"127.0.0.1:{free_ports(1)[0]}", f"delay {rtt_ms / 2}ms"
    route = [FRAMEMEND, "route", "--json", "--listen", "127.0.0.1:0", "--to", far]
    route += ["--netem", f"{delay} loss 8%", "--netem-reply", delay]
    receive = srt("receiver", f"srt://{far}?mode=listener&latency=500", "file://con")
    with ExitStack() as stack:
        stack.enter_context(running(receive, stdout=subprocess.DEVNULL))
        router = stack.enter_context(running(route, stdout=subprocess.PIPE))
        near = json.loads(router.stdout.readline())["address"]
        send = srt("sender", "file://con", f"srt://{near}?latency=500&retransmitalgo={algorithm}")
        sender = stack.enter_context(running(send, stdin=subprocess.PIPE, bufsize=0))
        time.sleep(2)
        start = time.monotonic()
        for number in range(2000):
            time.sleep(max(start + number / 200 - time.monotonic(), 0))
            sender.stdin.write(bytes(1316))

    true = logs.read(tmp_path / "receiver").there.losses.share
    assert true == approx(0.08, abs=0.025)
    if is_told:
        assert logs.read(tmp_path / "sender").there.losses.share == approx(true, rel=0.2)
    else:
        with pytest.raises(BadInput, match=REFUSAL if rtt_ms > 15 else "nakreport=0"):
            logs.read(tmp_path / "sender")
