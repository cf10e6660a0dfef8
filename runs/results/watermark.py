"""What a watermark cost, how well it came through, and what using it gained."""

from collections.abc import Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from itertools import islice
from statistics import mean
from typing import Any

import numpy as np

from ...common.marks import make_watermark
from ...common.picture import Picture
from ...common.settings.layers import changed
from ...common.settings.scenario import Scenario
from ...receiver.core import Receiver
from ...scoring.decibels import psnr
from ...scoring.quality import mse
from ...sender.coding.coder import Coder, with_subjects
from ...sender.coding.schedule import Schedule
from ...sender.halves import packetized, sender_for
from ...sender.interface import CodedFrame
from ...sender.stream import Stream
from ..drive.measured import Measured
from ..drive.offline import replay, without_loss


def assess(stream: Stream, measured: Measured, rows: list[dict[str, Any]]) -> dict[str, Any]:
    """Return the report's `mark` table, and fill in each row's `mark_bit_errors`."""
    for frame, errors in _bit_errors(stream, measured):
        rows[frame]["mark_bit_errors"] = errors
    read = [row for row in rows if row["mark_bit_errors"] is not None]
    intact = [row["mark_bit_errors"] for row in read if row["intact"]]

    qps = [row["qp"] for row in rows]
    with ThreadPoolExecutor(1) as beside:
        marked = beside.submit(_cost, stream, stream.schedule, qps)
        plain_bytes, plain_db = _cost(stream, replace(stream.schedule, mark_every=0), qps)
        ignoring = _ignoring_the_mark(stream.scenario, measured)
        ignored_db = _mean_psnr(stream.source, ignoring, len(rows))
    (marked_bytes, marked_db), used_db = marked.result(), mean(row["psnr_y"] for row in rows)
    return {
        "every": stream.schedule.mark_every,
        "frames_marked": sum(bool(row["marked"]) for row in rows),
        "frames_mended": sum(row["mark_used"] for row in rows),
        "intact_frames_read": len(intact),
        "bit_errors_intact": mean(intact) if intact else None,
        "bit_errors_all": mean(row["mark_bit_errors"] for row in read) if read else None,
        "cost_bytes": marked_bytes - plain_bytes,
        "cost_bytes_ratio": marked_bytes / plain_bytes,
        "cost_db": plain_db - marked_db,
        "psnr_y_mean_marked": marked_db,
        "psnr_y_mean_ignoring": ignored_db,
        "gain_db": used_db - ignored_db,
    }


def _bit_errors(stream: Stream, measured: Measured) -> Iterator[tuple[int, float]]:
    settings = stream.scenario.mark
    mark = make_watermark(stream.scenario, stream.source.format)
    source = enumerate(with_subjects(stream.source, settings.carries))
    for frame, packed in measured.markers():
        if frame >= len(measured.shown):
            return
        sent = mark.payload(next(subject for number, (_, subject) in source if number == frame))
        read = np.unpackbits(np.frombuffer(packed, np.uint8), count=sent.size)
        yield frame, float(np.mean(read != sent.ravel()))


def _cost(stream: Stream, schedule: Schedule, qps: list[int | None]) -> tuple[int, float]:
    """Return the wire bytes and mean PSNR of the source, coded at these quantisers and decoded
    whole."""
    scenario, source, sizes = stream.scenario, stream.source, []
    coder = Coder(scenario, source.format, schedule, next(iter(source)), source, iter(qps))

    def frames() -> Iterator[CodedFrame]:
        for frame in islice(packetized(sender_for(scenario, stream.session), coder.code), len(qps)):
            sizes.append(frame.cost.sent)
            yield frame.coded

    decibels = _mean_psnr(source, without_loss(stream, frames()), len(qps))
    return sum(sizes), decibels


def _ignoring_the_mark(scenario: Scenario, measured: Measured) -> Iterator[Picture]:
    """Yield what the receiver would have shown without the watermark, from the very same datagrams
    at the same times."""
    receiver = Receiver(changed(scenario, {"receiver.use_mark": False}))
    return (shown.picture for shown in replay(receiver, measured.arrivals()))


def _mean_psnr(source: Iterable[Picture], received: Iterable[Picture], frames: int) -> float:
    pairs = zip(range(frames), source, received, strict=False)
    return mean(psnr(mse(reference.y, picture.y)) for _, reference, picture in pairs)
