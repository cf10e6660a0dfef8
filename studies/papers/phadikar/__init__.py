"""Repeats Phadikar, Maity and Kundu 2011: a halftone hidden by QIM in complex wavelets."""

from collections.abc import Iterator

from ..findings import Finding
from ..lab import Lab
from . import blocks, fading
from .published import IMAGES


def reproduce(lab: Lab) -> Iterator[Finding]:
    subjects = lab.subjects("grey", IMAGES)
    first = subjects[0]
    yield blocks.lost_blocks(lab, subjects)
    yield from fading.stills(lab, first)
    yield blocks.watermark_power(lab, subjects)
    yield from blocks.loss_rates(lab, first)
    yield from blocks.contiguous(lab, subjects)
    yield from blocks.transforms(lab, first)
    yield from fading.adaptive_rate(lab)
