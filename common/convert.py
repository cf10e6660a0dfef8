"""From any of FFmpeg's frames to a picture."""

import av
import numpy as np
from av.video.reformatter import ColorRange, Colorspace, VideoReformatter

from .picture import Picture, to_bytes

_MATRICES = {  # by their numbers in H.273
    1: Colorspace.ITU709,
    4: Colorspace.FCC,
    5: Colorspace.ITU601,
    6: Colorspace.ITU601,
    7: Colorspace.SMPTE240M,
}


def to_yuv420(
    frame: av.VideoFrame,
    width: int,
    height: int,
    scaler: VideoReformatter,
    *,
    matrix: int | None = None,
) -> Picture:
    """Convert a frame to a 4:2:0 picture of this size, in limited range. It may share the frame's
    memory.

    RGB is converted by `matrix`, or BT.601. So is YCbCr, if both it and `matrix` state another.
    """
    is_rgb, wanted = frame.format.is_rgb, _MATRICES.get(matrix or 0)
    own = None if is_rgb else _MATRICES.get(frame.colorspace)
    differs = own is not None and wanted is not None and own != wanted
    full_range = frame.color_range == ColorRange.JPEG or is_rgb
    if (
        full_range
        or differs
        or (frame.width, frame.height, frame.format.name) != (width, height, "yuv420p")
    ):
        frame = scaler.reformat(
            frame,
            width,
            height,
            "yuv420p",
            src_colorspace=own if differs else None,
            dst_colorspace=(Colorspace.ITU601 if wanted is None else wanted)
            if is_rgb or differs
            else None,
            interpolation="BICUBIC",
            src_color_range=ColorRange.JPEG if full_range else ColorRange.MPEG,
            dst_color_range=ColorRange.MPEG,
        )
    return Picture.view(frame)


def to_limited_range(picture: Picture) -> Picture:
    levels = np.arange(256)
    luma, chroma = to_bytes(16 + levels * 219 / 255), to_bytes(128 + (levels - 128) * 224 / 255)
    return Picture((luma[picture.y], *(chroma[plane] for plane in picture.planes[1:])))
