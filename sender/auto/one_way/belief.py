"""The channel as a one-way sender may know it: a loss rate and a burst length, never the losses."""

import math
from itertools import groupby
from typing import NamedTuple

from ....common.patterns import read_patterns
from ....common.settings.channel import DEFAULT_BURST, DEFAULT_BURST_MS, ChannelSettings

_MAX_LOSS = 0.9  # no FEC share copes with more, and the formulas divide by 1 - loss
_MAX_OUTAGE_S = 60  # stands for one that never ends
# Floors on a chain's probabilities, which keep its bursts finite and above nothing.
_LEAST_CHANCE = 1e-3
_LEAST_LOSS_WHEN_BAD = 0.01


class Belief(NamedTuple):
    """The loss that a one-way sender plans for. `model.best` chooses protection against it."""

    loss: float
    burst: float  # packets
    burst_ms: float = 0.0  # where bursts last a time instead

    @classmethod
    def of(cls, loss: float, burst: float = 0, *, burst_ms: float = 0.0) -> "Belief":
        """Make a belief that a two-state chain can meet, no less bursty than independent loss."""
        loss = min(loss, _MAX_LOSS)
        return cls(loss, max(burst, 1 / (1 - loss)), burst_ms)


def configured(channel: ChannelSettings) -> Belief:
    """Return the channel's loss at the start of the run. What a timeline brings later is not
    foreseen."""
    loss = channel.loss or 0.0
    if channel.model == "pattern" and channel.pattern:
        return _of_pattern(channel)
    if channel.model == "outage":
        return Belief.of(loss, burst_ms=channel.burst_ms or DEFAULT_BURST_MS)
    if channel.model == "trace":
        return Belief.of(loss, burst_ms=channel.burst_ms or 0.0)
    if channel.model == "gilbert":
        if channel.good_to_bad and channel.bad_to_good is not None:
            return _of_two_states(channel, channel.good_to_bad, channel.bad_to_good)
        return Belief.of(loss, channel.burst or DEFAULT_BURST)
    if channel.model == "state" and channel.p13 is not None:
        return _of_four_states(channel, channel.p13)
    if channel.model in ("none", "bsc", "rayleigh"):  # these lose no packets
        return Belief.of(0.0)
    return Belief.of(loss)


def _of_pattern(channel: ChannelSettings) -> Belief:
    drops, outages = read_patterns(channel)[0]
    down_s = sum(end - start for start, end in outages)
    if down_s and not any(drops):
        _, last_end_s = outages[-1]
        loss = down_s / last_end_s if down_s < math.inf else 1
        return Belief.of(loss, burst_ms=min(down_s / len(outages), _MAX_OUTAGE_S) * 1000)
    lost = sum(drops)
    bursts = sum(1 for dropped, _ in groupby(drops) if dropped)
    return Belief.of(lost / len(drops), lost / max(bursts, 1))


def _of_two_states(channel: ChannelSettings, good_to_bad: float, bad_to_good: float) -> Belief:
    bad = good_to_bad / (good_to_bad + bad_to_good)
    loss = bad * channel.loss_when_bad + (1 - bad) * channel.loss_when_good
    burst = max(channel.loss_when_bad, _LEAST_LOSS_WHEN_BAD) / max(bad_to_good, _LEAST_CHANCE)
    return Belief.of(loss, burst)


def _of_four_states(channel: ChannelSettings, p13: float) -> Belief:
    """Return the mean loss and burst length of netem's four-state model."""
    p31 = max(1 - p13 if channel.p31 is None else channel.p31, _LEAST_CHANCE)
    in_burst = p13 / p31  # each state's share of time, against that of a gap
    total = 1 + channel.p14 + in_burst * (1 + channel.p32 / max(channel.p23, _LEAST_CHANCE))
    return Belief.of((in_burst + channel.p14) / total, 1 / p31)
