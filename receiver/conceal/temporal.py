"""Concealment from other frames."""

from ...common.picture import Picture
from . import Concealer
from .damage import Damage


def keep(damage: Damage) -> Picture:
    return damage.picture


def copy(damage: Damage) -> Picture:
    return damage.previous or damage.picture


def interpolate(damage: Damage) -> Picture:
    """Interpolate between the two neighbours, or copy the only one (Ma et al. 2008, section
    III)."""
    return damage.between or damage.previous or damage.following or damage.picture


KEEP, COPY, INTERPOLATE = map(Concealer, (keep, copy, interpolate))
