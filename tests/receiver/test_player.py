"""Streams of whole frames, through loss and repair to the stock decoder."""

import pytest

from framemend.sender.source import open_source
from support import flat
from whole_frames import CODECS, Run, cut, load

each_codec = pytest.mark.parametrize("codec", CODECS)
TWO_LINKS = {"a": {"loss": 0.1, "delay_ms": 20}, "b": {"loss": 0.1, "delay_ms": 60}}


@each_codec
@pytest.mark.parametrize(
    "keys",
    [
        {"scheme": "auto", "channel__loss": 0.1},
        {"scheme": "nack", "channel__loss": 0.1, "channel__jitter_ms": 10},
        {"scheme": "repair", "channel__loss": 0.05, "parity__share": 0.5},
        {"scheme": "fec", "channel__loss": 0.04, "parity__share": 0.75},
        {"scheme": "auto", "links": TWO_LINKS, "sender__scheduler": "alternate"},
    ],
    ids=["auto", "nack", "sliding FEC", "block FEC", "two links"],
)
def test_what_is_repaired_in_time_is_shown_exactly_as_it_was_coded(codec, keys):
    run = Run(sender__codec=codec, sender__lookahead_ms=500, sender__packet_bytes=400, **keys)
    received = run.receiver.counts
    assert received.by_fec + received.by_retransmission >= 3
    assert run.stream.session.held > 0
    assert (len(run.shown), run.wrong) == (90, [])
    assert all(shown.intact for shown in run.shown)


@pytest.mark.parametrize(
    ("codec", "delay_ms"), [*((codec, 1000) for codec in CODECS), ("h265", 150), ("av1", 150)]
)
def test_the_picture_is_held_for_a_late_packet_and_then_exact_again(codec, delay_ms):
    def lose(now, packet):
        return (
            packet.extension.frame == late
            and packet.last_of_frame
            and now < late / 30 + min(delay_ms, 500) / 1000 + 0.3
        )

    keys = {"scheme": "auto", "sender__codec": codec, "receiver__delay_ms": delay_ms}
    keys |= {"channel__delay_ms": 60, "sender__wire_kbps": 600}  # so that the tries fit their quota
    late = next(frame.number for frame in Run(**keys).coded[20:] if frame.referenced)
    run = Run(lose, **keys)
    first, last = run.wrong[0], run.wrong[-1]
    assert run.wrong == list(range(first, last + 1)) and late - 3 <= first < last < late + 20
    assert {flat(run.shown[n].picture) for n in run.wrong} == {run.expected[first - 1]}
    assert [shown.frame for shown in run.shown if not shown.intact] == run.wrong
    assert run.counts.key_frames_requested == 0


@each_codec
@pytest.mark.parametrize("scheme", ["plain", "nack"])
def test_a_lost_frame_that_none_depends_on_costs_only_its_own_picture(codec, scheme):
    keys = {"scheme": scheme, "sender__codec": codec}
    lost = next(frame for frame in Run(**keys).coded[10:] if not frame.referenced)
    run = Run(lambda now, packet: packet.extension.frame == lost.number, **keys)
    assert run.wrong == [lost.picture]
    assert [shown.frame for shown in run.shown if shown.lost_share] == [lost.picture]
    assert run.counts.key_frames_requested == 0


@each_codec
def test_without_repair_a_lost_reference_is_concealed_or_held_until_the_next_key_frame(codec):
    keys = {"sender__codec": codec, "sender__gop": 40}
    lost = next(frame for frame in Run(**keys).coded[10:] if frame.referenced)
    run = Run(lambda now, packet: packet.extension.frame == lost.number, **keys)
    assert run.wrong[-1] == 39 and run.wrong[0] >= lost.number - 2
    different = {flat(shown.picture) for shown in run.shown[20:38]}
    assert len(different) == (18 if codec == "h264" else 1)
    assert not any(shown.intact for shown in run.shown[20:40])


@each_codec
def test_after_a_long_outage_the_key_frame_does_not_wait_for_the_look_ahead(codec):
    keys = {"source__frames": None, "source__seconds": 9, "receiver__delay_ms": 2000}
    run = Run(scheme="auto", sender__codec=codec, channel__timeline=cut(1, 6), **keys)
    assert run.stream.session.held >= 20 and run.counts.key_frames_requested
    assert run.wrong[-1] < 6.5 * 30


@each_codec
@pytest.mark.parametrize("size", ["161x121", "18x16"])
def test_a_picture_of_any_size_comes_back_in_that_size(codec, size):
    keys = {"sender__codec": codec, "source__size": size, "source__frames": 20}
    keys |= {"sender__wire_kbps": 1000}
    for shown, picture in zip(Run(**keys).shown, open_source(load(**keys)), strict=True):
        assert [plane.shape for plane in shown.picture.planes] == [p.shape for p in picture.planes]
        assert abs(shown.picture.y.astype(int) - picture.y).mean() < 4


@each_codec
@pytest.mark.parametrize("frames", [1, 2, 7])
def test_a_clip_shorter_than_the_look_ahead_is_shown_whole(codec, frames):
    run = Run(scheme="auto", sender__codec=codec, source__frames=frames)
    assert (len(run.shown), run.wrong) == (frames, [])
