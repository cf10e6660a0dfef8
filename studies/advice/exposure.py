"""What of the links the runs meet: how long each lasts, and seeds that have not been used."""

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import count, islice, product
from typing import Any, NamedTuple

from ... import traces
from ...common.errors import BadInput
from ...common.picture import VideoFormat
from ...common.settings.channel import ChannelSettings
from ...common.settings.layers import DIRECTIONS, changed
from ...common.settings.links import NamedLink, links_of
from ...common.settings.scenario import Scenario
from ...common.units import BYTES_PER_KBIT
from ...sender.settle import with_budget
from ...sender.source import Source, open_coded
from . import each_link, stretches
from .stretches import Evidence

CONFIRMING = 10  # runs
MOST_RUN_S = 3600  # a hundred such runs of the smallest clip already take hours
ENOUGH_OUTAGES = 15  # in a run. With fewer, its figures tell more of its luck than of the setting
FEW_OUTAGES = ENOUGH_OUTAGES / 2  # below this the reader is warned
_MOST_LOOPED_S = 60.0  # a search makes about a hundred runs
_MOST_OF_CLIP_S = 30.0
_LEAST_ON_TRACE_S = 10.0  # a congestion controller's start takes two of them
_MOST_OF_TRACE = 0.4  # so that each half of a recording has room for different runs
_CANDIDATES = 2000  # seeds that are looked through, for stretches that no run has met
_PACKETS_TO_SPARE = 1.5  # times the estimate, for repairs and for packets that are not full


class Exposure(NamedTuple):
    """What every run of an advice has in common."""

    scenario: Scenario  # with its length, and its traces starting where the seed says
    seconds: float
    clip_s: float
    outages: float | None  # in a run, on the link with the fewest; None where a timeline decides
    trace_s: float | None  # of the shortest trace
    video: VideoFormat
    links: dict[str, dict[str, Any]]  # what each is like, by name


def expose(scenario: Scenario, source: Source, least_s: float = 0) -> Exposure:
    """Choose the runs' length, unless the scenario states it or has a timeline."""
    video, links = source.format, links_of(scenario)
    traced = [(link, way) for link, way in product(links, DIRECTIONS) if _way(link, way).trace]
    setting_length = [each for each in traced if each[1] == "channel"] or traced
    trace_s = min((traces.load(_way(*each)).length_s for each in setting_length), default=None)
    in_step: dict[str, Any] = {}
    for link, way in traced:
        in_step |= each_link.keys_on(scenario, link, {f"{way}.trace_recorded": True})
    scenario = changed(scenario, in_step)

    links, packets_per_s = links_of(scenario), _packets_per_s(scenario, video) / len(links)
    losses = [each_link.losses_of(link, packets_per_s) for link in links]
    stalls = [each_link.stalls_of(link, float(video.fps)) for link in links]
    faults = list(zip(losses, stalls, strict=True))
    described = {
        link.name: each_link.described(scenario, link, *fault)
        for link, fault in zip(links, faults, strict=True)
    }
    seconds = clip_s = float(source.expected_frames / video.fps)
    if any(link.scenario.channel.timeline for link in links):
        return Exposure(scenario, seconds, clip_s, None, trace_s, video, described)
    # One link's many small losses must not hide that another's outages are rare. A link that is
    # dead throughout has a single one.
    per_s = min((each.per_s for each in losses if 0 < each.share < 1), default=0)
    if not (scenario.source.seconds or scenario.source.frames):
        seconds = _length_s(clip_s, max(ENOUGH_OUTAGES / per_s if per_s else 0, least_s), trace_s)
    if seconds != clip_s:
        scenario = changed(scenario, {"source.seconds": round(seconds, 3)})
    # A trace's outages may be among both the losses and the stalls, so the two are not added.
    met_per_s = (max(lost.per_s, stalled.per_s) for lost, stalled in faults if lost.share < 1)
    outages = seconds * min(filter(None, met_per_s), default=0)
    return Exposure(scenario, seconds, clip_s, outages, trace_s, video, described)


def _way(link: NamedLink, way: str) -> ChannelSettings:
    return getattr(link.scenario, way)


def check_length(seconds: float) -> None:
    if seconds > MOST_RUN_S:
        raise BadInput(
            f"a run of {seconds:,.0f} s is too long, as advise makes about a hundred; the limit is "
            f"{MOST_RUN_S:,} s, so set source.seconds to no more"
        )


