"""From any of FFmpeg's frames to a picture."""

import av
from av.video.reformatter import ColorRange, Colorspace, VideoReformatter

from .picture import Picture


def to_yuv420(
    frame: av.VideoFrame,
    width: int,
    height: int,
    scaler: VideoReformatter,
    *,
    keep_range: bool = False,
) -> Picture:
    """In limited range, unless that is kept as it is. It may share the frame's memory."""
    if (
        keep_range
        and (frame.width, frame.height) == (width, height)
        and frame.format.name in ("yuv420p", "yuvj420p")
    ):
        return Picture.view(frame)
    full_range = frame.color_range == ColorRange.JPEG or frame.format.is_rgb
    if full_range or (frame.width, frame.height, frame.format.name) != (width, height, "yuv420p"):
        frame = scaler.reformat(
            frame,
            width,
            height,
            "yuv420p",
            dst_colorspace=Colorspace.ITU601 if frame.format.is_rgb else None,
            interpolation="BICUBIC",
            src_color_range=ColorRange.JPEG if full_range else ColorRange.MPEG,
            dst_color_range=ColorRange.MPEG,
        )
    return Picture.view(frame)
