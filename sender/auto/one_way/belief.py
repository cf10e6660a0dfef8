"""The channel as a one-way sender may know it: a loss rate and a burst length, never the losses."""

import math
from collections.abc import Sequence
from itertools import groupby, islice
from random import Random
from typing import NamedTuple

from .... import traces
from ....common import plugins
from ....common.errors import BadInput
from ....common.patterns import read_patterns
from ....common.picture import VideoFormat
from ....common.settings.channel import DEFAULT_BURST, DEFAULT_BURST_MS, ChannelSettings
from ....common.settings.layers import channel_timeline
from ....common.settings.links import copies_of, links_used
from ....common.settings.scenario import Scenario

_MAX_LOSS = 0.9  # no FEC share copes with more, and the formulas divide by 1 - loss
_MAX_OUTAGE_S = 60  # stands for one that never ends
_SAMPLES = 10_000  # of a trace or a user's loss model; they find a loss of 1 % within a fifth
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


def configured(scenario: Scenario, video: VideoFormat) -> Belief:
    """Return the loss that a packet meets on the links that the sender uses. Its bursts are those
    of the worst."""
    beliefs = [_of_link(link.scenario, video) for link in links_used(scenario)]
    losses = [belief.loss for belief in beliefs]
    loss = math.prod(losses) if copies_of(scenario) > 1 else sum(losses) / len(losses)
    return max(beliefs)._replace(loss=loss)


def _of_link(scenario: Scenario, video: VideoFormat) -> Belief:
    """Return the loss that the scenario states for the start of the run. If there is none until a
    timeline brings some, return the most that it brings, short of a cut."""
    if (first := _of_channel(scenario.channel, scenario, video)).loss:
        return first
    later = (
        _of_channel(each, scenario, video) for _, each in channel_timeline(scenario, "channel")
    )
    return max((each for each in later if each.loss < _MAX_LOSS), default=first)


def _of_channel(channel: ChannelSettings, scenario: Scenario, video: VideoFormat) -> Belief:
    if channel.blocks is not None:
        side = scenario.sender.block_side
        blocks = math.ceil(video.width / side) * math.ceil(video.height / side)
        return Belief.of(channel.blocks / blocks)
    belief = _of_model(channel)
    if channel.model == "trace" and channel.loss is not None:  # that is the trace's own
        return belief
    if not (channel.trace and (trace := traces.load(channel)).has_loss):
        return belief
    losses = (trace.loss(trace.length_s * (n + 0.5) / _SAMPLES) for n in range(_SAMPLES))
    traced = sum(losses) / _SAMPLES
    both = 1 - (1 - belief.loss) * (1 - traced)
    return Belief.of(both, belief.burst if belief.loss else 0, burst_ms=belief.burst_ms)


def _of_model(channel: ChannelSettings) -> Belief:
    loss = channel.loss or 0.0
    if plugins.is_plugin(channel.model) and channel.loss is None:
        function = plugins.load(channel.model)
        with plugins.blame(channel.model, BadInput):
            drawn = islice(function(channel, Random("a sample")), _SAMPLES)
            return _of_drops([bool(drop) for drop in drawn] or [False])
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
    return _of_drops(drops)


def _of_drops(drops: Sequence[int]) -> Belief:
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
