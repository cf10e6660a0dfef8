"""The channel as a sender may know it: a loss rate and a burst length, never the losses."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from ...common.patterns import read_patterns
from ...common.settings.scenario import DEFAULT_BURST, DEFAULT_BURST_MS, ChannelSettings

_MAX_LOSS = 0.9


class Belief(NamedTuple):
    loss: float
    burst: float  # packets
    burst_ms: float = 0.0  # where bursts last a time instead

    @classmethod
    def of(cls, loss: float, burst: float = 0) -> "Belief":
        """Within what a two-state chain can do, and no less bursty than independent loss."""
        loss = min(loss, _MAX_LOSS)
        return cls(loss, max(burst, 1 / (1 - loss)))


def counted(drops: Sequence[int]) -> tuple[int, int]:
    """Packets lost, and runs of them."""
    starts = sum(now and not before for before, now in zip([False, *drops], drops, strict=False))
    return sum(drops), starts


def configured(channel: ChannelSettings) -> Belief:
    """At the start of the run. What a timeline brings later is not foreseen."""
    if channel.model == "pattern" and channel.pattern:
        drops, outages = read_patterns(channel)[0]
        if (down_s := sum(end - start for start, end in outages)) and not any(drops):
            loss = down_s / outages[-1][1] if down_s < math.inf else 1
            return Belief.of(loss)._replace(burst_ms=min(down_s / len(outages), 60) * 1000)
        lost, bursts = counted(drops)
        return Belief.of(lost / len(drops), lost / max(bursts, 1))
    if channel.model == "outage":
        return Belief.of(channel.loss or 0)._replace(burst_ms=channel.burst_ms or DEFAULT_BURST_MS)
    if channel.model == "gilbert" and channel.good_to_bad and channel.bad_to_good is not None:
        bad = channel.good_to_bad / (channel.good_to_bad + channel.bad_to_good)
        loss = bad * channel.loss_when_bad + (1 - bad) * channel.loss_when_good
        return Belief.of(loss, max(channel.loss_when_bad, 0.01) / max(channel.bad_to_good, 1e-3))
    if channel.model == "state" and channel.p13 is not None:
        p31 = max(1 - channel.p13 if channel.p31 is None else channel.p31, 1e-3)
        in_burst = channel.p13 / p31  # each state's share of time, against that of a gap
        total = 1 + channel.p14 + in_burst * (1 + channel.p32 / max(channel.p23, 1e-3))
        return Belief.of((in_burst + channel.p14) / total, 1 / p31)
    loss = 0.0 if channel.model in ("none", "bsc", "rayleigh") else channel.loss or 0.0
    return Belief.of(loss, channel.burst or DEFAULT_BURST if channel.model == "gilbert" else 0)
