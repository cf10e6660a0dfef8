"""A recording: a real path's rate, delay and loss over time, each way, as far as they are known.

Times are in seconds from the recording's start, and rates in bytes a second.
"""

from dataclasses import dataclass, field
from typing import Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ...common.patterns import Outage

Floats = NDArray[np.float64]

_EVEN_SAMPLES = 20_000
_SHORTEST_S = 1e-6  # of a value, so that even a series of one sample has a length


@dataclass(frozen=True)
class Series:
    """One quantity of a recording over time. Each value holds from its start to the next one's, and
    the last until `end_s`."""

    starts_s: Floats  # in order, from 0
    values: Floats
    end_s: float

    @classmethod
    def of(cls, starts_s: ArrayLike, values: ArrayLike, end_s: float) -> Self:
        """Make a series whose first value holds from 0. A start that goes back is moved up to the
        last."""
        starts = np.maximum.accumulate(np.maximum(np.asarray(starts_s, float), 0))
        starts[0] = 0
        return cls(starts, np.asarray(values, float), max(end_s, float(starts[-1]) + _SHORTEST_S))

    def at(self, times_s: Floats) -> Floats:
        """Return the values at these times. Beyond its end the series loops."""
        return self.values[np.searchsorted(self.starts_s, times_s % self.end_s, "right") - 1]

    @property
    def durations_s(self) -> Floats:
        return np.diff(self.starts_s, append=self.end_s)

    @property
    def mean(self) -> float:
        return float(self.values @ self.durations_s / self.end_s)

    def evenly(self) -> Floats:
        """Return the series' values at even times, for percentiles over time."""
        return self.at(np.linspace(0, self.end_s, _EVEN_SAMPLES, endpoint=False))


@dataclass(frozen=True)
class Losses:
    """The losses of one `Way`. Scattered loss is a chance that each packet runs, and an outage
    takes all packets for a time."""

    share: float  # of all packets, by both causes
    scattered: Series
    outages: list[Outage] | None  # None if the source only counts losses
    resolution_s: float  # from one sample to the next

    @property
    def outage_lengths_s(self) -> list[float]:
        """Return the outages' lengths, without the shortest, which only a burst of probes can have
        shown."""
        lengths_s = (end - start for start, end in self.outages or ())
        return [length_s for length_s in lengths_s if length_s > self.resolution_s]

    @property
    def mean_outage_s(self) -> float:
        """Return the mean length of an outage, or 0 if there was none."""
        lengths_s = self.outage_lengths_s
        return sum(lengths_s) / max(len(lengths_s), 1)

    @property
    def is_mostly_outages(self) -> bool:
        return self.mean_outage_s > 0 and self.scattered.mean < self.share / 2

    def chance(self) -> Series:
        """Return a packet's chance of being lost over time, by scattered loss or an outage."""
        edges_s = np.array(self.outages or [], float).ravel()
        starts_s = np.union1d(self.scattered.starts_s, edges_s[edges_s < self.scattered.end_s])
        is_down = np.searchsorted(edges_s, starts_s, "right") % 2 == 1
        chances = np.where(is_down, 1, self.scattered.at(starts_s))
        return Series.of(starts_s, chances, self.scattered.end_s)


@dataclass(frozen=True)
class Delay:
    """The delay of one `Way` above its least, and how much it reorders."""

    extra_s: Series  # above the least
    reordered: float = 0.0  # the share of the packets that a later one overtook


@dataclass(frozen=True)
class Queue:
    """How much waits in front of the slowest link, before packets are dropped."""

    size_bytes: float
    wait_s: float
    at_least: bool  # it was never seen to overflow
    by_time: bool = False  # as the rate changed, the wait stayed nearer the same than the size


@dataclass(frozen=True)
class Rate:
    """The rate of one `Way` over time, with what is known of its queue and token bucket."""

    series: Series
    at_least: bool = False  # the link carried all that it was offered
    partly_at_least: bool = False  # it did so at times
    queue: Queue | None = None
    bucket_bytes: float = 0.0  # that pass at once after a pause
    loses_first: bool = True  # lost packets took no share of the link


@dataclass(frozen=True)
class Way:
    """The delay, losses and rate of one direction of a `Recording`. What is None could not be
    known."""

    delay: Delay | None = None
    losses: Losses | None = None
    rate: Rate | None = None

    @property
    def length_s(self) -> float:
        parts = (
            self.delay and self.delay.extra_s,
            self.losses and self.losses.scattered,
            self.rate and self.rate.series,
        )
        return max((series.end_s for series in parts if series), default=0.0)


@dataclass(frozen=True)
class RoundTrip:
    """The least and the median round trip of a `Recording`."""

    least_s: float
    median_s: float


@dataclass(frozen=True)
class Recording:
    """Holds what is known of both directions of a real path. A measurement or a log's reader makes
    it, for traces and reports. It names no address and no file."""

    source: str  # the kind of program that it is from
    there: Way
    back: Way = Way()
    round_trip: RoundTrip | None = None
    notes: list[str] = field(default_factory=list)  # sentences on what to make of it
    is_reversed: bool = False  # `there` is a download, from a server to its client

    @property
    def length_s(self) -> float:
        return max(self.there.length_s, self.back.length_s)
