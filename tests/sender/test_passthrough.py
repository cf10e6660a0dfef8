"""A file's video, sent as it is, against FFmpeg's own decoding of the file."""

import itertools
import random
import tracemalloc
from collections import deque

import av
import pytest
from coded_clips import by_ffmpeg, coded

from framemend import scenarios
from framemend.common.errors import BadInput
from framemend.runs.drive.trial import Trial
from framemend.sender.interface import RateLimit, Request
from framemend.sender.source import open_source
from framemend.sender.source.coded.backlog import CodedBacklog
from framemend.sender.source.coded.frames import Frame
from framemend.sender.source.coded.timeline import Timeline
from framemend.sender.stream import Stream
from support import command, flat, read_video, report_in, sets, slow_case

REPAIRED = {"scheme": "nack", "channel.loss": 0.1, "channel.delay_ms": 5, "receiver.delay_ms": 800}


def passing(path, keys=()):
    return scenarios.load(None, {"source.path": path, "sender.codec": "passthrough"} | dict(keys))


def shown(path, keys=()):
    return [flat(each.picture) for each in Trial(passing(path, keys)).send({})]


@pytest.fixture(scope="module")
def clip(tmp_path_factory):
    return coded(tmp_path_factory.mktemp("coded") / "clip.mp4", "h264")


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    return coded(tmp_path_factory.mktemp("coded") / "original.mkv", "lossless")


@pytest.mark.parametrize(
    "name",
    [
        *("h264.mp4", "h264.mkv", "h264.ts", "h264.h264", "h264.avi", "h264-ipp.h264"),
        *("h264-open.mp4", "h265.mp4", "h265.mkv", "h265.ts", "h265.hevc"),
        *("av1.mp4", "av1.mkv", "av1.ivf", "av1.obu"),
    ],
)
def test_where_every_packet_is_repaired_the_pictures_are_ffmpegs(tmp_path, name):
    path = coded(tmp_path / name, name.partition(".")[0])
    trial = Trial(passing(path, REPAIRED))
    assert [flat(each.picture) for each in trial.send({})] == by_ffmpeg(path)
    assert trial.received.by_retransmission > 0
    assert [*map(flat, trial.source)] == by_ffmpeg(path)


@pytest.mark.parametrize(
    "keys",
    [
        {"scheme": "auto"},
        {"scheme": "auto", "channel.paths": 2},
        {"scheme": "auto", "sender.feedback": False},
        {"scheme": "auto", "sender.feedback": False, "channel.burst_ms": 30, "channel.loss": 0.05},
        {"scheme": "nack", "sender.congestion": "gcc"},
        {"scheme": "fec", "parity.share": 0.5, "sender.wire_kbps": 20},
    ],
    ids=str,
)
def test_each_kind_of_protection_repairs_the_stream(clip, keys):
    trial = Trial(passing(clip, REPAIRED | keys))
    assert [flat(each.picture) for each in trial.send({})] == by_ffmpeg(clip)
    assert trial.received.by_retransmission + trial.received.by_fec > 0


@pytest.mark.parametrize("kind", ["h264", "h264-ipp", "h265", "av1"])
def test_a_pause_holds_the_picture_and_is_no_damage(tmp_path, kind):
    times = [*range(9), *range(14, 20), *range(220, 235)]
    path = coded(tmp_path / "uneven.mkv", kind, range(30), times=times)
    by_time = dict(zip(times, by_ffmpeg(path), strict=True))
    seen = [(flat(s.picture), s.lost_share) for s in Trial(passing(path)).send({})]
    assert seen == [(by_time[max(t for t in times if t <= n)], 0) for n in range(235)]


@pytest.mark.parametrize("kind", ["h264", "h265", "av1"])
def test_a_pause_before_the_last_frame_loses_no_picture(tmp_path, kind):
    times = [*range(19), 40]
    path = coded(tmp_path / "uneven.mkv", kind, range(20), times=times)
    *early, before_last, last = by_ffmpeg(path)
    assert shown(path) == [*early, *[before_last] * 22, last]


@pytest.mark.parametrize("kind", ["h264", "h265", "av1"])
def test_a_cut_or_a_loop_ends_with_a_whole_run_of_b_frames(tmp_path, kind):
    true = by_ffmpeg(path := coded(tmp_path / "clip.mp4", kind))
    for keys, frames in (({"source.frames": 11}, 11), ({"source.seconds": 3}, 90)):
        seen = shown(path, keys)
        assert frames - 4 <= len(seen) <= frames
        assert seen == (3 * true)[: len(seen)]


