"""The set-ups that the tables and curves share, and how a still is scored."""

from collections.abc import Iterable
from statistics import mean
from typing import Any

import numpy as np

from ....common.marks import make_watermark
from ....common.marks.ecdh.marker import Marker
from ....common.picture import Picture
from ....receiver.decoding.reconstructor import Shown
from ....runs.drive.trial import Trial
from ....scoring.decibels import psnr
from ....scoring.quality import mse
from ..lab import Keys, Lab, Subject, trial

BILINEAR = {"scheme": "bilinear"}
REPAIRED = {"scheme": "ecdh"}
SIDE = {"scheme": "ecsi"}
PRINTED = {"scheme": "ecdh", "ecdh.form": "printed", "ecdh.copies": 4}
PRINTED_COLOUR = PRINTED | {"ecdh.copies": 1, "ecdh.alpha": 5}  # three channels leave room for one
UNMENDED = {"receiver.use_mark": False}
AS_RECEIVED = UNMENDED | {"receiver.conceal": "copy"}  # a still has nothing to copy: holes stay

CAMERAMAN = {"Cameraman": ("camera",)}
GOLDHILL = {"Goldhill": ("gold",)}
SAIL = {"Sail": ("sail",)}


def still(subject: Subject, scheme: Keys, block: int) -> Trial:
    """Send a still, or a clip's first frame, uncompressed with one block a packet."""
    return trial(
        subject, {"source.frames": 1, "sender.codec": "raw", "sender.block": block, **scheme}
    )


def block_side(lab: Lab) -> int:
    """Return a block's side: the paper's 8, or for a rough look one with a quarter as many
    packets."""
    return 16 if lab.quick else 8


def losing(share: float) -> dict[str, Any]:
    return {"channel.model": "count", "channel.loss": share}


def receive(sent: Trial, keys: Keys, seed: int) -> Shown:
    (shown,) = sent.send({**keys, "seed": seed})
    return shown


def decibels(source: Picture, shown: Picture) -> float:
    """Return the PSNR over all three channels for RGB, which is the paper's CPSNR, and otherwise of
    the luma."""
    if source.layout != "rgb":
        return psnr(mse(source.y, shown.y))
    return psnr(mean(map(mse, source.planes, shown.planes)))


def captioned(name: str, source: Picture, shown: Picture) -> tuple[str, Picture]:
    return f"{name}, {decibels(source, shown):.1f} dB", shown


def quality(sent: Trial, keys: Keys, seeds: Iterable[int]) -> float:
    """Return the PSNR against the unmarked source, as the mean over the seeds."""
    return mean(decibels(sent.source[0], receive(sent, keys, seed).picture) for seed in seeds)


def mark_of(sent: Trial) -> Marker:
    mark = make_watermark(sent.stream.scenario, sent.stream.source.format)
    assert isinstance(mark, Marker)
    return mark


def marker_decibels(mark: Marker, source: Picture, shown: Shown) -> float:
    """Return the PSNR of the first channel's inverse halftone, against the approximation that it
    stands for."""
    found = mark.smoothed(shown.reading.detail[0]) if shown.reading else 127.5
    return psnr(float(np.mean((mark.approximations(source)[0] - found) ** 2)))


def wrong_bits_percent(mark: Marker, subject: Picture, shown: Shown) -> float:
    if shown.reading is None:
        return 50.0
    return 100 * float(np.mean(shown.reading.bits != mark.payload(subject)))
