"""SRT and RIST with a look-ahead and other codecs, on a made-up delivery."""

import math
import threading

import av
import pytest

from framemend import scenarios
from framemend.common.video_codecs import SENT_CODECS
from framemend.common.wire import rtp
from framemend.runs import rivals
from framemend.runs.drive.deadline import deadline_s
from framemend.runs.loading import variant
from framemend.runs.rivals import carried, interface, links, relay_tools, screen
from framemend.runs.rivals.clip import PingPongClip
from framemend.sender.source import open_source
from framemend.sender.stream import Stream

KEYS = {"source.path": "carphone", "source.size": "96x64", "source.frames": 40}
KEYS |= {"sender.wire_kbps": 150, "sender.preset": "veryfast"}
KEYS |= {"receiver.delay_ms": 1000, "channel.delay_ms": 30}
FRAME_MS = 1001 / 30


def settled(entry, **keys):
    scenario = variant(scenarios.load(None, KEYS | keys), entry)[1]
    return rivals.settle(scenario, open_source(scenario), live=True)


def stream_of(scenario, tmp_path, gop=0):
    clip = PingPongClip(open_source(scenario), tmp_path / "clip.y4m")
    testbed = interface.Testbed(scenario, clip, tmp_path, threading.Event(), print)
    return carried.Carried(testbed, interface.Setting(150, gop)), clip


def delivered(stream, after_ms, lost=()):
    """Deliver each slot so long after its own time."""
    return {
        datagram: (number * FRAME_MS + after_ms) / 1000
        for number, slot in enumerate(stream.slots)
        for datagram in slot
        if number not in lost
    }


@pytest.mark.parametrize(
    ("entry", "keys", "frames"),
    [
        ("srt", {}, 14),
        ("srt", {"channel.rate_kbps": 500}, 14),
        ("srt", {"sender.lookahead_ms": 250}, 7),
        ("srt", {"sender.lookahead_ms": 0}, 0),
        ("srt", {"receiver.delay_ms": 150}, 0),
        ("SRT+av1", {}, 9),
        ("rist+h265", {}, 14),
    ],
)
def test_the_library_is_told_what_the_look_ahead_leaves(entry, keys, frames):
    scenario = settled(entry, **keys)
    ours = Stream(variant(scenarios.load(None, KEYS | keys), "nack" + entry.lstrip("SRTsrit"))[1])
    assert ours.session.held + ours.session.reorder == frames
    (told,) = relay_tools.url_options(relay_tools.BY_SCHEME[scenario.scheme], scenario).values()
    latency_ms = round(scenario.receiver.delay_ms - frames * FRAME_MS)
    assert told.partition("&")[0] in (f"latency={latency_ms}", f"buffer={latency_ms}")
    assert deadline_s(scenario) == deadline_s(ours.scenario)


def test_a_program_with_its_own_encoder_gets_the_whole_delay():
    assert links.latency_ms(settled("webrtc", **{"sender.lookahead_ms": 400})) == 1000


@pytest.mark.parametrize(
    ("entry", "keys", "words"),
    [
        ("srt+gcc", {}, "srt takes only a codec"),
        ("rist+vp9", {}, "h264, h265, av1"),
        ("srt", {"sender.lookahead_ms": 1000}, "leaves nothing for the network"),
    ],
)
def test_what_they_cannot_take_is_refused(entry, keys, words):
    with pytest.raises(scenarios.BadInput, match=words):
        settled(entry, **keys)


@pytest.mark.parametrize("codec", SENT_CODECS)
def test_at_its_latency_every_picture_is_just_in_time(tmp_path, codec):
    scenario = settled(f"srt+{codec}")
    stream, clip = stream_of(scenario, tmp_path)
    played = list(stream.decoded(delivered(stream, 30 + links.latency_ms(scenario)), "ffmpeg"))
    assert [each.frame for each in played] == list(range(40))
    for each in played[:-2]:  # the last ones wait for no later frame
        assert 1.029 < each.at - each.frame * clip.frame_s < deadline_s(scenario)
    assert screen.decibels(clip, played, deadline_s(scenario)) > 33


def test_no_picture_is_ready_before_ffmpeg_has_given_it(tmp_path):
    stream, _ = stream_of(settled("srt"), tmp_path)
    decoder, payload = av.CodecContext.create("h264", "r"), SENT_CODECS["h264"].payload
    decoder.thread_count, given_in = 1, []
    for number, frame in enumerate(each.coded for each in stream._frames):
        for chunk in payload.for_decoder([each.payload for each in frame.slices]):
            given_in += [number] * len(decoder.decode(av.Packet(chunk)))
    times = {each: number for number, slot in enumerate(stream.slots) for each in slot}
    assert given_in[0] == 2
    assert carried.ready_times(stream.slots, times, reorder=2)[: len(given_in)] == given_in


def test_runs_side_by_side_share_a_stream_that_has_each_ones_pictures(tmp_path):
    first, second = (settled("srt", seed=seed) for seed in (1, 2))
    own, clip = stream_of(second, tmp_path)
    testbed = interface.Testbed(first, clip, tmp_path, threading.Event(), print, streams={})
    setting = interface.Setting(150, 0)
    shared = carried.stream_for(testbed, setting)
    assert carried.stream_for(testbed._replace(scenario=second), setting) is shared
    assert carried.stream_for(testbed, setting._replace(kbps=100)) is not shared
    assert carried.stream_for(testbed._replace(scenario=settled("srt+h265")), setting) is not shared

    def payloads(stream):
        return [[datagram[rtp.HEADER_BYTES :] for datagram in slot] for slot in stream.slots]

    assert payloads(shared) == payloads(own)


def test_a_late_frame_holds_up_those_after_it():
    slots = [[b"a"], [b"b", b"c"], [], [b"lost"], [b"d"]]
    times = {b"a": 0, b"b": 7, b"c": 1, b"d": 4}
    assert carried.ready_times(slots, times, reorder=0) == [0, 7, 7, 7, 7]
    assert carried.ready_times(slots, {}, reorder=1) == [-math.inf] * 5


def test_av1_freezes_from_a_loss_to_the_next_key_frame(tmp_path):
    stream, clip = stream_of(settled("srt+av1"), tmp_path, gop=20)
    played = stream.decoded(delivered(stream, 0, lost={1}), "ffmpeg")
    fresh = [moment.frame for moment in screen.moments(clip, played) if moment.fresh]
    assert fresh == [0, *range(20, 40)]


@pytest.mark.parametrize(("one_way_ms", "is_whole"), [(30, True), (200, False)])
def test_a_frame_is_one_slice_where_there_is_time_to_repair_it(tmp_path, one_way_ms, is_whole):
    keys = {"channel.delay_ms": one_way_ms, "sender.packet_bytes": 300}
    stream, _ = stream_of(settled("srt", **keys), tmp_path)
    units = [each.payload for each in stream._frames[0].coded.slices]
    assert (sum(unit[0] & 31 == 5 for unit in units) == 1) == is_whole
