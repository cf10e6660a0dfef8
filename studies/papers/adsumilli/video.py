"""The mark in H.264: motion vectors (Fig. 7), bytes (section V-C), and which frames to mark."""

from collections.abc import Sequence
from functools import partial
from statistics import mean

import numpy as np

from ....common.picture import Floats, Picture, VideoFormat
from ....receiver.conceal.spread import to_blocks
from ....receiver.decoding.decoder import Decoder
from ....runs.drive.trial import Trial
from ....sender.coding.encoder import Encoder
from ..findings import Cell, Table
from ..lab import Keys, Lab, Subject, over_seeds, trial
from .measure import BILINEAR, PRINTED, REPAIRED, SIDE, UNMENDED, mark_of, wrong_bits_percent

_QP = 24
_CELL = 8  # the smallest partition that FFmpeg gives a vector for
_CLIPS = {"Table tennis": ("table", "tennis"), "Football": ("football",), "Stefan": ("stefan",)}
_PRINTED = PRINTED | {"ecdh.alpha": 3.6}
_SCHEDULES: dict[str, Keys] = {
    "no mark": {"scheme": "plain"},
    "no mark, bilinear": BILINEAR,
    "every frame, its own": REPAIRED,
    "key frames, their own": REPAIRED | {"mark.frames": "key"},
    "every frame, the next one's": REPAIRED | {"mark.carries": "next"},
    "key frames, the next one's": REPAIRED | {"mark.frames": "key", "mark.carries": "next"},
    "ecsi, every frame": SIDE,
    "two streams, no mark": {"scheme": "mdc-amhc"},
    "two streams, the previous one's": {"scheme": "mdc-ecdh"},
}


def _coded(clip: Subject, scheme: Keys, frames: int, gop: int) -> Trial:
    return trial(clip, {"source.frames": frames, "sender.qp": _QP, "sender.gop": gop, **scheme})


def _wire_bytes(sent: Trial) -> float:
    return mean(frame.cost.sent for frame in sent.frames)


def motion_vectors(lab: Lab) -> Table:
    measure = partial(_vector_rows, frames=2 if lab.quick else 12)
    return Table(
        "motion-vectors",
        f"Fig. 7: H.264's vectors between two frames at QP {_QP}, against the unmarked pair's",
        ["clip", "marked", "moved over 1 px %", "median shift px", "intra blocks %"],
        [row for rows in lab.map(measure, lab.subjects("clip", _CLIPS)) for row in rows],
        "Published: marking the first frame disturbs the vectors, and marking both undoes that. "
        "The row with no mark is coded one QP coarser, which shows how far they wander anyway. "
        "Intra blocks have no vector to compare.",
    )


def _vector_rows(clip: Subject, frames: int) -> list[list[Cell]]:
    sent = _coded(clip, REPAIRED, frames, 0)
    mark, video, plain = mark_of(sent), sent.stream.source.format, sent.source
    marked = [mark.embed(picture, picture, n, _QP).picture for n, picture in enumerate(plain)]

    def fields(first: Sequence[Picture], second: Sequence[Picture], qp: int) -> Floats:
        pairs = zip(first[::2], second[1::2] or second, strict=False)
        return np.stack([_vectors(video, pair, qp) for pair in pairs])

    original, rows = fields(plain, plain, _QP), []
    for name, field in (
        ("neither", fields(plain, plain, _QP + 1)),
        ("first frame", fields(marked, plain, _QP)),
        ("both frames", fields(marked, marked, _QP)),
    ):
        shifts = np.linalg.norm(field - original, axis=-1)
        shifts = shifts[~np.isnan(shifts)]
        moved = [100 * float(np.mean(shifts > 1)), float(np.median(shifts))] if shifts.size else []
        rows.append(
            [clip.label, name, *(moved or [None, None]), 100 * float(np.isnan(field).mean())]
        )
    return rows


def _vectors(video: VideoFormat, pair: Sequence[Picture], qp: int) -> Floats:
    """Return the second frame's motion vectors, in pixels for each 8x8 cell, and NaN where it is
    intra coded."""
    encoder = Encoder(video, 65000)
    decoder = Decoder(encoder.parameter_sets)
    for number, picture in enumerate(pair):
        decoder.decode([s.payload for s in encoder.encode(picture, qp=qp, key=number == 0)])
    field = np.full((*video.grid(_CELL), 2), np.nan)
    for block in to_blocks(decoder.motion_vectors()()):
        left, top, width, height = block[:4] // _CELL
        field[top : top + height, left : left + width] = block[4:] / 4
    return field


def byte_cost(lab: Lab) -> Table:
    cases = [(clip, gop) for clip in lab.subjects("clip", _CLIPS) for gop in (1, 0)]
    published = ["published (Hockey)", "intra", 7899, 1.47, None, None, None, 13.74]
    columns = ["clip", "frames", "plain bytes", "as printed +%", "its wrong bits %"]
    return Table(
        "bytes",
        f"Section V-C: what the marker adds to a frame's wire bytes at QP {_QP}",
        [*columns, "repaired +%", "wrong bits %", "ecsi +%"],
        [published, *lab.map(partial(_cost_row, frames=3 if lab.quick else 12), cases)],
        "No packet is lost. As printed, α is 3.6; repaired, it follows the quantiser.",
    )


def _cost_row(case: tuple[Subject, int], frames: int) -> list[Cell]:
    clip, gop = case
    plain = _wire_bytes(_coded(clip, BILINEAR, frames, gop))
    row: list[Cell] = [clip.label, "intra" if gop else "predicted", round(plain)]
    for scheme in (_PRINTED, REPAIRED, SIDE):
        sent = _coded(clip, scheme, frames, gop)
        row.append(100 * (_wire_bytes(sent) / plain - 1))
        if scheme is not SIDE:
            mark = mark_of(sent)
            row.append(
                mean(wrong_bits_percent(mark, sent.source[s.frame], s) for s in sent.send({}))
            )
    return row


def schedules(lab: Lab) -> Table:
    clip = lab.subjects("clip", _CLIPS)[0]
    measure = partial(_schedule_row, clip=clip, frames=6 if lab.quick else 30, seeds=lab.seeds(3))
    return Table(
        "video",
        f"Section IV-C: {clip.label} at QP {_QP}, a key frame every 10, 10 % loss in bursts of 4",
        ["marked", "bytes a frame", "mark ignored dB", "mark used dB"],
        lab.map(measure, _SCHEDULES),
        "The paper measures none of these. Compare within a row: rows differ in bytes, and so "
        "in which packets are lost.",
    )


def _schedule_row(name: str, clip: Subject, frames: int, seeds: Sequence[int]) -> list[Cell]:
    sent = _coded(clip, _SCHEDULES[name], frames, 10)
    channel = {"channel.loss": 0.1, "channel.burst": 4}
    used = None if sent.stream.scenario.mark.kind == "none" else over_seeds(sent, channel, seeds)
    return [name, round(_wire_bytes(sent)), over_seeds(sent, channel | UNMENDED, seeds), used]