@pytest.mark.parametrize("kind", ["h264", "h264-open", "h265"])
def test_a_stream_joined_in_the_middle_starts_and_loops_at_a_key_frame(tmp_path, kind):
    true = by_ffmpeg(path := coded(tmp_path / "clip.ts", kind))
    with av.open(path) as container:
        fifth = [packet.pos for packet in container.demux(video=0)][5]
    (cut := tmp_path / "cut.ts").write_bytes(path.read_bytes()[fifth:])
    assert shown(cut) == true[12:]
    assert "does not begin with a key frame" in open_source(passing(cut)).notes[0]
    if kind != "h264-open":  # which has no way to tell a decoder of a splice
        assert shown(cut, {"source.seconds": 1.6}) == 2 * true[12:]


def test_two_streams_in_a_row_may_differ_in_clock_and_size(tmp_path):
    first, second = (
        coded(tmp_path / "a.ts", "h264"),
        coded(tmp_path / "b.ts", "h264", size=(48, 40)),
    )
    (both := tmp_path / "both.ts").write_bytes(first.read_bytes() + second.read_bytes())
    seen = shown(both)
    assert seen[:36] == by_ffmpeg(first) and len(set(seen)) == len(seen) == 72
    assert seen == [*map(flat, open_source(passing(both)))]


@pytest.mark.parametrize(
    "how", [{"pix_fmt": "yuv420p10le"}, {"pix_fmt": "yuv422p"}, {"pix_fmt": "yuvj420p"}], ids=str
)
def test_other_sample_formats_are_shown_as_any_clip_of_them_is_read(tmp_path, how):
    path = coded(tmp_path / "clip.mp4", "h264", range(8), **how)
    assert shown(path) == [*map(flat, open_source(scenarios.load(None, {"source.path": path})))]


@pytest.mark.parametrize("name", ["h264.ts", "h265.mkv", "av1.ivf", slow_case("h264.h264")])
def test_a_damaged_file_is_sent_or_refused_and_never_crashes(tmp_path, name):
    whole, chance = coded(tmp_path / name, name.partition(".")[0]).read_bytes(), random.Random(1)
    for attempt in range(6):
        data = bytearray(whole[: chance.randrange(len(whole) // 2, len(whole))])
        for _ in range(4 * attempt):
            data[chance.randrange(len(data))] = chance.randrange(256)
        (path := tmp_path / f"{attempt}{name}").write_bytes(data)
        try:
            trial = Trial(passing(path))
        except BadInput:
            assert attempt  # a file that is only cut short has frames to send
            continue
        assert len([*trial.send({})]) == len(trial.source) == trial.stream.source.expected_frames


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"source.size": "64x64"}, "source.size does not work with passthrough"),
        ({"source.fps": 10}, "source.fps does not work with passthrough"),
        ({"sender.qp": 30}, "sender.qp does not work with passthrough"),
        ({"source.path": "camera"}, "camera is a still"),
        ({"scheme": "mdc-dd"}, "does not work with two descriptions"),
        ({"scheme": "ecdh"}, "does not work with a watermark"),
        ({"sender.codec": "h264", "source.reference": "carphone"}, "source.reference needs"),
        ({"source.reference": "absent.mp4"}, "source.reference .* does not exist"),
        ({"source.reference": "bikes"}, "source.reference .* another shape"),
    ],
    ids=str,
)
def test_what_cannot_work_is_refused_by_name(clip, keys, words):
    with pytest.raises(BadInput, match=words):
        Stream(passing(clip, keys))


@pytest.mark.parametrize(("kind", "name"), [("vp9", "vp9"), ("lossless", "ffv1")])
def test_another_codec_is_refused_by_name(tmp_path, kind, name):
    with pytest.raises(BadInput, match=f"carries H.264, H.265 or AV1, and .* is {name}"):
        Stream(passing(coded(tmp_path / "clip.mkv", kind, range(2))))


@pytest.mark.parametrize(
    ("numbers", "words"),
    [
        (range(20), "has 20 frames, .* set source.frames = 20"),
        (range(2, 40), "out of step: the stream's frame 7 shows its frame 5"),
        (range(80, 120), "does not show the stream's pictures"),
        ([*range(14), *range(17, 42)], "out of step"),
    ],
)
def test_a_reference_that_does_not_match_is_refused(tmp_path, clip, numbers, words):
    reference = coded(tmp_path / "other.mkv", "lossless", numbers)
    with pytest.raises(BadInput, match=words):
        open_source(passing(clip, {"source.reference": reference}))


