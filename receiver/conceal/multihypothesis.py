"""Multihypothesis concealment (Ma, Au, Guo, Chan and Wong 2008).

For some frames after a loss, the damaged description's picture is blended with the one
interpolated from the other description. The blend becomes the decoder's reference, so the error
fades faster than by decoding alone. The paper loses whole frames and has one weight a frame.
Here each cell counts its own frames since the loss, so what a lost slice never reached stays sharp.
"""

import cv2
import numpy as np

from ...common.picture import Floats, Picture
from ...common.settings import ReceiverSettings
from ..h264.spread import CLEAN


def interpolation_weight(frames_since_loss: int, *, decay: float = 0.2) -> float:
    """Share of the interpolated hypothesis in the blend (eq. 13, where `decay` is λ)."""
    return decay / ((decay + 1) ** (frames_since_loss + 1) - 1)


def weights_by_age(settings: ReceiverSettings) -> Floats:
    """The interpolated hypothesis's share for each age of damage. Lost cells are not blended."""
    weights = np.zeros(CLEAN + 1, np.float32)
    for age in range(1, settings.blend_frames + 1):
        if settings.blend == "constant":
            weights[age] = 1 - settings.h1
        elif settings.blend == "adaptive":
            weights[age] = interpolation_weight(age, decay=settings.decay)
    return weights


def blend(decoded: Picture, interpolated: Picture, weights: Floats) -> None:
    """Eq. 1, in place. `weights` has an entry a cell."""
    for mine, theirs in zip(decoded.planes, interpolated.planes, strict=True):
        share = cv2.resize(weights, mine.shape[::-1], interpolation=cv2.INTER_NEAREST)
        mine[:] = cv2.blendLinear(mine, theirs, 1 - share, share)
