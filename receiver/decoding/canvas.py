"""A third party's pictures may change in size and orientation. What is shown only ever grows."""

from collections.abc import Iterator
from dataclasses import replace

import av
import numpy as np
from av.video.reformatter import VideoReformatter

from ...common.convert import to_yuv420
from ...common.limits import too_large
from ...common.picture import Picture, VideoFormat
from ..interface import Orientation

_BLACK = 16
_SIZES_NAMED = 6
_UPRIGHT = Orientation()


def grown(video: VideoFormat, width: int, height: int) -> VideoFormat:
    """Return the format with room for an upright picture of this size. One that is only turned on
    its side gets no more room, but bars."""
    if _is_crosswise(video, width, height) and width * height <= video.width * video.height:
        return video
    width, height = max(width, video.width), max(height, video.height)
    return video if too_large(width, height) else replace(video, width=width, height=height)


def _is_crosswise(video: VideoFormat, width: int, height: int) -> bool:
    return (width - height) * (video.width - video.height) < 0


class Canvas:
    """Holds the size in which a third party's pictures are shown. Both of `Playback`'s decoders put
    theirs on it, upright and scaled to fit, and it grows for a larger one. A file or a pipe has
    one size, and so a canvas that does not grow."""

    def __init__(self, video: VideoFormat, *, grows: bool = True) -> None:
        self._grows = grows
        self.video, self._scaler = video, VideoReformatter()
        self._sizes: dict[tuple[int, int], None] = {}  # upright, in order of coming
        self._barred = False

    def fit(self, source: Picture | av.VideoFrame, orientation: Orientation = _UPRIGHT) -> Picture:
        """Return a picture upright and at the canvas's size. It may share the source's memory."""
        if isinstance(source, Picture):
            height, width = source.y.shape
        else:
            height, width = source.height, source.width
        upright = (height, width) if orientation.on_its_side else (width, height)
        self._sizes[upright] = None
        if self._grows:
            self.video = grown(self.video, *upright)
        across, down = self._room(*upright)
        size = (down, across) if orientation.on_its_side else (across, down)
        if not isinstance(source, Picture):
            source = to_yuv420(source, *size, self._scaler)
        elif size != (width, height):
            source = to_yuv420(source.to_frame(), *size, self._scaler).copy()
        return self._centred(_upright(source, orientation))

    def notes(self) -> Iterator[str]:
        own = self.video.width, self.video.height
        if self._sizes.keys() <= {own}:
            return
        sizes = ", ".join(f"{width}x{height}" for width, height in [*self._sizes][:_SIZES_NAMED])
        more = " and more" if len(self._sizes) > _SIZES_NAMED else ""
        yield f"The picture size changes ({sizes}{more}); all were scaled to {own[0]}x{own[1]}."
        if self._barred:
            yield "The pictures change between landscape and portrait, so some have black bars."

    def _room(self, width: int, height: int) -> tuple[int, int]:
        """Return the size to scale to: the canvas's, unless only one of the two is portrait."""
        video = self.video
        if not _is_crosswise(video, width, height):
            return video.width, video.height
        self._barred, scale = True, min(video.width / width, video.height / height)
        across, down = (max(2 * round(side * scale / 2), 2) for side in (width, height))
        return min(across, video.width), min(down, video.height)

    def _centred(self, picture: Picture) -> Picture:
        video, (height, width) = self.video, picture.y.shape
        if (width, height) == (video.width, video.height):
            return picture
        whole = Picture.flat(video.width, video.height, luma=_BLACK)
        top, left = (video.height - height) // 4, (video.width - width) // 4  # in chroma samples
        for plane, part, scale in zip(whole.planes, picture.planes, (2, 1, 1), strict=True):
            rows, columns = part.shape
            plane[scale * top :, scale * left :][:rows, :columns] = part
        return whole


def _upright(picture: Picture, orientation: Orientation) -> Picture:
    if orientation == _UPRIGHT:
        return picture
    planes = [np.rot90(plane, -orientation.quarter_turns) for plane in picture.planes]
    if orientation.flipped:
        planes = [np.fliplr(plane) for plane in planes]
    return Picture(tuple(map(np.ascontiguousarray, planes)))
