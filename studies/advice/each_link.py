"""What each of a scenario's links is like, as far as that is known before any run."""

from collections.abc import Mapping
from itertools import groupby
from pathlib import Path
from statistics import mean, median, quantiles
from typing import Any, NamedTuple

from ... import traces
from ...common.settings import link_keys
from ...common.settings.channel import DEFAULT_BURST_MS, ChannelSettings
from ...common.settings.layers import changed, channel_timeline, given, resolve
from ...common.settings.links import NamedLink, links_used
from ...common.settings.scenario import Scenario
from ...common.settings.schemes import RIVALS
from ...common.units import BYTES_PER_KBIT
from ...router.core import Router
from ...router.meter import Meter, down_rows
from ...runs.rivals import weights
from ...runs.rivals.links import round_trip_ms

_PROBE_S = 300
_MOST_PROBES_PER_S = 200
_PROBE = bytes(12)
_MOST_SAMPLES = 3600  # places in a trace that are looked at, evenly spread
_MOST_METERED_S = 3600  # of a trace, in which its stalls are counted
_WITH_MEAN_LOSS = ("bernoulli", "gilbert", "gaussian", "outage")  # as `channel.loss` states it
_PLACES = range(1, 10)  # seeds, which start all over a trace, so that one spike is not its delay


class Losses(NamedTuple):
    """What a link's loss model does to a steady stream of small packets."""

    share: float
    per_s: float  # runs of lost packets


class Stalls(NamedTuple):
    """How a link's trace keeps it down, as a run's report counts that."""

    share: float  # of the time
    per_s: float


def keys_on(scenario: Scenario, link: NamedLink, keys: Mapping[str, Any]) -> dict[str, Any]:
    """Return keys of `[channel]` and `[reply]` as they are written for this link alone."""
    if not scenario.links:
        return dict(keys)
    return {link_keys.in_link(link.name, key): value for key, value in keys.items()}


def links_taken(scenario: Scenario) -> list[NamedLink]:
    """Return the links that a scheme sends on. RIST's weights may leave some out."""
    if scenario.scheme in RIVALS:
        return weights.taken(scenario, scenario.rival.weights or "")
    return links_used(scenario)


def is_dead(link: NamedLink) -> bool:
    """Tell whether a link loses every packet from start to end."""
    return link.scenario.channel.loss == 1 and not link.scenario.channel.timeline


def most_kbps(link: NamedLink) -> float:
    """Return a link's mean rate, under the step of its timeline that has the highest."""
    later = (channel for _, channel in channel_timeline(link.scenario, "channel"))
    return max(mean(_rates_kbps(channel) or [0]) for channel in (link.scenario.channel, *later))


def losses_of(link: NamedLink, packets_per_s: float) -> Losses:
    """Probe a link as it is at the start with the router itself, so that any loss model will do."""
    per_s = min(packets_per_s, _MOST_PROBES_PER_S)
    scenario = changed(link.scenario, {"channel.timeline": None})
    router = Router(scenario, opaque=True, place=link.place)
    for number in range(round(_PROBE_S * per_s)):
        router.receive(number / per_s, _PROBE)
        router.poll(number / per_s)
    counts = router.counts
    return Losses(counts.drops("loss") / max(counts.at_risk, 1), counts.bursts / _PROBE_S)


def stalls_of(link: NamedLink, fps: float) -> Stalls:
    """Meter one turn of a link's trace as a run does. Its loss model is left out, as the outages of
    that count as loss."""
    channel = link.scenario.channel
    if not channel.trace:
        return Stalls(0, 0)
    stated = given(link.scenario).items()
    keys = {key: value for key, value in stated if key.startswith("channel.trace")}
    meter, seconds = Meter(), min(traces.load(channel).length_s, _MOST_METERED_S)
    meter.start(0, 1 / fps)
    router = Router(resolve(keys), meter=meter, opaque=True)
    router.receive(0, _PROBE)
    router.poll(seconds)
    down = down_rows(meter.rows, fps)
    count = sum(is_down for is_down, _ in groupby(down))
    return Stalls(mean(down or [0]), count / seconds)


def described(
    scenario: Scenario, link: NamedLink, losses: Losses, stalls: Stalls
) -> dict[str, Any]:
    """Return a link's entry under `links` in the report."""
    channel = link.scenario.channel
    rates = _rates_kbps(channel)
    mean_kbps = mean(rates) if rates else None
    loss = losses.share
    if channel.model in _WITH_MEAN_LOSS and channel.loss is not None:
        loss = channel.loss
    if traced := _traced_losses(channel):
        while_up = mean([share for share in traced if share < 1] or [1])
        added = 0 if channel.model == "trace" else channel.loss or 0  # or it describes the trace
        loss = 1 - (1 - while_up) * (1 - added)
    is_timed = channel.model == "outage" and channel.loss
    places = _PLACES if channel.trace or link.scenario.reply.trace else _PLACES[:1]
    trips_ms = (round_trip_ms(changed(link.scenario, {"seed": seed})) for seed in places)
    return {
        "description": str(scenario.links.get(link.name, {}).get(link_keys.DESCRIPTION, "")),
        "mean_kbps": mean_kbps,
        "low_kbps": quantiles(rates, n=20, method="inclusive")[0] if len(rates) > 1 else mean_kbps,
        "stalled_share": stalls.share,
        "loss": loss,
        "outage_s": (channel.burst_ms or DEFAULT_BURST_MS) / 1000 if is_timed else None,
        "round_trip_ms": median(trips_ms),
        "trace": Path(channel.trace).name if channel.trace else None,
        "trace_s": traces.load(channel).length_s if channel.trace else None,
        "is_shared": bool(channel.cross_kbps or channel.tcp_flows),
        "changes": bool(channel.timeline),
    }


def _traced_losses(channel: ChannelSettings) -> list[float]:
    """Return a trace's loss at evenly spread times, or none if it holds no loss."""
    if not (channel.trace and (trace := traces.load(channel)).has_loss):
        return []
    step_s = trace.length_s / _MOST_SAMPLES
    return [trace.loss((number + 0.5) * step_s) for number in range(_MOST_SAMPLES)]


def _rates_kbps(channel: ChannelSettings) -> list[float]:
    """Return a trace's rate second by second, or a steady link's one rate, or none."""
    if channel.rate_kbps:
        return [channel.rate_kbps]
    if not (channel.trace and (trace := traces.load(channel)).has_rate):
        return []
    count = min(max(int(trace.length_s), 1), _MOST_SAMPLES)
    starts = (number * trace.length_s / count for number in range(count))
    return [(trace.bytes_before(at + 1) - trace.bytes_before(at)) / BYTES_PER_KBIT for at in starts]
