"""Received pictures against their source: each frame's scores, and the figures over all."""

from collections.abc import Callable, Iterable, Sequence
from operator import mul
from statistics import mean
from typing import Any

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


def score_rows(
    rows: Sequence[Row],
    source: Iterable[Picture],
    received: Iterable[Picture],
    on_progress: Callable[[int], None],
) -> None:
    for row, reference, picture in zip(rows, source, received, strict=False):
        row.update(_scores(reference, picture))
        on_progress(row["frame"] + 1)


class Scorer:
    """Stands in for the file of a run's pictures, where only their scores are wanted. It takes
    time from the stream, so it suits the virtual clock alone."""

    def __init__(self, source: Iterable[Picture]) -> None:
        self.rows: list[Row] = []
        self._source = iter(source)
        self._waiting: list[Picture] = []

    def begin(self, video: VideoFormat) -> None:
        self._batch = max(_BATCH_PIXELS // (video.width * video.height), 1)

    def append(self, picture: Picture) -> None:
        self._waiting.append(picture)
        if len(self._waiting) >= self._batch:
            self.close()

    def close(self) -> None:
        pairs = zip(self._waiting, self._source, strict=False)
        self.rows += (_scores(reference, picture) for picture, reference in pairs)
        self._waiting.clear()


def _scores(reference: Picture, picture: Picture) -> Row:
    true, shown = reference.y, picture.y
    pairs = zip(reference.planes, picture.planes, strict=True)
    errors, sizes = [mse(a, b) for a, b in pairs], [plane.size for plane in picture.planes]
    all_planes = sum(map(mul, errors, sizes)) / sum(sizes)
    of_luma = mse(true, shown) if picture.layout == "rgb" else errors[0]
    return {
        "mse_y": of_luma,
        "ssim": ssim(true, shown),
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
