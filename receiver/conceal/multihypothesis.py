"""Multihypothesis concealment (Ma, Au, Guo, Chan and Wong 2008).

For some frames after a loss, the damaged description's picture is blended with the one
interpolated from the other description. The blend becomes the decoder's reference, so the error
fades faster than by decoding alone. The paper loses whole frames and has one weight a frame.
Here each cell counts its own frames since the loss, so what a lost slice never reached stays sharp.
"""

import numba
import numpy as np

from ...common import plugins
from ...common.picture import Floats, Picture, Plane
from ...common.settings.scenario import ReceiverSettings
from .spread import CLEAN


def interpolation_weight(frames_since_loss: int, *, decay: float = 0.2) -> float:
    """Share of the interpolated hypothesis in the blend (eq. 13, where `decay` is λ)."""
    return decay / ((decay + 1) ** (frames_since_loss + 1) - 1)


def weights_by_age(settings: ReceiverSettings) -> Floats:
    """Return the interpolated hypothesis's share for each age of damage. Lost cells are not
    blended. A user's blend has weights of its own, so here it has 1 for each age that it covers."""
    weights = np.zeros(CLEAN + 1, np.float32)
    for age in range(1, settings.blend_frames + 1):
        if settings.blend == "constant":
            weights[age] = 1 - settings.h1
        elif settings.blend == "adaptive":
            weights[age] = interpolation_weight(age, decay=settings.decay)
        elif plugins.is_plugin(settings.blend):
            weights[age] = 1
    return weights


def blend(decoded: Picture, interpolated: Picture, weights: Floats) -> None:
    """Blend the interpolated picture into the decoded one, in place (eq. 1). `weights` has an entry
    a cell, or a luma pixel."""
    for mine, theirs in zip(decoded.planes, interpolated.planes, strict=True):
        share = weights if weights.shape[0] <= mine.shape[0] else weights[::2, ::2].copy()
        _blend(mine, theirs, share)


@numba.njit(cache=True, nogil=True)
def _blend(mine: Plane, theirs: Plane, weights: Floats) -> None:
    side = mine.shape[0] // weights.shape[0]
    shares = np.empty(mine.shape[1], np.float32)
    for row in range(weights.shape[0]):
        if weights[row].any():
            for cell in range(weights.shape[1]):
                for x in range(cell * side, cell * side + side):
                    shares[x] = weights[row, cell]
            for y in range(row * side, row * side + side):
                own, other = mine[y], theirs[y]
                for x in range(shares.size):
                    value = np.float32(own[x])
                    own[x] = np.int32(
                        value + shares[x] * (np.float32(other[x]) - value) + np.float32(0.5)
                    )
