"""One-way delays between two clocks that differ and drift.

A delay that is read off two clocks is too long one way by just what it is too short the other. So
half the difference of the two ways' least delays follows the clocks' offset, and its slope is
their drift. The offset itself cannot be told from a path that is longer one way.
"""

from typing import NamedTuple

import numpy as np

from .model import Floats

_WINDOW_S = 2.0  # in which the least delay counts: less may hold no packet that did not wait
_MOST_WINDOWS = 200  # every two of them are compared
# Of the recording, between two windows whose slope counts. More takes a change of route for drift.
_FARTHEST_SHARE = 0.3
_MOST_DRIFT = 0.002  # four times what NTP corrects: anything steeper is the path's own


class OneWay(NamedTuple):
    """One direction's samples of delay in order, with their times by one clock. `drift` takes one
    for each direction."""

    times_s: Floats
    delays_s: Floats  # the arrival by the receiver's clock, less the departure by the sender's


def drift(there: OneWay, back: OneWay) -> float:
    """The seconds that the far clock gains in each second: a median of slopes, after Theil."""
    start_s = max(there.times_s[0], back.times_s[0])
    length_s = min(there.times_s[-1], back.times_s[-1]) - start_s
    windows = min(int(length_s / _WINDOW_S), _MOST_WINDOWS)
    if windows < 3:
        return 0.0
    edges_s = start_s + np.linspace(0, length_s, windows + 1)
    offsets_s = (_least_delays_s(there, edges_s) - _least_delays_s(back, edges_s)) / 2
    slopes = np.concatenate(
        [
            (offsets_s[apart:] - offsets_s[:-apart]) / (apart * length_s / windows)
            for apart in range(1, max(int(_FARTHEST_SHARE * windows), 1) + 1)
        ]
    )
    slopes = slopes[np.abs(slopes) < _MOST_DRIFT]  # nor those of a window with no sample
    return float(np.median(slopes)) if len(slopes) else 0.0


def _least_delays_s(way: OneWay, edges_s: Floats) -> Floats:
    windows = np.split(way.delays_s, np.searchsorted(way.times_s, edges_s))[1:-1]
    return np.array([window.min() if len(window) else np.nan for window in windows])
