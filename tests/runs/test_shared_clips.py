"""Workers share one decoded clip, and what their encoders made of it. No figure may tell."""

import os
import signal
import tempfile
import tracemalloc

import pytest

from framemend import scenarios
from framemend.common.settings.layers import given
from framemend.runs.batch import pool, sources, tasks
from framemend.runs.batch.shared_file import SharedFile
from framemend.sender.coding import encoder, frame_encoder
from framemend.sender.source import open_source

CLIP = {"source.path": "carphone", "source.size": "64x48", "source.frames": 45}
CLIP |= {"sender.preset": "veryfast", "sender.wire_kbps": 120}
NAME, OTHER = b"a" * 16, b"b" * 16


@pytest.fixture(autouse=True)
def no_clip_kept(monkeypatch):
    monkeypatch.setattr(sources, "_last", {})


@pytest.fixture
def coded(monkeypatch):
    """Count the pictures that reach x264 or x265."""
    pictures = []

    class Counting:
        def __init__(self, *arguments, **keywords):
            self.__dict__["context"] = new_context(*arguments, **keywords)

        def __setattr__(self, name, value):
            setattr(self.context, name, value)

        def __getattr__(self, name):
            return getattr(self.context, name)

        def encode(self, frame):
            pictures.append(frame.pts)
            return self.context.encode(frame)

    new_context = encoder.new_context
    monkeypatch.setattr(encoder, "new_context", Counting)
    monkeypatch.setattr(frame_encoder, "new_context", Counting)
    return pictures


@pytest.mark.parametrize(
    "keys",
    [
        {"scheme": "auto", "sender.lookahead_ms": 0},
        {"scheme": "auto", "sender.lookahead_ms": 240, "receiver.delay_ms": 330},
        {"scheme": "nack", "sender.codec": "h265", "receiver.delay_ms": 600},
        {"scheme": "mdc-ecdh"},
    ],
)
def test_runs_that_part_ways_have_the_figures_of_runs_made_alone(keys, coded):
    # The link is clean at first, so the second seed's encoder starts as the first's did.
    timeline = [{"at_s": 0.7, "loss": "20%", "burst": 3}]
    base = CLIP | keys | {"channel.delay_ms": 40, "channel.timeline": timeline}
    first, second = (scenarios.load(None, base | {"seed": seed}) for seed in (1, 2))
    figures = [tasks.run(given(each), {}, None, False, False) for each in (first, second)]
    coded.clear()
    assert tasks.run(given(second), {}, None, False, False) == figures[1] != figures[0]
    if keys["scheme"] != "mdc-ecdh":  # whose pictures are watermarked, and so not the clip's
        assert len(coded) < 10  # the trials with which rate control starts
    alone = tasks.figures_of(scenarios.run(second, offline=True).report)
    assert alone.items() <= figures[1].items()


def test_a_clip_is_read_a_picture_at_a_time_and_is_the_files_own():
    scenario = scenarios.load(None, {"source.path": "carphone", "source.seconds": 5})
    pairs = zip(open_source(scenario), sources.source_of(scenario), strict=True)
    assert all((a == b).all() for p, q in pairs for a, b in zip(p.planes, q.planes, strict=True))
    sources._last.clear()
    tracemalloc.start()
    frames = sum(1 for _ in sources.source_of(scenario))
    peak_bytes = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak_bytes < frames * 176 * 144 * 1.5 / 5


def test_a_clip_that_there_is_no_room_for_is_decoded_anew(monkeypatch):
    monkeypatch.setattr(pool, "shared", pool.Shared(SharedFile(1000), SharedFile(1000)))
    assert sum(1 for _ in sources.source_of(scenarios.load(None, CLIP))) == 45
    assert not sources._last


def test_a_record_that_fails_half_written_is_never_read():
    def parts():
        yield b"x" * 100
        raise KeyboardInterrupt

    file = SharedFile(1000)
    with pytest.raises(KeyboardInterrupt):
        file.add(NAME, parts(), 200)
    assert file.get(NAME) is None
    file.put(OTHER, b"short")
    assert (file.get(NAME), file.get(OTHER)) == (None, b"short")


def test_workers_read_each_others_records_and_a_kill_leaves_no_file(tmp_path, monkeypatch):
    def meet(own, other):
        import time

        from framemend.runs.batch import pool

        pool.shared.clips.put(own, b"%d" % os.getpid())
        give_up_at = time.monotonic() + 60
        while not pool.shared.clips.get(other) and time.monotonic() < give_up_at:
            time.sleep(0.01)
        return os.getpid(), int(pool.shared.clips.get(other))

    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    workers = pool.Pool(2)
    try:
        futures = [workers.submit(meet, *names) for names in ((NAME, OTHER), (OTHER, NAME))]
        first, second = (future.result() for future in futures)
        assert first == second[::-1] != second
        os.kill(first[0], signal.SIGKILL)
        assert not list(tmp_path.iterdir())
    finally:
        workers.abandon(kill=True)
