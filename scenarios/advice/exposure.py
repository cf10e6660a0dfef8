"""What of the channel the runs meet: how long each lasts, and seeds that have not been used."""

import math
from collections.abc import Iterator
from itertools import count, islice
from typing import Any, NamedTuple

from ...common.patterns import read_patterns
from ...common.settings.layers import DIRECTIONS, changed
from ...common.settings.scenario import Scenario
from ...common.units import BYTES_PER_KBIT
from ...router import traces
from ...router.core import Router
from ...router.link import seeds_share
from ...sender.settle import with_budget
from ...sender.source import Source

ENOUGH_OUTAGES = 15  # in a run. With fewer, its figures tell more of its luck than of the setting
_MOST_LOOPED_S = 60.0  # a search makes about a hundred runs
_MOST_OF_CLIP_S = 30.0
_LEAST_ON_TRACE_S = 10.0  # a congestion controller's start takes two of them
_MOST_OF_TRACE = 0.4  # so that each half of a recording has room for different runs
_PROBE_S = 300
_MOST_PROBES_PER_S = 200
_PROBE = bytes(12)
_CANDIDATES = 2000  # seeds that are looked through, for stretches that no run has met


class Exposure(NamedTuple):
    scenario: Scenario  # with its length, and its traces starting where the seed says
    seconds: float
    clip_s: float
    outages: float | None  # to expect in a run; None where a timeline decides
    trace_s: float | None


def expose(scenario: Scenario, source: Source) -> Exposure:
    """A length that the scenario states is kept, and so is one that a timeline was made for."""
    traced = [way for way in DIRECTIONS if getattr(scenario, way).trace]
    trace_s = traces.load(getattr(scenario, traced[0])).length_s if traced else None
    scenario = changed(scenario, {f"{way}.trace_recorded": True for way in traced})
    seconds = clip_s = float(source.expected_frames / source.format.fps)
    if scenario.channel.timeline:
        return Exposure(scenario, seconds, clip_s, None, trace_s)
    per_s = _outages_per_s(with_budget(scenario, source.format), float(source.format.fps))
    if not (scenario.source.seconds or scenario.source.frames):
        seconds = _length_s(clip_s, per_s, trace_s)
    if seconds != clip_s:
        scenario = changed(scenario, {"source.seconds": round(seconds, 3)})
    return Exposure(scenario, seconds, clip_s, per_s * seconds, trace_s)


def _length_s(clip_s: float, outages_per_s: float, trace_s: float | None) -> float:
    wanted_s = ENOUGH_OUTAGES / outages_per_s if outages_per_s else 0.0
    most_s = _MOST_LOOPED_S
    if trace_s:
        wanted_s = max(wanted_s, _LEAST_ON_TRACE_S)
        most_s = min(most_s, max(_MOST_OF_TRACE * trace_s, _LEAST_ON_TRACE_S))
    if clip_s > min(_MOST_OF_CLIP_S, most_s):
        return min(clip_s, most_s, max(math.ceil(wanted_s), _MOST_OF_CLIP_S))
    turns = min(math.ceil(wanted_s / clip_s), math.floor(most_s / clip_s))
    return clip_s * max(turns, 1)  # whole ones, so that every part of the clip counts alike


def _outages_per_s(scenario: Scenario, fps: float) -> float:
    """Runs of lost packets, as the router itself counts them. So any loss model will do."""
    sender = scenario.sender
    per_s = fps + (sender.wire_kbps or 0) * BYTES_PER_KBIT / sender.packet_bytes
    per_s = min(per_s, _MOST_PROBES_PER_S)
    router = Router(scenario, opaque=True)
    for number in range(round(_PROBE_S * per_s)):
        router.receive(number / per_s, _PROBE)
        router.poll(number / per_s)
    return router.counts.bursts / _PROBE_S


class Batch(NamedTuple):
    seeds: list[int]
    fresh: bool  # no earlier batch has met any of what these will


class Seeds:
    """Deals seeds out in batches, the same ones for every scheme. On a recording a seed stands for
    a stretch. The first batch keeps to the first half, which leaves the rest to confirm on."""

    def __init__(self, exposure: Exposure) -> None:
        self._scenario = exposure.scenario
        self._share = exposure.seconds / exposure.trace_s if exposure.trace_s else None
        self._dealt: list[int] = []

    def deal(self, how_many: int) -> Batch:
        batch = Batch(list(islice(self._unused(), how_many)), self._share is None)
        if self._share is not None:
            candidates = islice(self._unused(), _CANDIDATES + how_many)
            unmet = list(islice(filter(self._is_unmet, candidates), how_many))
            if len(unmet) == how_many:
                batch = Batch(unmet, True)
        self._dealt += batch.seeds
        return batch

    def _unused(self) -> Iterator[int]:
        return (seed for seed in count(self._scenario.seed) if seed not in self._dealt)

    def _is_unmet(self, seed: int) -> bool:
        assert self._share
        start = seeds_share(seed)
        if not self._dealt:
            return start + self._share <= 0.5
        apart = ((start - seeds_share(other)) % 1 for other in self._dealt)
        return all(self._share <= each <= 1 - self._share for each in apart)


def keys_for_seed(scenario: Scenario, seed: int) -> dict[str, Any]:
    """A file of losses ignores the seed, so each run is told where in it to start."""
    keys: dict[str, Any] = {"seed": seed}
    for way in DIRECTIONS:
        if (channel := getattr(scenario, way)).model == "pattern":
            length = len(read_patterns(channel)[0].drops)
            keys[f"{way}.pattern_offset"] = channel.pattern_offset + int(seeds_share(seed) * length)
    return keys
