"""A link trace as a recording, so that it combines with logs."""

from pathlib import Path

import numpy as np

from ...common.text import read_text
from .. import files, mahimahi
from ..recording.model import Delay, Losses, Rate, Recording, RoundTrip, Series, Way
from ..steps import Steps

_ROW_MS = 100  # of a Mahimahi trace's rate: less shows single packets, and more hides stalls
_PAUSE_GAPS = 10  # times the usual gap between chances: less is only a slow link
_SOURCE = "a trace"


def read(path: Path) -> Recording:
    trace = files.parse(read_text(path))
    if isinstance(trace, mahimahi.Chances):
        return Recording(_SOURCE, Way(rate=Rate(_rate_of(trace))))
    assert isinstance(trace, Steps)
    starts_s = np.cumsum(np.r_[0, trace.durations_s])[:-1]
    series = {
        name: Series.of(starts_s, each, trace.length_s) for name, each in trace.columns.items()
    }
    delay = round_trip = None
    if trace.has_delay:
        delays_s = np.array([*map(trace.delay_s, starts_s + np.asarray(trace.durations_s) / 2)])
        delay = Delay(Series.of(starts_s, delays_s - delays_s.min(), trace.length_s))
        median_s = delays_s.min() + np.median(delay.extra_s.evenly())
        round_trip = RoundTrip(2 * float(delays_s.min()), 2 * float(median_s))
    losses = _losses_of(series["loss"]) if "loss" in series else None
    rate = Rate(series["rate"]) if "rate" in series else None
    notes = [f"In the trace: {note}." for note in trace.notes]
    return Recording(_SOURCE, Way(delay, losses, rate), Way(delay), round_trip, notes)


def _rate_of(trace: mahimahi.Chances) -> Series:
    """Return the rate in rows that each end at a chance to send, so that a steady link is steady.
    A pause has a row of its own."""
    times_ms = np.asarray(trace.times_ms)
    _, firsts = np.unique(times_ms // _ROW_MS, return_index=True)
    gaps_ms = np.diff(times_ms)
    pauses = np.flatnonzero(gaps_ms > max(_ROW_MS, _PAUSE_GAPS * np.median(np.r_[0, gaps_ms])))
    around_pauses_ms = np.r_[times_ms[pauses], times_ms[pauses + 1] - 1]
    edges_ms = np.unique(np.r_[0, times_ms[firsts[1:]], around_pauses_ms, times_ms[-1]])
    chances = np.diff(np.searchsorted(times_ms, edges_ms[1:], "right"), prepend=0)
    rates = chances * mahimahi.CHANCE_BYTES * 1000 / np.diff(edges_ms)
    return Series.of(edges_ms[:-1] / 1000, rates, trace.length_s)


def _losses_of(chance: Series) -> Losses:
    """Return a column of loss as losses. Rows that lose everything are outages."""
    is_down = chance.values == 1
    changes = np.flatnonzero(np.diff(np.r_[False, is_down, False]))
    edges_s = np.r_[chance.starts_s, chance.end_s][changes].reshape(-1, 2)
    outages = [(float(start), float(end)) for start, end in edges_s]
    up_s = np.where(is_down, 0, chance.durations_s)
    usual = float(up_s @ chance.values / up_s.sum()) if up_s.any() else 0.0
    scattered = Series.of(chance.starts_s, np.where(is_down, usual, chance.values), chance.end_s)
    # A row is a mean of many samples, so even one that loses everything is an outage.
    resolution_s = float(np.median(chance.durations_s)) / 2
    return Losses(chance.mean, scattered, outages or None, resolution_s)
