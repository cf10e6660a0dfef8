"""How the stream used its link, and how long its frames took."""

import math
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from statistics import mean, median
from typing import Any

import numpy as np

from ...common.units import BYTES_PER_KBIT
from ...router.meter import LinkRow
from ..drive.measured import Measured

FIGURES = (
    *("link_use", "queue_ms_p50", "queue_ms_p95", "frame_delay_ms_p50", "frame_delay_ms_p95"),
    *("skipped_frames", "incomplete_frames", "display_delay_ms"),
)


def score_rows(rows: list[dict[str, Any]], measured: Measured) -> dict[str, Any]:
    """Fill in each row's rates and delays, and return the report's figures of them. Sender and
    receiver ran on one host, so they had one clock."""
    if not (measured.sender and measured.router):
        return dict.fromkeys(FIGURES)
    fps, started_at = float(measured.video.fps), measured.sender.started_at or 0
    for frame, at in measured.completions():
        if frame < len(rows) and rows[frame]["delay_ms"] is None:
            rows[frame]["delay_ms"] = round((at - started_at - frame / fps) * 1000, 2)

    waits_ms, carried, capacity = list[float](), 0.0, 0.0
    for frame, links in _by_frame(measured.link(), len(rows)).items():
        sizes: dict[str, float] = {"sent_kbps": sum(link.offered for link in links)}
        if all(link.capacity is not None for link in links):
            sizes["capacity_kbps"] = sum(link.capacity or 0 for link in links)
            sizes["carried_kbps"] = sum(link.carried for link in links)
            sizes["competing_kbps"] = sum(link.competing for link in links)
            carried += sizes["carried_kbps"]
            capacity += sizes["capacity_kbps"]
        rows[frame] |= {name: round(size * fps / BYTES_PER_KBIT, 1) for name, size in sizes.items()}
        frame_waits_ms = [wait_ms for link in links for wait_ms in link.waits_ms]
        rows[frame]["queue_ms"] = max(frame_waits_ms, default=None)
        waits_ms += frame_waits_ms

    delays_ms = [row["delay_ms"] for row in rows if row["delay_ms"] is not None]
    skipped = sum(bool(row["skipped"]) for row in rows)
    figures = *_percentiles(waits_ms), *_percentiles(delays_ms), skipped
    incomplete, use = len(rows) - len(delays_ms) - skipped, carried / capacity if capacity else None
    display_ms = _display_delay_ms(measured, started_at)
    return dict(zip(FIGURES, (use, *figures, incomplete, display_ms), strict=True))


def _display_delay_ms(measured: Measured, started_at: float) -> float | None:
    """Return the median time from capture until a frame was due, by the receiver's clock. Another
    program's clock is its own."""
    fps, first = float(measured.video.fps), measured.receiver.frames_skipped
    delays_s = [
        due - started_at - frame / fps
        for frame, shown in enumerate(measured.shown, start=first)
        if (due := shown.get("due", math.inf)) < math.inf
    ]
    return round(1000 * median(delays_s), 1) if delays_s else None


def mean_rates(rows: Sequence[Mapping[str, Any]]) -> dict[str, float | None]:
    """Return what all links carried within the run's time, and their capacity while each had a
    limit. A link with no limit carries all that it is sent."""
    carried = (row["sent_kbps" if row["carried_kbps"] is None else "carried_kbps"] for row in rows)
    capacities = [row["capacity_kbps"] for row in rows if row["capacity_kbps"] is not None]
    return {
        "carried_kbps": mean(kbps or 0 for kbps in carried),
        "capacity_kbps": mean(capacities) if capacities else None,
    }


def _by_frame(link_rows: Iterable[LinkRow], frames: int) -> dict[int, list[LinkRow]]:
    grouped = defaultdict[int, list[LinkRow]](list)
    for row in link_rows:
        if row.frame < frames:
            grouped[row.frame].append(row)
    return grouped


def _percentiles(values: Sequence[float]) -> list[float | None]:
    return [float(np.percentile(values, each)) if values else None for each in (50, 95)]
