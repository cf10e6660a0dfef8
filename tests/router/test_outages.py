from itertools import groupby
from statistics import mean

import pytest

from framemend import scenarios
from framemend.common.patterns import pattern_text
from framemend.common.udp import Address
from framemend.common.wire import messages
from framemend.router.core import Router
from support import trial

OUTAGES = {"channel.loss": 0.2, "channel.burst_ms": 50}


def lost_at(router, times_ms, start=0.0):
    fates = []
    for time_ms in times_ms:
        router.receive(start + time_ms / 1000, b"x")
        fates.append(not router.poll(start + time_ms / 1000))
    return fates


def router(values=OUTAGES, **how):
    return Router(scenarios.load(None, values), **how)


def test_outages_have_the_stated_share_and_length():
    fates = lost_at(router(), range(200_000))
    lengths = [len(list(run)) for lost, run in groupby(fates) if lost]
    assert (mean(fates), mean(lengths)) == pytest.approx((0.2, 50), rel=0.1)


def test_they_depend_on_the_seed_and_the_clock_and_not_on_the_traffic():
    dense = lost_at(router(), range(5000))
    assert lost_at(router(), range(0, 5000, 7), start=1234) == dense[::7]
    assert lost_at(router(OUTAGES | {"seed": 2}), range(5000)) != dense


@pytest.mark.parametrize("more", [{}, {"channel.timeline": [{"at_s": 2, "burst_ms": 300}]}])
def test_a_recording_replays_them_for_other_traffic(tmp_path, more):
    first = router(OUTAGES | more, record=True)
    lost_at(first, range(0, 6001, 40))
    (tmp_path / "losses").write_text(pattern_text([first.recording()]))
    replayed = lost_at(router({"channel.pattern": tmp_path / "losses", "seed": 9}), range(6000))
    assert replayed == lost_at(router(OUTAGES | more), range(6000))
    assert any(replayed)


@pytest.mark.parametrize("line", ["5", "10 5", "a b", "nan nan", "30 40\n10 20"])
def test_a_wrong_outage_in_a_file_is_named(tmp_path, line):
    (tmp_path / "losses").write_text(f"[outages]\n{line}\n")
    with pytest.raises(scenarios.BadInput, match=r"line \d is not an outage"):
        scenarios.load(None, {"channel.pattern": tmp_path / "losses"})


@pytest.mark.parametrize("shared", [False, True])
def test_the_way_back_shares_them_if_asked(shared):
    values = OUTAGES | {"channel.both_ways": shared}
    there = router(values)
    back = router(values, beside=there)
    pairs = [(*lost_at(there, [ms]), *lost_at(back, [ms])) for ms in range(3000)]
    assert any(forth for forth, _ in pairs)
    assert all(returning == (forth and shared) for forth, returning in pairs)


@pytest.mark.parametrize(("reply", "delay_s"), [({}, 0.04), ({"reply.delay_ms": 5}, 0.005)])
def test_the_way_back_has_the_channels_delay_unless_told(reply, delay_s):
    values = {"channel.delay_ms": 40} | reply
    back = router(values, beside=router(values))
    back.receive(0, b"x")
    assert back.deadline == pytest.approx(delay_s)


def test_a_stray_before_the_stream_moves_no_outage():
    sent, fates = trial(source__frames=1), []
    for strays in (0, 3):
        there, ours = router(), Address("127.0.0.1", 1)
        for second in range(strays):
            there.receive(second, b"x", Address("127.0.0.1", 2))
        there.receive(9, messages.pack(sent.stream.session), ours)
        there.poll(9)
        for ms in range(1000):
            there.receive(10 + ms / 1000, sent.frames[0].datagrams[0], ours)
            fates.append(not there.poll(10 + ms / 1000))
    assert fates[:1000] == fates[1000:]
    assert any(fates)
