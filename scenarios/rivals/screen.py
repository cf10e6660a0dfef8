"""What a viewer had on screen at each frame's deadline."""

import math
from collections.abc import Iterable, Iterator
from statistics import mean
from typing import NamedTuple

from ...common.picture import Picture
from ..scoring.quality import mse, psnr
from .reel import Reel
from .take import Played, Stage, Take


class Moment(NamedTuple):
    frame: int
    picture: Picture
    fresh: bool  # it was not on screen a frame ago
    own: Played | None  # this very frame, if it came at all, however late
    in_time: bool


def allowed_s(stage: Stage, take: Take) -> float:
    """From capture to display: what our receiver takes on this link."""
    return take.traffic.one_way_s + stage.scenario.receiver.delay_ms / 1000 + take.grace_s


def moments(reel: Reel, played: Iterable[Played], delay_s: float = math.inf) -> Iterator[Moment]:
    """The newest picture that had come. One that comes early waits for its time."""
    coming, waiting = iter(played), list[Played]()
    upcoming, picture = next(coming, None), Picture.flat(reel.format.width, reel.format.height)
    for frame in range(reel.expected_frames):
        while upcoming and upcoming.frame <= frame:
            waiting.append(upcoming)
            upcoming = next(coming, None)
        own = waiting[-1] if waiting and waiting[-1].frame == frame else None
        due = frame * reel.frame_s + delay_s
        ready = max((n + 1 for n, each in enumerate(waiting) if each.at <= due), default=0)
        picture = waiting[ready - 1].picture if ready else picture
        del waiting[:ready]
        yield Moment(frame, picture, bool(ready), own, bool(own and own.at <= due))


def decibels(reel: Reel, played: Iterable[Played], delay_s: float = math.inf) -> float:
    """The report's `psnr_y_mean`."""
    pairs = zip(reel, moments(reel, played, delay_s), strict=True)
    return mean(psnr(mse(source.y, moment.picture.y)) for source, moment in pairs)
