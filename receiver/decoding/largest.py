"""The size that a third party's pictures grow to, found ahead of showing any."""

from collections.abc import Iterable
from contextlib import suppress

import av
from av.error import FFmpegError

from ...common.picture import VideoFormat
from ...common.video_codecs import CODECS
from ...common.video_codecs.decoder import open_decoder
from ..interface import Delivery, Event, Opened
from .canvas import grown


def largest_format(stream: Opened, events: Iterable[Event]) -> VideoFormat:
    """Return the format that the `Canvas` would end with. Only key frames are decoded, except in
    VP9, where any frame may bring a new size."""
    video, record, codec = stream.video, CODECS[stream.codec], open_decoder(stream.codec)
    if not record.resizes_at_any_frame:
        codec.skip_frame = "NONKEY"
    unsent = list(stream.session.parameter_sets)
    for event in events:
        if not (isinstance(event, Delivery) and event.whole):
            continue
        chunks, unsent = [*unsent, *event.whole.nals], []
        for chunk in filter(None, record.payload.for_decoder(chunks)):
            with suppress(FFmpegError):
                codec.decode(av.Packet(chunk))
        if event.whole.orientation.on_its_side:
            video = grown(video, codec.height, codec.width)
        else:
            video = grown(video, codec.width, codec.height)
    return video
