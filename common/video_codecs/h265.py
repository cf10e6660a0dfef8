"""H.265 by x265, one frame at a time, so that it holds a fixed number of them."""

from ..wire.formats import h265
from .record import SentCodec, Setup, Structure

_PRESETS = {
    **dict.fromkeys(("ultrafast", "superfast", "veryfast", "faster"), "ultrafast"),
    **{"fast": "veryfast", "medium": "fast", "slow": "medium", "slower": "slow"},
    "veryslow": "slower",
}
_PIPELINE = 3  # frames that x265 holds beyond its B-frames and its own look-ahead


def _structure(frames: int) -> Structure:
    for b_frames, reorder in ((3, 2), (1, 1)):
        held = frames - reorder
        if held - b_frames - _PIPELINE > b_frames:  # x265 must see beyond a run of B-frames
            return Structure(held, reorder, b_frames)
    return Structure()


def _options(setup: Setup) -> dict[str, str]:
    held, _, b_frames = setup.structure
    params = [
        f"crf={setup.qp:.2f}",
        "aq-mode=1:aq-strength=0.001",  # inert, but offsets need it
        f"pools={setup.threads if setup.threads > 1 else 'none'}",
        "frame-threads=1:log-level=none:info=0",
        f"keyint=-1:scenecut=0:open-gop=0:bframes={b_frames}",
    ]
    if held:
        params.append(f"cutree=1:rc-lookahead={held - b_frames - _PIPELINE}")
    else:  # the quantiser is then the rate factor plus the offset, as with x264
        params.append("cutree=0:rc-lookahead=0:b-adapt=0:qcomp=1:ipratio=1")
    return {
        "preset": _PRESETS[setup.preset],
        "tune": "psnr",
        "forced-idr": "1",
        "flags": "+global_header",
        "x265-params": ":".join(params),
    }


H265 = SentCodec(
    title="H.265",
    summary="H.265 by x265",
    decoder="hevc",
    payload=h265,
    encoder="libx265",
    structure=_structure,
    own_preset=lambda preset, structure: _PRESETS[preset],
    options=_options,
    takes_offsets=True,
    filler=b"\x4c\x01\xff\x80",
    as_splice=h265.with_broken_link,
    end_of_stream=b"\x4a\x01\x80",  # with a byte more, as no RTP payload is so short
    least_side=64,
    usual_cost=1.15,
    key_cost=2.5,
    cost_power=0.78,
)