def test_a_reference_at_another_rate_is_refused(tmp_path, original):
    half = coded(tmp_path / "half.mp4", "h264", range(0, 24, 2), fps=15)
    with pytest.raises(BadInput, match="has 30 fps, and the stream 15"):
        open_source(passing(half, {"source.reference": original}))


def test_a_longer_and_larger_reference_is_scaled_and_loops_with_the_stream(tmp_path, original):
    short = coded(tmp_path / "short.mp4", "h264", range(12), size=(48, 40))
    source = open_source(passing(short, {"source.reference": original, "source.seconds": 0.8}))
    scaled = open_source(scenarios.load(None, {"source.path": original, "source.size": "48x40"}))
    assert [*map(flat, source)] == 2 * [*map(flat, scaled)][:12]
    assert "scaled from 96x80" in source.notes[0]


def test_memory_does_not_grow_with_the_length(tmp_path):
    short = coded(tmp_path / "short.h264", "h264-ipp")
    (long := tmp_path / "long.h264").write_bytes(100 * short.read_bytes())
    stream = Stream(passing(long))
    tracemalloc.start()
    (last,) = deque(stream.coded.slots(), maxlen=1)
    _, most = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert last.number == 3599 and most < long.stat().st_size / 10


def test_unreferenced_frames_are_shed_first_and_the_rest_only_after_a_long_shortage(clip):
    stream = Stream(passing(clip, {"source.seconds": 6}))
    code, ample = stream.coder(), Request(1000, {}, None)
    short = ample._replace(limit=RateLimit(frame_bytes=1, room_bytes=0))
    sent = [code(short if 10 <= number < 100 else ample) for number in range(140)]
    kept = [bool(each.slices) for each in sent]
    frames = [slot.frame for slot in stream.coded.slots()]
    assert all(kept[:10]) and all(kept[108:])
    assert kept[10:70] == [frame.referenced for frame in frames[10:70]] != [True] * 60
    assert not any(kept[80:108])  # not even a key frame, while the queue stands


@pytest.mark.parametrize("kind", ["h264", "h265"])
def test_on_too_slow_a_link_every_picture_that_is_shown_is_a_true_one(tmp_path, kind):
    path = coded(tmp_path / "clip.mp4", kind)
    keys = {"scheme": "auto", "source.seconds": 10, "receiver.delay_ms": 500}
    needed_kbps = Stream(passing(path, keys)).coded.facts.kbps
    trial = Trial(passing(path, keys | {"channel.rate_kbps": 1.4 * needed_kbps}))
    fresh = [(s.frame, flat(s.picture)) for s in trial.send({}) if not (s.stale or s.lost_share)]
    assert any(each.skipped for each in trial.sent) and len(fresh) > 30
    assert {picture for _, picture in fresh} <= set(by_ffmpeg(path))


def test_a_request_for_a_key_frame_does_not_end_the_repairs(tmp_path):
    path = coded(tmp_path / "clip.mp4", "h264-ipp", range(90), gop_size=1000)
    outage = [{"at_s": 0.5, "loss": 1}, {"at_s": 1.9, "loss": 0}]
    keys = {"scheme": "nack", "channel.timeline": outage, "channel.loss": 0}
    trial = Trial(passing(path, keys | {"receiver.delay_ms": 1500}))
    assert [flat(each.picture) for each in trial.send({})][-10:] == by_ffmpeg(path)[-10:]
    assert trial.counts.key_frames_requested == 0


def in_decoding_order(pictures):
    runs = ([top, top - 2, top - 3, top - 1] for top in range(4, pictures, 4))
    return [0, *itertools.chain.from_iterable(runs)]


@pytest.mark.parametrize("seed", range(5))
def test_a_late_source_moves_the_pictures_on_and_keeps_their_order(seed):
    chance, timeline, placed, numbers = random.Random(seed), Timeline("h264", 30, 2, 5), {}, []
    for picture in in_decoding_order(400):
        empty = [timeline.empty_slot() for _ in range(chance.choice([0] * 9 + [3]))]
        *gap, slot = timeline.place(Frame([], not picture, True, picture / 30))
        numbers += [each.number for each in (*empty, *gap, slot)]
        placed[picture] = slot
    pictures = [placed[each].picture for each in sorted(placed)]
    assert numbers == [*range(len(numbers))] and pictures == sorted(set(pictures))
    assert all(placed[top].number <= placed[top].picture for top in range(4, 397, 4))
    assert abs(pictures[-1] - numbers[-1]) <= 9  # what three late frames of one run can leave


