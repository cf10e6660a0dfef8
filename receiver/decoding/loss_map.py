"""Which macroblocks a third-party frame lacks.

A slice's header tells where it starts, but only its entropy code tells where it ends. So the slices
are decoded once more, by a new decoder with concealment off. Its pictures start as zeros, which no
real macroblock is in both luma and chroma.
"""

from collections.abc import Sequence
from contextlib import suppress

import av
from av.error import FFmpegError

from ...common.picture import Mask, Picture
from ...common.wire import h264
from . import standin
from .parameter_sets import ParameterSets

_OPTIONS = {
    **{"ec": "0", "skip_loop_filter": "all", "apply_cropping": "0"},
    **{"flags": "+output_corrupt+low_delay", "flags2": "+showall"},
}


def lost_blocks(slices: Sequence[bytes], sets: ParameterSets) -> Mask | None:
    """Return the macroblocks that these slices lack, or None if FFmpeg makes nothing of them."""
    codec, frames = av.CodecContext.create("h264", "r"), []
    codec.thread_count, codec.options = 1, dict(_OPTIONS)
    units = [*sets.nals, *standin.grey_key_frame(sets.sps)], slices, None
    for pts, nals in enumerate(units):
        packet = av.Packet(h264.join_annex_b(nals)) if nals else None
        if packet:
            packet.pts = pts
        with suppress(FFmpegError):
            frames += codec.decode(packet)  # all are held, so that none's memory is used again
    for frame in frames:
        if frame.pts == 1 and isinstance(frame, av.VideoFrame):
            luma, blue, red = Picture.view(frame).planes
            lost = (luma[8::16, 8::16] | blue[4::8, 4::8] | red[4::8, 4::8]) == 0
            return lost if lost.shape == sets.sps.macroblocks else None
    return None
