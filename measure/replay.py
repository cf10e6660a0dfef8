"""A recording as a scenario that replays it: the keys of each direction, and its trace."""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy.ndimage import median_filter

from ..common.units import BYTES_PER_KBIT
from ..traces.recording import rows
from ..traces.recording.model import Delay, Rate, Recording, Way

Keys = dict[str, Any]

ASSUMED_QUEUE_MS = 200  # where it is not known: between a wired link's and a cellular one's
REORDERS_FROM = 0.01  # of the packets; fewer are replayed in order
_JITTER_SAMPLES = 9  # whose median is the delay without its jitter
_LEAST_QUEUE_BYTES = 100  # the router's, which stands for none
_MOST_QUEUE_MS = 60_000
# A trace's columns: the heading, the scale from a recording's unit, and the digits kept.
_COLUMNS = {
    "rate": ("rate_kbps", 1 / BYTES_PER_KBIT, 1),
    "delay": ("delay_ms", 1000, 0),
    "loss": ("loss", 1, 5),
}


def trace_of(way: Way, length_s: float) -> str | None:
    """Return one direction as a trace in CSV, or None if there is nothing to replay."""
    series = rows.series_of(way)
    if way.delay and (jitter_s := _reordering_jitter_s(way.delay)):
        steady_s = median_filter(way.delay.extra_s.values, _JITTER_SAMPLES, mode="nearest")
        series["delay"] = replace(series["delay"], values=np.maximum(steady_s - jitter_s, 0))
    if not series:
        return None
    scaled = {}
    for name, each in series.items():
        heading, scale, digits = _COLUMNS[name]
        scaled[heading] = replace(each, values=(each.values * scale).round(digits))
    durations_s, columns = rows.side_by_side(scaled, length_s)
    table = np.column_stack([(durations_s * 1000).round(1), *columns.values()])
    lines = (",".join(format(value, ".10g") for value in row) for row in table)
    return "\n".join([",".join(["duration_ms", *columns]), *lines, ""])


def keys_of(recording: Recording, way: Way, trace: str | None) -> Keys:
    """Return the keys that replay one direction. `trace` names the file that holds the text of
    `trace_of`."""
    keys = common_keys(recording, way)
    if way.delay and (jitter_s := _reordering_jitter_s(way.delay)):
        keys["delay_ms"] = round(keys["delay_ms"] + 1000 * jitter_s, 1)
        keys["jitter_ms"] = round(1000 * jitter_s, 1)
    if trace:
        keys |= {"trace": trace, "trace_recorded": True}
    if way.losses and way.losses.share:
        keys |= {"model": "trace", "loss": float(f"{way.losses.share:.3g}")}
        if way.losses.is_mostly_outages:
            keys["burst_ms"] = burst_ms(way.losses.mean_outage_s)
    return keys


def common_keys(recording: Recording, way: Way) -> Keys:
    """Return the keys that a replay and a fitted model share."""
    keys: Keys = {"priorities": False, "drop_signalling": True}  # as on a real path
    keys["delay_ms"] = round(500 * recording.round_trip.least_s, 1) if recording.round_trip else 0
    if way.rate and not way.rate.at_least:
        keys |= _queue_keys(way.rate) | {"loss_first": way.rate.loses_first}
        if way.rate.bucket_bytes:
            keys["bucket_bytes"] = round(way.rate.bucket_bytes)
    return keys


def burst_ms(outage_s: float) -> float:
    """Return an outage's length in ms, within what `channel.burst_ms` takes."""
    return min(max(round(1000 * outage_s), 1), 60_000)


def reorders(delay: Delay) -> bool:
    return delay.reordered >= REORDERS_FROM


def _queue_keys(rate: Rate) -> Keys:
    queue = rate.queue
    if queue is None:
        return {"queue_ms": ASSUMED_QUEUE_MS}
    if queue.at_least or (queue.by_time and queue.size_bytes > _LEAST_QUEUE_BYTES):
        least_ms = ASSUMED_QUEUE_MS if queue.at_least else 1
        return {"queue_ms": min(max(round(1000 * queue.wait_s), least_ms), _MOST_QUEUE_MS)}
    return {"queue_bytes": max(round(queue.size_bytes), _LEAST_QUEUE_BYTES)}


def _reordering_jitter_s(delay: Delay) -> float:
    """Return the jitter that reorders as the recording did, which a trace cannot. It is drawn anew
    for each packet, uniformly within plus and minus this. Two such draws differ by 0.586 of it at
    the median."""
    if not reorders(delay) or len(delay.extra_s.values) < _JITTER_SAMPLES:
        return 0.0
    return round(float(np.median(np.abs(np.diff(delay.extra_s.values)))) / 0.586, 4)
