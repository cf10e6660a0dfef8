"""Hand-made H.264 pictures that take the place of lost ones.

A lost frame leaves the decoder with no picture to conceal in, and with a gap in its frame numbers
that can make FFmpeg discard many intact frames. A stand-in is the smallest legal picture with the
right number. It brings a CAVLC parameter set of its own, so it suits CABAC streams too.
Field names are those of ITU-T H.264, clause 7.3.
"""

import re

from ...common.wire.h264 import IDR_SLICE, PPS, SLICE, SequenceParameters

_PPS_ID = 200  # far from any that an encoder uses
_P_SLICE, _I_SLICE = 5, 7


def _ue(value: int) -> str:
    bits = f"{value + 1:b}"
    return "0" * (len(bits) - 1) + bits


def _nal(kind: int, *fields: str) -> bytes:
    bits = "".join(fields) + "1"
    bits += "0" * (-len(bits) % 8)
    body = int(bits, 2).to_bytes(len(bits) // 8)
    return bytes([0x60 | kind]) + re.sub(b"\0\0(?=[\0-\3])", b"\0\0\3", body)


def _parameter_set(sps: SequenceParameters) -> bytes:
    return _nal(
        PPS,
        _ue(_PPS_ID),
        _ue(sps.id),
        "00",  # entropy_coding_mode_flag, bottom_field_pic_order_in_frame_present_flag
        _ue(0) * 3,  # one slice group; one reference in each list
        "000",  # no weighted prediction
        _ue(0) * 3,  # no quantiser offsets
        "100",  # slices control deblocking; no constrained intra; no redundant pictures
    )


def _slice_start(slice_type: int, frame_num: int, sps: SequenceParameters) -> str:
    return _ue(0) + _ue(slice_type) + _ue(_PPS_ID) + f"{frame_num:0{sps.frame_num_bits}b}"


_SLICE_HEADER_END = _ue(0) + _ue(1)  # slice_qp_delta; disable_deblocking_filter_idc


def _order(order: int, sps: SequenceParameters) -> str:
    return f"{order:0{sps.order_bits}b}" if sps.order_bits else ""


def repeat(sps: SequenceParameters, frame_num: int, order: int = 0) -> list[bytes]:
    """Make a picture that skips every macroblock, and so equals its reference."""
    rows, columns = sps.macroblocks
    return [
        _parameter_set(sps),
        _nal(
            SLICE,
            _slice_start(_P_SLICE, frame_num, sps),
            _order(order, sps),
            "000",  # no override of the reference count, list order or marking
            _SLICE_HEADER_END,
            _ue(rows * columns),  # mb_skip_run
        ),
    ]


def grey_key_frame(sps: SequenceParameters) -> list[bytes]:
    rows, columns = sps.macroblocks
    # Intra 16x16 with DC prediction; DC for chroma; mb_qp_delta 0; no coefficients.
    macroblock = _ue(3) + _ue(0) + _ue(0) + "1"
    return [
        _parameter_set(sps),
        _nal(
            IDR_SLICE,
            _slice_start(_I_SLICE, 0, sps),
            _ue(0),  # idr_pic_id
            _order(0, sps),
            "00",  # no_output_of_prior_pics_flag, long_term_reference_flag
            _SLICE_HEADER_END,
            macroblock * (rows * columns),
        ),
    ]
