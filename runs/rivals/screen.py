"""What a viewer had on screen at each frame's deadline."""

import math
from collections.abc import Iterable, Iterator
from statistics import mean
from typing import NamedTuple

from ...common.picture import Picture
from ...scoring.decibels import psnr
from ...scoring.quality import mse
from .clip import PingPongClip
from .interface import Played


class Moment(NamedTuple):
    """The screen at one frame's deadline."""

    frame: int
    picture: Picture
    fresh: bool  # it was not on screen a frame ago
    own: Played | None  # this very frame, if it came at all, however late
    in_time: bool


def moments(
    clip: PingPongClip, played: Iterable[Played], delay_s: float = math.inf
) -> Iterator[Moment]:
    """Yield the screen at each frame's deadline, with the newest picture that had come. One that
    comes early waits for its time."""
    coming = iter(played)
    upcoming = next(coming, None)
    waiting: list[Played] = []
    picture = Picture.flat(clip.format.width, clip.format.height)
    for frame in range(clip.expected_frames):
        while upcoming and upcoming.frame <= frame:
            waiting.append(upcoming)
            upcoming = next(coming, None)
        own = waiting[-1] if waiting and waiting[-1].frame == frame else None
        due = frame * clip.frame_s + delay_s
        ready = [place for place, each in enumerate(waiting) if each.at <= due]
        if ready:
            newest = ready[-1]
            picture = waiting[newest].picture
            del waiting[: newest + 1]
        in_time = own is not None and own.at <= due
        yield Moment(frame, picture, fresh=bool(ready), own=own, in_time=in_time)


def decibels(clip: PingPongClip, played: Iterable[Played], delay_s: float = math.inf) -> float:
    """Return the mean luma PSNR of what was on screen, which is the report's `psnr_y_mean`."""
    pairs = zip(clip, moments(clip, played, delay_s), strict=True)
    return mean(psnr(mse(source.y, moment.picture.y)) for source, moment in pairs)
