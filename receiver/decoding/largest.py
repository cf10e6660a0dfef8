"""The size that a third party's pictures grow to, found ahead of showing any."""

from collections.abc import Iterable
from contextlib import suppress

import av
from av.error import FFmpegError

from ...common.picture import VideoFormat
from ...common.wire import h264
from ..interface import Delivery, Event, Opened
from .canvas import grown


def largest_format(stream: Opened, events: Iterable[Event]) -> VideoFormat:
    """Return the format that the `Canvas` would end with. Only key frames are decoded, except in
    VP9, where any frame may bring a new size."""
    video = stream.video
    codec = av.CodecContext.create(stream.codec, "r")
    assert isinstance(codec, av.VideoCodecContext)
    codec.thread_count = 1  # threads would hold pictures back
    if stream.codec != "vp9":
        codec.skip_frame = "NONKEY"
    unsent = list(stream.session.parameter_sets)
    for event in events:
        if not (isinstance(event, Delivery) and event.whole):
            continue
        chunks, unsent = [*unsent, *event.whole.nals], []
        if stream.codec in ("h264", "hevc"):
            chunks = [h264.join_annex_b(chunks)]
        for chunk in filter(None, chunks):
            with suppress(FFmpegError):
                codec.decode(av.Packet(chunk))
        if event.whole.orientation.on_its_side:
            video = grown(video, codec.height, codec.width)
        else:
            video = grown(video, codec.width, codec.height)
    return video
