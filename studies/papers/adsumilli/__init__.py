"""Repeats Adsumilli, Farias, Mitra and Carli 2005: error concealment by data hiding."""

from collections.abc import Iterator

from ..findings import Finding
from ..lab import Lab
from . import colour, curves, tables, video


def reproduce(lab: Lab) -> Iterator[Finding]:
    yield tables.table_1(lab)
    yield tables.table_2(lab)
    yield tables.against_bilinear(lab)
    yield tables.sheet(lab)
    yield from curves.against_loss(lab)
    yield from curves.against_alpha(lab)
    yield from colour.markers(lab)
    yield video.motion_vectors(lab)
    yield video.byte_cost(lab)
    yield video.schedules(lab)
