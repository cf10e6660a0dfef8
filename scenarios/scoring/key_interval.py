"""Whether the baseline got a fair key-frame interval. Its score depends on little else so much."""

from statistics import mean

from ...common.settings.layers import changed
from ...common.settings.scenario import Scenario
from ...sender.source import Source
from .confidence import estimate
from .trial import Trial

_SEEDS = 6
_FACTOR, _SHORT = 3, 8
_MIN_FRAMES, _MAX_FRAMES, _MAX_PIXELS = 30, 120, 30_000_000
_FAR_DB = 1.0


def warning(scenario: Scenario, source: Source) -> str | None:
    """Tries a shorter and a longer interval offline, on the start of the clip, over a few seeds."""
    video, sender = source.format, scenario.sender
    if source.expected_frames < _MIN_FRAMES or sender.codec != "h264" or not sender.wire_kbps:
        return None
    frames = max(_MAX_PIXELS // (video.width * video.height), _MIN_FRAMES)
    frames = min(frames, _MAX_FRAMES, source.expected_frames)

    own = sender.gop if 0 < sender.gop < frames else 0
    others = {own * _FACTOR, min(max(round(own / _FACTOR), 1), _SHORT)} - {own} if own else {_SHORT}
    trials = {
        gop: Trial(changed(scenario, {"sender.gop": gop, "source.frames": frames}))
        for gop in (own, *sorted(others))
    }
    tried = {gop: list[float]() for gop in trials}
    for seed in range(_SEEDS):
        for gop, scores in tried.items():
            scores.append(trials[gop].psnr({"seed": seed}))
        if seed + 1 >= _SEEDS / 2:  # one that has not gained by now is not far ahead
            tried = {gop: each for gop, each in tried.items() if mean(each) >= mean(tried[own])}
        if len(tried) == 1:
            return None
    here = tried.pop(own)
    best = max(tried, key=lambda gop: mean(tried[gop]))
    gain = estimate([a - b for a, b in zip(tried[best], here, strict=True)])
    if gain.mean < max(_FAR_DB, gain.margin):
        return None
    return (
        f"It is far from its best key-frame interval: sender.gop = {best} gave {gain.mean:.1f} dB "
        f"more than {sender.gop} in a short trial, so leads over it are overstated."
    )
