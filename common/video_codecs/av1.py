"""AV1 by SVT-AV1, whose rate cannot change while it is open.

With look-ahead it keeps one quality: its own rate control misses by up to 40 % there, and scores
less. Without, it keeps one rate, which it meets well.
"""

from ..wire.formats import av1
from .record import SentCodec, Setup, Structure

_PRESETS = {
    **{"ultrafast": "12", "superfast": "11", "veryfast": "10", "faster": "9", "fast": "7"},
    **{"medium": "6", "slow": "4", "slower": "3", "veryslow": "2"},
}
# Without look-ahead it has none slower than 7, and at 720p a second thread pays for 8.
_REAL_TIME_PRESETS = (
    _PRESETS | {"faster": "8"} | dict.fromkeys(("medium", "slow", "slower", "veryslow"), "7")
)
# The levels of its hierarchy, with the frames that it then holds: a run of 2 ** levels, and those
# beyond it that its temporal filter reads.
_HELD = {4: 24, 3: 16, 2: 9}
# Its rate factor for H.264's QP 26, and how many of its steps make one of those.
_CRF_AT_26 = 36
_CRF_STEPS = 1.8
_CRF_RANGE = (1, 70)
# A key frame may have eight frames' bytes. With its usual three, a calm scene takes seconds to
# sharpen.
_ONE_RATE = "rc=2:max-intra-bitrate-pct=800:buf-initial-sz=800"


def _structure(frames: int) -> Structure:
    """Return the deepest hierarchy that fits. A temporal unit brings the later frames that its own
    is predicted from, so none is reordered."""
    for levels, held in _HELD.items():
        if held <= frames:
            return Structure(held, reorder=0, b_frames=2**levels - 1)
    return Structure()


def _own_preset(preset: str, structure: Structure) -> str:
    return (_PRESETS if structure.held else _REAL_TIME_PRESETS)[preset]


def _options(setup: Setup) -> dict[str, str]:
    threads = 1 if setup.structure.held else setup.threads  # with more, frames come out unevenly
    params = [f"lp={threads}:tune=1:keyint=-1:scd=0"]
    least, most = _CRF_RANGE
    crf = min(max(_CRF_AT_26 + _CRF_STEPS * (setup.qp - 26), least), most)
    params.append(_ONE_RATE if setup.bytes_per_s else f"crf={round(4 * crf) / 4}")
    if setup.structure.held:
        params.append(f"hierarchical-levels={setup.structure.b_frames.bit_length()}:lookahead=0")
    else:
        params.append("pred-struct=1:rtc=1")
    return {
        "preset": _own_preset(setup.preset, setup.structure),
        "flags": "+global_header",
        "svtav1-params": ":".join(params),
    }


AV1 = SentCodec(
    title="AV1",
    summary="AV1 by SVT-AV1. It changes its rate only at key frames",
    decoder="libdav1d",
    payload=av1,
    encoder="libsvtav1",
    structure=_structure,
    own_preset=_own_preset,
    options=_options,
    takes_offsets=False,
    keeps_a_rate=True,
    filler=b"\x78\x80",
    least_side=64,
    usual_cost=1.22,
    key_cost=3.5,
    cost_power=1.0,
)
