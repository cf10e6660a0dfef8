"""The channel as a sender may know it: a loss rate and a burst length, never the losses."""

from collections.abc import Sequence
from typing import NamedTuple

from ...common.patterns import read_patterns
from ...common.settings.scenario import DEFAULT_BURST, ChannelSettings

_MAX_LOSS = 0.9


class Belief(NamedTuple):
    loss: float
    burst: float  # packets

    @classmethod
    def of(cls, loss: float, burst: float = 0) -> "Belief":
        """Within what a two-state chain can do, and no less bursty than independent loss."""
        loss = min(loss, _MAX_LOSS)
        return cls(loss, max(burst, 1 / (1 - loss)))


def counted(drops: Sequence[bool]) -> tuple[int, int]:
    """Packets lost, and runs of them."""
    starts = sum(now and not before for before, now in zip([False, *drops], drops, strict=False))
    return sum(drops), starts


def configured(channel: ChannelSettings) -> Belief:
    """At the start of the run. What a timeline brings later is not foreseen."""
    if channel.model == "pattern" and channel.pattern:
        drops = read_patterns(channel)[0]
        lost, bursts = counted(drops)
        return Belief.of(lost / len(drops), lost / max(bursts, 1))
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