def _packets_per_s(scenario: Scenario, video: VideoFormat) -> float:
    """Estimate the stream's packet rate from its budget, or from its own rate."""
    sender = with_budget(scenario, video).sender
    kbps = open_coded(scenario).facts.kbps if sender.passes_through else sender.wire_kbps
    return float(video.fps) + (kbps or 0) * BYTES_PER_KBIT / sender.packet_bytes


def _length_s(clip_s: float, wanted_s: float, trace_s: float | None) -> float:
    most_s = _MOST_LOOPED_S
    if trace_s:
        wanted_s = max(wanted_s, _LEAST_ON_TRACE_S)
        most_s = min(most_s, max(_MOST_OF_TRACE * trace_s, _LEAST_ON_TRACE_S))
    if clip_s > min(_MOST_OF_CLIP_S, most_s):
        return min(clip_s, most_s, max(math.ceil(wanted_s), _MOST_OF_CLIP_S))
    turns = min(math.ceil(wanted_s / clip_s), math.floor(most_s / clip_s))
    return clip_s * max(turns, 1)  # whole ones, so that every part of the clip counts alike


class Seeds:
    """Deals seeds out in batches, the same ones for every scheme. If a recording's second half has
    room for the confirming runs, the first batch keeps to the first half."""

    def __init__(self, exposure: Exposure) -> None:
        self._exposure = exposure
        self._dealt: list[int] = []
        expected = _packets_per_s(exposure.scenario, exposure.video) * exposure.seconds
        self._expected_packets = _PACKETS_TO_SPARE * expected
        self._recordings = stretches.recordings_of(
            exposure.scenario, exposure.seconds, self._expected_packets
        )

    def deal(self, how_many: int) -> list[int]:
        """Return unused seeds. Where too few are fresh, they spread over the whole recording."""
        seeds = []
        if self._recordings and self._dealt:
            seeds = self._fresh(how_many, self._dealt)
        elif self._recordings:
            seeds = self._in_first_half(how_many)
        if len(seeds) < how_many:
            seeds = list(islice(self._unused(), how_many))
        self._dealt += seeds
        return seeds

    def evidence(self, seeds: Sequence[int], packets: int) -> Evidence:
        """Judge seeds that were dealt, given the most packets that a run was seen to send."""
        scenario, seconds = self._exposure.scenario, self._exposure.seconds
        recordings = stretches.recordings_of(scenario, seconds, packets or self._expected_packets)
        others = [seed for seed in self._dealt if seed not in seeds]
        independent = len(
            stretches.apart(recordings, stretches.by_place(recordings, seeds), len(seeds))
        )
        is_new = all(stretches.is_new(recordings, seed, others) for seed in seeds)
        return Evidence(is_new and independent == len(seeds), independent)

    def _unused(self) -> Iterator[int]:
        dealt = set(self._dealt)
        return (seed for seed in count(self._exposure.scenario.seed) if seed not in dealt)

    def _in_first_half(self, how_many: int) -> list[int]:
        """Return seeds that leave room for the confirming runs, or else none. Links that share a
        recording start in different parts of it, and each part then has its own first half."""
        sharing = max(Counter(each.file for each in self._recordings).values())
        for parts in sorted({1, 2 ** math.ceil(math.log2(sharing))}):
            candidates = islice(self._unused(), _CANDIDATES + how_many)
            early = (
                seed
                for seed in candidates
                if all(each.is_early(seed, parts) for each in self._recordings)
            )
            seeds = list(islice(early, how_many))
            if seeds and len(self._fresh(CONFIRMING, seeds)) == CONFIRMING:
                return seeds
        return []

    def _fresh(self, how_many: int, met: Sequence[int]) -> list[int]:
        """Return seeds that spread evenly if there is room, and else ones that lie end to end."""
        recordings = self._recordings
        candidates = islice(self._unused(), _CANDIDATES)
        unmet = [seed for seed in candidates if stretches.is_new(recordings, seed, met)]
        spread = stretches.apart(recordings, unmet, how_many)
        if len(spread) == how_many:
            return spread
        return stretches.apart(recordings, stretches.by_place(recordings, unmet), how_many)
