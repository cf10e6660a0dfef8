"""Received pictures against their source: each frame's scores, and the figures over all."""

from collections.abc import Callable, Iterable, Sequence
from operator import mul
from statistics import mean
from typing import Any, NamedTuple

import cv2
import numpy as np

from ..common.picture import Picture, VideoFormat
from .decibels import IDENTICAL_DB, psnr
from .quality import mse
from .ssim import ssim

Row = dict[str, Any]

_MEANS = {"psnr_y_mean": "psnr_y", "psnr_colour_mean": "psnr_colour"}
_MEANS |= {"ssim_mean": "ssim", "mae_y_mean": "mae_y", "vmaf_mean": "vmaf"}
# Scoring between any two frames would push the codec out of the processor's cache each time.
_BATCH_PIXELS = 2_000_000


class Moment(NamedTuple):
    """A picture that was shown, and its original."""

    frame: int
    reference: Picture
    picture: Picture


class Scorer:
    """Scores pictures in turn against their source, and keeps the worst.

    It can stand in for the file of a run's pictures. It then takes time from the stream, so that
    suits the virtual clock alone.
    """

    def __init__(self, source: Iterable[Picture], *, with_ssim: bool = True) -> None:
        self._with_ssim = with_ssim
        self.rows: list[Row] = []
        self.worst: Moment | None = None
        self._source = iter(source)
        self._waiting: list[Picture] = []
        self._batch = 1

    def begin(self, video: VideoFormat) -> None:
        self._batch = max(_BATCH_PIXELS // (video.width * video.height), 1)

    def append(self, picture: Picture) -> None:
        self._waiting.append(picture)
        if len(self._waiting) >= self._batch:
            self.close()

    def close(self) -> None:
        for picture, reference in zip(self._waiting, self._source, strict=False):
            row = of_picture(reference, picture, with_ssim=self._with_ssim)
            if self.worst is None or row["psnr_y"] < self.rows[self.worst.frame]["psnr_y"]:
                self.worst = Moment(len(self.rows), reference, picture)
            self.rows.append(row)
        self._waiting.clear()


def scored(
    source: Iterable[Picture], received: Iterable[Picture], on_progress: Callable[[int], None]
) -> Scorer:
    """Return a scorer that has had all the received pictures."""
    scorer = Scorer(source)
    for done, picture in enumerate(received, start=1):
        scorer.append(picture)
        on_progress(done)
    return scorer


def of_picture(reference: Picture, picture: Picture, *, with_ssim: bool = True) -> Row:
    true, shown = reference.y, picture.y
    pairs = zip(reference.planes, picture.planes, strict=True)
    errors, sizes = [mse(a, b) for a, b in pairs], [plane.size for plane in picture.planes]
    all_planes = sum(map(mul, errors, sizes)) / sum(sizes)
    of_luma = mse(true, shown) if picture.layout == "rgb" else errors[0]
    similarity = None
    if with_ssim:
        similarity = ssim(true, shown) if of_luma else 1.0  # as most of a passed-through stream is
    return {
        "mse_y": of_luma,
        "ssim": similarity,
        "psnr_colour": psnr(all_planes),
        "psnr_y": psnr(of_luma),
        "mae_y": cv2.norm(true, shown, cv2.NORM_L1) / true.size,
    }


def summary(rows: Sequence[Row]) -> dict[str, Any]:
    """Return the figures over all rows, with None for whatever was not scored."""
    figures = {
        name: None if rows[0].get(column) is None else mean(row[column] for row in rows)
        for name, column in _MEANS.items()
    }
    worst = None if figures["psnr_y_mean"] is None else min(rows, key=lambda row: row["psnr_y"])
    return figures | {
        "psnr_y_pooled": worst and psnr(mean(row["mse_y"] for row in rows)),
        "psnr_y_p5": worst and float(np.percentile([row["psnr_y"] for row in rows], 5)),
        "psnr_y_worst": worst and worst["psnr_y"],
        "identical_frames": worst and sum(row["psnr_y"] == IDENTICAL_DB for row in rows),
        "worst_frame": worst and worst["frame"],
    }
