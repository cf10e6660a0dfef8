"""The CPU time of a codec alone, which is the peer of most speed figures."""

import time
from fractions import Fraction
from itertools import islice
from pathlib import Path

import av

from framemend.common.settings.scenario import Scenario
from framemend.common.video_codecs import SENT_CODECS
from framemend.common.video_codecs.decoder import open_decoder
from framemend.sender.coding.frame_encoder import encoder_for
from framemend.sender.stream import Stream

FPS = 30


def bare_pyav_s(
    path: Path, frames: int, rate: str, gop: str = "30", preset: str = "veryfast"
) -> float:
    """Return the time to read a file, encode it with like x264 settings, and decode that."""
    started = time.process_time()
    encoder, decoder = av.CodecContext.create("libx264", "w"), av.CodecContext.create("h264", "r")
    with av.open(str(path)) as container:
        reader = container.streams.video[0].codec_context
        encoder.width, encoder.height, encoder.pix_fmt = reader.width, reader.height, "yuv420p"
        encoder.time_base, encoder.framerate = Fraction(1, FPS), Fraction(FPS)
        reader.thread_count = encoder.thread_count = decoder.thread_count = 1
        params = f"{rate}:keyint={gop}:scenecut=0:ref=1:weightp=0:slice-max-size=1172"
        encoder.options = {"preset": preset, "tune": "psnr,zerolatency", "x264-params": params}
        for number, frame in enumerate(islice(container.decode(video=0), frames)):
            frame.pts, frame.time_base, frame.pict_type = number, encoder.time_base, 0
            for packet in encoder.encode(frame):
                decoder.decode(packet)
    return time.process_time() - started


def own_encoder_s(scenario: Scenario, qp: float) -> float:
    """Return the time to read a scenario's source, code it with the scenario's encoder at one
    quantiser, and decode that."""
    stream = Stream(scenario)
    codec = stream.scenario.sender.codec
    started = time.process_time()
    encoder, decoder = encoder_for(stream.scenario, stream.source.format, qp), open_decoder(codec)

    def decode_what_is_ready() -> None:
        while frame := encoder.take():
            for data in SENT_CODECS[codec].payload.for_decoder(frame.units):
                decoder.decode(av.Packet(data))

    for number, picture in enumerate(stream.source):
        encoder.feed(picture, number, qp=qp, key=number == 0)
        decode_what_is_ready()
    encoder.finish()
    decode_what_is_ready()
    return time.process_time() - started


def decoding_s(path: Path) -> float:
    started = time.process_time()
    with av.open(str(path)) as container:
        container.streams.video[0].codec_context.thread_count = 1
        for _ in container.decode(video=0):
            pass
    return time.process_time() - started