@pytest.mark.parametrize("speed", [0.998, 1.002])
def test_the_wait_stays_short_whichever_clock_is_fast(speed):
    backlog = CodedBacklog(1 / 30, 360, real_time=True, low_delay=True)
    due_at, came, taken = 0.0, 0, []
    for _ in range(9000):
        while (at := came / 30 / speed) <= due_at + 1 / 60:
            backlog.add(at, came / 30, Frame([], not came, True, at))
            came += 1
        if frame := backlog.next_frame(due_at):
            taken.append(due_at - frame.at_s)
        due_at += 1 / 30 - backlog.haste_s
    assert max(taken) < 1 / 30 and came - len(taken) <= 1


def test_what_piled_up_goes_at_a_key_frame():
    backlog = CodedBacklog(1 / 30, 360, real_time=True, low_delay=True)
    came, taken = 0, []
    for slot in range(45, 75):
        while came <= slot:
            backlog.add(came / 30, came / 30, Frame([], came % 30 == 0, True, came))
            came += 1
        taken.append(backlog.next_frame(slot / 30))
    assert [frame.at_s for frame in taken] == [*range(30, 45), *range(60, 75)]
    assert [frame.at_s for frame in taken if frame.spliced] == [30, 60]


def test_a_report_names_its_reference_and_claims_no_budget(tmp_path, clip):
    keys = {"source.path": clip, "sender.codec": "passthrough", "sender.wire_kbps": 900}
    done = command("run", "--offline", *sets(keys | {"channel.loss": 0.1}), "--out", tmp_path)
    report = report_in(tmp_path)
    assert "scored against its own loss-free pictures" in done.stdout
    assert "pooled" in done.stdout and 0 < report["identical_frames"] < 36
    assert "900 kbit/s" not in done.stdout and report["warnings"] == []
    with av.open(clip) as container:
        kbps = sum(packet.size for packet in container.demux(video=0)) * 8 / 1000 / 1.2
    assert report["source"]["kbps"] == pytest.approx(kbps, rel=0.05)
    assert (report["source"]["key_frames"], report["encoder"]) == (3, None)


def test_a_report_says_that_a_lossy_source_was_coded_anew(tmp_path, clip, original):
    for path, is_said in ((clip, True), (original, False)):
        keys = {"source.path": path, "source.frames": 3, "sender.qp": 30}
        done = command("run", "--offline", *sets(keys), "--out", tmp_path / path.stem)
        assert ('coded anew; sender.codec = "passthrough"' in done.stdout) == is_said
        assert report_in(tmp_path / path.stem)["warnings"] == []


def test_a_comparison_with_a_new_coding_has_one_reference(tmp_path, clip, original):
    words = "compare", "--offline", "--seeds", 1, "--schemes", "plain+passthrough,plain"
    refused = command(*words, *sets({"source.path": clip}), "--out", tmp_path / "a")
    assert refused.returncode == 2 and "source.reference is needed" in refused.stderr
    keys = {"source.path": clip, "source.reference": original, "source.frames": 15}
    assert command(*words, *sets(keys), "--lossless", "--out", tmp_path / "b").returncode == 0
    runs = report_in(tmp_path / "b")["runs"]
    for name, run in runs.items():
        scored = by_ffmpeg(tmp_path / "b" / name / "reference.y4m")
        assert scored == by_ffmpeg(original)[: runs["plain+passthrough"]["frames"]]
        assert any(path.endswith("original.mkv") for path in run["inputs"])


@pytest.mark.slow
def test_protection_wins_though_it_takes_more_bytes(tmp_path, clip):
    keys = {"source.path": clip, "sender.codec": "passthrough", "parity.share": 0.5}
    keys |= {"channel.loss": 0.1, "receiver.delay_ms": 800}
    command("compare", "--offline", "--schemes", "plain,fec", *sets(keys), "--out", tmp_path)
    report = report_in(tmp_path)
    assert report["winner"] == "fec" and "more bytes than plain sent" in report["verdict"]
    assert len(read_video(tmp_path / "side-by-side.mp4")) == 36
