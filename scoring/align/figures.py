"""A pairing as a report's rows, figures and warnings."""

from collections.abc import Iterator, Sequence
from typing import Any

from .. import scores
from ..freezes import freezes
from .timeline import Method, Pairing

Row = dict[str, Any]

_ALIKE_DB = 15  # of the best frame; higher would call a badly damaged video unrelated
_USUAL_EXTRA_FRAMES = 2  # after the source's end; a recorder seldom stops on the very frame


def rows(
    pairing: Pairing, seconds: Sequence[float | None], stored: Sequence[Row], columns: Sequence[str]
) -> list[Row]:
    """Return a row for each source frame that is scored. `stored` are a receiver's own rows, by
    received frame."""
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
        "method": pairing.method.value,
        "offset_frames": pairing.offset,
        "received_frames": received_frames,
        "dropped_frames": pairing.held.count(True),
        "repeated_frames": pairing.repeated,
        "unsure_frames": pairing.unsure,
        "unrelated": pairing.unrelated,
        "received_only": {"frames": len(fresh)} | scores.summary(fresh),
    }
    figures = {"frames": len(rows), "first_frame": pairing.first, "alignment": alignment}
    # A receiver that numbered the frames itself knows its freezes better.
    knows = pairing.method is Method.IN_ORDER and rows[0].get("repeated") is not None
    if knows:
        return figures
    return figures | {"freezes": len(frozen), "frozen_s": sum(frozen)}


def warnings(
    pairing: Pairing, rows: Sequence[Row], received_frames: int, *, overlap: bool
) -> Iterator[str]:
    if pairing.unrelated:
        yield "The two videos look unrelated, so their frames were paired by timestamps alone."
    elif all(row["psnr_y"] < _ALIKE_DB for row in rows):
        yield "No picture resembles its source frame, so the two videos may be unrelated."
    elif pairing.unsure:
        yield f"{pairing.unsure} frames are too damaged or too alike to be paired for certain."
        yield "--offset or --in-order pairs frames by hand."
    if pairing.uneven_rate:
        yield (
            f"The video has {pairing.uneven_rate:.3g} times the source's frame rate. Unless its "
            "frames are copies, some lie between the source's, which lowers the scores."
        )
    if pairing.first:
        yield f"{pairing.first} frames came before the first one received, and are not scored."
    if pairing.waiting:
        yield f"{pairing.waiting} received frames before the source's first picture are not scored."
    if pairing.fillers:
        yield (
            f"For {pairing.fillers} frames the screen was blank or showed another picture, "
            "which is scored. --overlap leaves out those at the end."
        )
    if pairing.missing_end and overlap:
        yield f"{pairing.missing_end} frames came after the last one received, and are not scored."
    elif pairing.missing_end:
        yield (
            f"The video ends {pairing.missing_end} frames early; its last picture is held. "
            "--overlap scores only the part that it covers."
        )
    if (extra := received_frames - 1 - pairing.last_received) > _USUAL_EXTRA_FRAMES:
        yield f"{extra} received frames come after the source's end, and are not scored."
