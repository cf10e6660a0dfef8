"""A pairing as a report's rows, figures and warnings."""

from collections.abc import Iterator, Sequence
from typing import Any

from .. import scores
from ..freezes import freezes
from .pairing import Pairing

Row = dict[str, Any]

_ALIKE_DB = 15


def rows(
    pairing: Pairing, seconds: Sequence[float | None], stored: Sequence[Row], columns: Sequence[str]
) -> list[Row]:
    """`stored` are a receiver's own rows, by received frame."""
    return [
        dict.fromkeys(columns)
        | (stored[shown] if shown < len(stored) else {})
        | {"frame": n, "source_frame": pairing.first + n, "received_frame": shown}
        | {"received_s": seconds[shown], "held": held, "vmaf": None}
        for n, (shown, held) in enumerate(zip(pairing.received, pairing.held, strict=True))
    ]


def of(pairing: Pairing, rows: Sequence[Row], fps: float, received_frames: int) -> dict[str, Any]:
    frozen = freezes([later > 0 for gap in pairing.gaps for later in range(gap)], 1 / fps)
    fresh = [row for row in rows if not row["held"]]
    alignment = {
        "method": pairing.method,
        "offset_frames": pairing.offset,
        "received_frames": received_frames,
        "dropped_frames": sum(pairing.held),
        "repeated_frames": pairing.repeated,
        "unsure_frames": pairing.unsure,
        "unrelated": pairing.unrelated,
        "received_only": {"frames": len(fresh)} | scores.summary(fresh),
    }
    figures = {"frames": len(rows), "first_frame": pairing.first, "alignment": alignment}
    # A receiver that numbered the frames itself knows its freezes better.
    knows = pairing.method == "in order" and rows[0].get("repeated") is not None
    return figures | ({} if knows else {"freezes": len(frozen), "frozen_s": sum(frozen)})


def warnings(pairing: Pairing, rows: Sequence[Row], received_frames: int) -> Iterator[str]:
    if pairing.unrelated:
        yield "The two videos look unrelated, so their frames were paired by timestamps alone."
    elif all(row["psnr_y"] < _ALIKE_DB for row in rows):
        yield "No picture resembles its source frame, so the two videos may be unrelated."
    elif pairing.unsure:
        yield f"{pairing.unsure} frames are too damaged or too alike to be paired for certain."
        yield "--offset or --in-order pairs frames by hand."
    if pairing.first:
        yield f"{pairing.first} frames came before the first one received, and are not scored."
    if pairing.missing_end:
        yield f"The video ends {pairing.missing_end} frames early; its last picture is held."
    if (extra := received_frames - 1 - pairing.received[-1]) > 2:
        yield f"{extra} received frames come after the source's end, and are not scored."
