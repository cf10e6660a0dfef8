"""Received pictures against their source: each frame's scores, and the figures over all."""

from collections.abc import Callable, Iterable, Sequence
from operator import mul
from statistics import mean
from typing import Any

import cv2
import numpy as np

from ...common.picture import Picture
from .quality import mse, psnr
from .ssim import ssim

Row = dict[str, Any]

_MEANS = {"psnr_y_mean": "psnr_y", "psnr_colour_mean": "psnr_colour"}
_MEANS |= {"ssim_mean": "ssim", "mae_y_mean": "mae_y", "vmaf_mean": "vmaf"}


def score_rows(
    rows: Sequence[Row],
    source: Iterable[Picture],
    received: Iterable[Picture],
    on_progress: Callable[[int], None],
) -> None:
    for row, reference, picture in zip(rows, source, received, strict=False):
        true, shown = reference.y, picture.y
        pairs = zip(reference.planes, picture.planes, strict=True)
        errors, sizes = [mse(a, b) for a, b in pairs], [plane.size for plane in picture.planes]
        all_planes = sum(map(mul, errors, sizes)) / sum(sizes)
        of_luma = mse(true, shown) if picture.layout == "rgb" else errors[0]
        row.update(mse_y=of_luma, ssim=ssim(true, shown), psnr_colour=psnr(all_planes))
        row.update(psnr_y=psnr(row["mse_y"]), mae_y=cv2.norm(true, shown, cv2.NORM_L1) / true.size)
        on_progress(row["frame"] + 1)


def summary(rows: Sequence[Row]) -> dict[str, Any]:
    """None for whatever was not scored."""
    figures = {
        name: None if rows[0].get(column) is None else mean(row[column] for row in rows)
        for name, column in _MEANS.items()
    }
    worst = None if figures["psnr_y_mean"] is None else min(rows, key=lambda row: row["psnr_y"])
    return figures | {
        "psnr_y_pooled": worst and psnr(mean(row["mse_y"] for row in rows)),
        "psnr_y_p5": worst and float(np.percentile([row["psnr_y"] for row in rows], 5)),
        "psnr_y_worst": worst and worst["psnr_y"],
        "worst_frame": worst and worst["frame"],
    }
