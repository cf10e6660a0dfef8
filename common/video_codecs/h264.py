"""H.264 by x264. These options are for a stream with look-ahead; one without has those of
`sender/coding/encoder.py`, which suit our concealers."""

from ..wire.formats import h264
from ..wire.h264 import SEI, nal_type
from .record import SentCodec, Setup, Structure

_LEAST_FOR_PYRAMID = 5  # frames: three B-frames, of which the middle one is a reference
# Runs of five pay if a full search places them, for which x264 must hold four times as many frames.
_LONG_RUN = 5
_LEAST_FOR_LONG_RUNS = 4 * _LONG_RUN + 2


def _structure(frames: int) -> Structure:
    if frames < 2:
        return Structure()
    if frames < _LEAST_FOR_PYRAMID:
        return Structure(held=frames - 1, reorder=1, b_frames=1)
    b_frames = 3 if frames < _LEAST_FOR_LONG_RUNS else _LONG_RUN
    return Structure(held=frames - 2, reorder=2, b_frames=b_frames)


def _options(setup: Setup) -> dict[str, str]:
    structure = setup.structure
    threads = setup.threads if structure.held > structure.b_frames + 1 else 1
    seen = structure.held - (threads - 1)  # each further thread holds a frame
    search = 2 if structure.b_frames == _LONG_RUN and threads == 1 else 1  # too slow for large ones
    params = [
        f"crf={setup.qp:.2f}:stitchable=1",  # the parameter sets do not depend on the rate factor
        "qcomp=0.5",  # a stronger macroblock tree, which gains on still scenes
        "aq-mode=1:aq-strength=0.0001",  # inert, but offsets need it
        f"bframes={structure.b_frames}:b-adapt={search}:mbtree=1:rc-lookahead={seen}",
        # With AVX-512, the macroblock tree gives another stream from one run to the next, unless
        # the width is a multiple of 128.
        "cpu-independent=1",
        f"threads={threads}:sliced-threads=0",
        "sync-lookahead=0:lookahead-threads=1:force-cfr=1",  # each would hold more frames
        f"keyint=infinite:scenecut=0:ref={setup.references}",
    ]
    if setup.preset in ("medium", "slow"):
        params.append("partitions=all")
    if setup.slice_bytes:
        params.append(f"slice-max-size={setup.slice_bytes}:constrained-intra=1")
    return {
        "preset": setup.preset,
        "tune": "psnr",
        "forced-idr": "1",
        "flags": "+global_header",
        "x264-params": ":".join(params),
    }


H264 = SentCodec(
    title="H.264",
    summary="H.264 by x264. Without look-ahead, our concealers can work on it",
    decoder="h264",
    payload=h264,
    stock_conceals=True,
    closed_loop=True,
    encoder="libx264",
    structure=_structure,
    own_preset=lambda preset, structure: preset,
    options=_options,
    takes_offsets=True,
    is_padding=lambda unit: nal_type(unit) == SEI,  # x264 states its version and options
    filler=b"\x0c\xff\x80",
    end_of_stream=b"\x0b",
    least_side=2,
    usual_cost=1.2,
    key_cost=2.7,
    cost_power=0.78,
)
