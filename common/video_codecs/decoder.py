"""FFmpeg's stock decoder of a codec, opened alike for a receiver and for a stream's reference."""

import av

from . import CODECS


def open_decoder(codec: str, *, copies: bool = False) -> av.VideoCodecContext:
    """Open FFmpeg's decoder so that it gives damaged pictures too. If it `copies`, it conceals from
    the last picture without guessing at motion."""
    decoder = av.CodecContext.create(CODECS[codec].decoder, "r")
    assert isinstance(decoder, av.VideoCodecContext)
    decoder.thread_count = 1  # threads would hold pictures back, and switch concealment off
    decoder.options = {"flags": "+output_corrupt", "flags2": "+showall"}
    if copies:
        decoder.options["ec"] = "favor_inter"
    return decoder
