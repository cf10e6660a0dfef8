"""A live source's queue, on a virtual clock. Frames are their own numbers."""

import random

import pytest

from framemend.sender.source.backlog import Backlog

FRAME_S = 1 / 30


def taken(arrivals, slots, *, start=1.0, room=240, stamps=None):
    """For each frame time: the frame or None, and how long it had waited."""
    backlog, coming, now, result = Backlog(FRAME_S, room, real_time=None), 0, 0.0, []

    def read_until(limit, enough=float("inf")):
        nonlocal coming, now
        while coming < len(arrivals) and arrivals[coming] <= limit and backlog.wants_more:
            if len(backlog) >= enough:
                return
            now = max(now, arrivals[coming])
            backlog.add(now, (stamps[coming] if stamps else coming) * FRAME_S, coming)
            coming += 1
        backlog.ended = coming == len(arrivals)

    for due in (start + slot * FRAME_S for slot in range(slots)):
        read_until(due)
        now, needed = due, backlog.needed(due)
        read_until(due + FRAME_S / 2, needed)
        frame = backlog.take(needed)
        result.append((frame, None if frame is None else due - arrivals[frame]))
    return result, backlog.counts


@pytest.mark.parametrize("speed", [0.9, 0.999, 1.0, 1.001, 1.1])
@pytest.mark.parametrize("phase", [0.0, 0.3, 0.69, 0.71])
def test_a_camera_with_its_own_clock_is_never_a_frame_behind_for_long(speed, phase):
    arrivals = [(n / speed + phase) * FRAME_S for n in range(4000)]
    result, counts = taken(arrivals, 3000)
    frames = [frame for frame, _ in result if frame is not None]
    assert frames == sorted(set(frames))
    assert max(wait for _, wait in result if wait is not None) < FRAME_S * (1 + 25 * abs(speed - 1))
    assert counts.dropped - counts.repeated == pytest.approx(3000 * (speed - 1), abs=3)
    assert min(counts.dropped, counts.repeated) <= 1
    assert counts.captured == counts.before_start + counts.dropped + len(frames) == frames[-1] + 1


def test_a_file_in_a_pipe_loses_nothing():
    result, counts = taken([n / 2000 for n in range(1000)], 1000, room=50)
    assert ([frame for frame, _ in result], counts.dropped) == ([*range(1000)], 0)


def test_a_gap_in_a_files_timestamps_is_filled_with_repeats():
    result, _ = taken([0, 0, 0, 0], 6, stamps=[0, 1, 4, 5])
    assert [frame for frame, _ in result] == [0, 1, None, None, 2, 3]


def test_what_piled_up_at_the_start_or_in_a_stall_is_dropped():
    arrivals = [3 if n < 90 else 8 if 180 < n < 240 else n * FRAME_S for n in range(600)]
    result, counts = taken(arrivals, 400, start=3.2)
    assert counts.before_start >= 80 and counts.dropped >= 55
    assert max(wait for _, wait in [*result[30:80], *result[190:]]) < FRAME_S


def test_jitter_is_bridged_by_a_short_queue():
    draw, arrivals = random.Random(1), [0.0]
    for n in range(1, 3100):
        arrivals.append(max(arrivals[-1], n * FRAME_S + draw.uniform(0, 0.06)))
    result, counts = taken(arrivals, 3000)
    assert counts.dropped + counts.repeated < 60
    assert max(wait for _, wait in result if wait is not None) < 0.1
