"""The key-frame interval that suits a stream. Without repair, little else matters as much."""

from collections.abc import Iterable
from concurrent.futures import Executor, ThreadPoolExecutor
from functools import partial
from statistics import mean
from typing import NamedTuple

from ...common.settings.layers import changed
from ...common.settings.links import links_used
from ...common.settings.scenario import Scenario
from ...common.video_codecs import SENT_CODECS
from ...scoring.confidence import estimate
from ...sender.source import Source, open_source
from ..drive.trial import InMemory, Trial

# Seeds are doubled from the least while it is unclear, up to the most or this many decoded pixels.
_LEAST_SEEDS, _MOST_SEEDS, _MOST_DECODED_PIXELS = 3, 48, 150_000_000
_FIRST_SEED = 1_000_001  # so that the interval is not chosen on the seeds that score it
_FACTOR, _SHORT = 3, 8
_MIN_FRAMES, _MAX_FRAMES, _MAX_PIXELS = 30, 120, 30_000_000
_MAX_SCRIPTED_PIXELS = 300_000_000  # the trial holds these in memory
_QUICK = {"sender.preset": "veryfast"}  # the effort moves every interval's score alike
_LEAST_GAIN_DB = 0.3  # less is within what so short a trial can tell of the whole clip


class Better(NamedTuple):
    """An interval that did clearly better than the scenario's own in a short trial."""

    gop: int
    than: int
    gain_db: float


def better(scenario: Scenario, source: Source) -> Better | None:
    """Try shorter and longer intervals offline over a few seeds, for as long as one gains."""
    if not (frames := _trial_frames(scenario, source)):
        return None

    own = scenario.sender.gop
    first = best = own if 0 < own < frames else 0
    affordable = _MOST_DECODED_PIXELS // (frames * source.format.width * source.format.height)
    most_seeds = min(max(affordable, 2 * _LEAST_SEEDS), _MOST_SEEDS)
    with ThreadPoolExecutor() as threads:
        trials = _Trials(changed(scenario, {"source.frames": frames} | _QUICK), threads)
        while step := _better_neighbour(best, frames, trials, most_seeds):
            best = step
    return None if best == first else Better(best, own, mean(trials.gains(best, first)))


class _Trials:
    """Holds the clip coded at each interval that was tried, and its scores on the first seeds."""

    def __init__(self, scenario: Scenario, threads: Executor) -> None:
        self._scenario, self._threads = scenario, threads
        self._source = InMemory(open_source(scenario))
        self._trials: dict[int, Trial] = {}
        self._scores: dict[int, list[float]] = {}

    def run(self, gops: Iterable[int], seeds: int) -> None:
        """Score these intervals side by side, since the codec lets other threads run."""
        list(self._threads.map(partial(self._run, seeds=seeds), gops))

    def gains(self, gop: int, than: int) -> list[float]:
        """Return one interval's gain over another, on each seed that both have run."""
        return [a - b for a, b in zip(self._scores[gop], self._scores[than], strict=False)]

    def _run(self, gop: int, seeds: int) -> None:
        if gop not in self._trials:
            self._trials[gop] = Trial(changed(self._scenario, {"sender.gop": gop}), self._source)
        scores = self._scores.setdefault(gop, [])
        for seed in range(len(scores), seeds):
            scores.append(self._trials[gop].psnr({"seed": _FIRST_SEED + seed}))


def _trial_frames(scenario: Scenario, source: Source) -> int:
    """Return how much of the clip the trial takes, or 0 where no trial can tell."""
    sender, frames = scenario.sender, source.expected_frames
    if frames < _MIN_FRAMES or sender.codec not in (None, *SENT_CODECS) or sender.qp:
        return 0
    pixels = source.format.width * source.format.height
    channels = (link.scenario.channel for link in links_used(scenario))
    if any(channel.timeline or channel.model == "pattern" for channel in channels):
        # The losses come at set times, so the clip's start says nothing of the rest.
        return frames if frames * pixels <= _MAX_SCRIPTED_PIXELS else 0
    return min(max(_MAX_PIXELS // pixels, _MIN_FRAMES), _MAX_FRAMES, frames)


def _better_neighbour(gop: int, frames: int, trials: _Trials, most_seeds: int) -> int | None:
    shorter = min(max(round(gop / _FACTOR), 1), _SHORT) if gop else _SHORT
    others = sorted({shorter, gop // 2, min(gop * _FACTOR, frames)} - {0, gop})
    seeds = _LEAST_SEEDS
    while others and seeds <= most_seeds:
        trials.run([gop, *others], seeds)
        gains = {other: estimate(trials.gains(other, gop)) for other in others}
        best = max(others, key=lambda other: gains[other].mean)
        # This is a choice and no claim, so after the most seeds the higher mean is taken.
        margin = 0 if seeds == _MOST_SEEDS else gains[best].margin
        if seeds > _LEAST_SEEDS and gains[best].mean > max(_LEAST_GAIN_DB, margin):
            return best
        others = [each for each in others if gains[each].mean + gains[each].margin > _LEAST_GAIN_DB]
        seeds *= 2
    return None
