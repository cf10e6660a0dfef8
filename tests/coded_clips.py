"""Small clips in other people's encodings, and FFmpeg's own pictures of them."""

import os
from fractions import Fraction
from functools import cache

import av

from framemend.common.host import keeping_the_scheduler
from framemend.sender.source.samples import locate
from support import frame_bytes, read_video

ENCODERS = {
    "h264": ("libx264", {"preset": "veryfast", "g": "12", "x264-params": "b-adapt=0:scenecut=0"}),
    "h264-ipp": ("libx264", {"preset": "veryfast", "g": "12", "bf": "0"}),
    "h264-open": ("libx264", {"g": "12", "x264-params": "b-adapt=0:scenecut=0:open-gop=1"}),
    "h265": ("libx265", {"preset": "ultrafast", "g": "12", "x265-params": "log-level=none"}),
    "av1": ("libsvtav1", {"preset": "12", "g": "16"}),
    "vp9": ("libvpx-vp9", {"deadline": "realtime"}),
    "lossless": ("ffv1", {}),
}


@cache
def _originals():
    return [frame.reformat(96, 80).to_ndarray() for frame in read_video(locate("carphone"))]


def coded(path, kind, numbers=range(36), *, times=None, fps=30, size=(96, 80), **how):
    """Code these frames of carphone. `times` are in frames, and `how` is set on the encoder."""
    os.environ.setdefault("SVT_LOG", "0")
    encoder, options = ENCODERS[kind]
    with keeping_the_scheduler(), av.open(str(path), "w") as container:
        stream = container.add_stream(encoder, Fraction(fps), dict(options))
        stream.codec_context.width, stream.codec_context.height = size
        for name, value in how.items():
            setattr(stream.codec_context, name, value)
        for time, number in zip(times or range(len(numbers)), numbers, strict=True):
            frame = av.VideoFrame.from_ndarray(_originals()[number % 120], format="yuv420p")
            frame.pts, frame.time_base = time, Fraction(1, fps)
            container.mux(stream.encode(frame))
        container.mux(stream.encode())
    return path


def by_ffmpeg(path):
    return [frame_bytes(frame) for frame in read_video(path)]
