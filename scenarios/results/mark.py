"""What a hidden mark cost, how well it came through, and what using it gained."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from statistics import mean
from typing import Any

import numpy as np

from ...common.marks import MARKS
from ...common.picture import Picture
from ...common.settings import Scenario, changed
from ...common.wire.rtp import Packet
from ...receiver.core import Receiver
from ...receiver.h264.decoder import Decoder
from ...receiver.reorder import ReorderBuffer
from ...sender.coder import Coder
from ...sender.schedule import Schedule
from ...sender.stream import Stream
from .measured import Measured
from .quality import mse, psnr


def assess(scenario: Scenario, measured: Measured, rows: list[dict[str, Any]]) -> dict[str, Any]:
    """The report's `mark` table. Fills in each row's `mark_bit_errors` too."""
    stream = Stream(scenario)
    for frame, errors in _bit_errors(stream, measured):
        rows[frame]["mark_bit_errors"] = errors
    read = [row for row in rows if row["mark_bit_errors"] is not None]
    intact = [row["mark_bit_errors"] for row in read if row["intact"]]

    qps = [row["qp"] for row in rows]
    marked_bytes, marked_db = _without_loss(stream, stream.schedule, qps)
    plain_bytes, plain_db = _without_loss(stream, replace(stream.schedule, mark_every=0), qps)
    used_db = mean(row["psnr_y"] for row in rows)
    ignored_db = _mean_psnr(stream.source, _ignoring_the_mark(scenario, measured), len(rows))
    return {
        "every": stream.schedule.mark_every,
        "frames_marked": sum(row["marked"] for row in rows),
        "frames_mended": sum(row["mark_used"] for row in rows),
        "intact_frames_read": len(intact),
        "bit_errors_intact": mean(intact) if intact else None,
        "bit_errors_all": mean(row["mark_bit_errors"] for row in read) if read else None,
        "cost_bytes": marked_bytes - plain_bytes,
        "cost_bytes_ratio": marked_bytes / plain_bytes,
        "cost_db": plain_db - marked_db,
        "psnr_y_mean_ignoring": ignored_db,
        "gain_db": used_db - ignored_db,
    }


def _bit_errors(stream: Stream, measured: Measured) -> Iterator[tuple[int, float]]:
    layout, video = stream.session.mark, stream.source.format
    assert layout
    mark = MARKS[layout.kind](layout, stream.scenario.mark.key, video.width, video.height)
    source = enumerate(stream.source)
    for frame, packed in measured.markers():
        if frame >= len(measured.shown):
            return
        subject = frame - (layout.carries == "previous")
        sent = mark.marker(next(picture for number, picture in source if number == subject).y)
        read = np.unpackbits(np.frombuffer(packed, np.uint8), count=sent.size)
        yield frame, float(np.mean(read != sent.ravel()))


def _without_loss(stream: Stream, schedule: Schedule, qps: list[int]) -> tuple[int, float]:
    """Wire bytes and mean PSNR of the source, coded at these quantisers and decoded whole."""
    video = stream.source.format
    coder = Coder(stream.scenario, video, schedule)
    decoders = [Decoder(stream.session.parameter_sets) for _ in range(schedule.descriptions)]
    buffer = ReorderBuffer(video.macroblocks)
    wire_bytes, scores = 0, []
    for qp, picture in zip(qps, stream.source, strict=False):
        frame = coder.code(picture, qp)
        wire_bytes += frame.wire_bytes
        for packet in map(Packet.parse, frame.datagrams):
            assert packet.label
            buffer.add(frame.number, packet, packet.label)
        decoded = decoders[frame.number % len(decoders)].decode(buffer.take().slices)
        scores.append(psnr(mse(picture.y, decoded.cropped(video.width, video.height).y)))
    return wire_bytes, mean(scores)


def _ignoring_the_mark(scenario: Scenario, measured: Measured) -> Iterator[Picture]:
    """What the receiver would have shown from the very same datagrams, at the same times."""
    receiver = Receiver(changed(scenario, {"receiver.use_mark": False}))
    for now, datagram in measured.arrivals():
        yield from (shown.picture for shown in receiver.poll(now))
        receiver.receive(now, datagram)
    yield from (shown.picture for shown in receiver.finish())


def _mean_psnr(source: Iterable[Picture], received: Iterable[Picture], frames: int) -> float:
    pairs = zip(range(frames), source, received, strict=False)
    return mean(psnr(mse(reference.y, picture.y)) for _, reference, picture in pairs)
