"""Two measurements of Ma et al. 2008 that need losses at chosen frames."""

import tempfile
from collections.abc import Sequence
from pathlib import Path
from statistics import mean

import numpy as np

from ...receiver.conceal.motion import INTERPOLATORS
from ...receiver.decoding.decoder import Decoder
from ...scoring.quality import mse
from .lab import Keys, Subject, trial

_LOSSES_AT = (0, 19, 40)
_FRAMES_FOLLOWED = 60


def estimate_decay(job: tuple[Subject, Keys]) -> float:
    """λ as in section II-C: the share by which an interpolation's error energy shrinks when the
    next frame of its description is decoded from it, averaged over places in the clip."""
    sent = trial(*job)
    interpolate = INTERPOLATORS[sent.stream.scenario.receiver.interpolator]
    slices = [[each.payload for each in frame.slices] for frame in sent.coded]
    decoders = [Decoder(sent.stream.session.parameter_sets) for _ in range(2)]
    clean = [decoders[n % 2].decode(each) for n, each in enumerate(slices)]
    estimates, planted = [], {}
    for n, each in enumerate(slices):  # the first two are key frames, which reset the decoders
        picture = decoders[n % 2].decode(each)
        if planted.get(n - 2) and (remaining := mse(clean[n].y, picture.y)):
            estimates.append(planted[n - 2] / remaining - 1)
        if 0 < n < len(slices) - 1:
            picture = interpolate(clean[n - 1], clean[n + 1]).picture
            decoders[n % 2].write_reference(picture)
            planted[n] = mse(clean[n].y, picture.y)
    return mean(estimates) if estimates else float("nan")


def recovery_curves(
    clip: Subject, keys: Keys, starts: Sequence[int], way: Keys
) -> list[tuple[float, float]]:
    """Return the mean PSNR of the first loss's description, by frames since that loss."""
    sent = trial(clip, {**keys, "channel.paths": 1, "channel.spare_frames": 0})
    runs = []
    with tempfile.TemporaryDirectory() as folder:
        pattern = Path(folder, "pattern")
        for start in starts:
            drops = [
                ("1" if f.coded.number - start in _LOSSES_AT else "0") * len(f.datagrams)
                for f in sent.frames
            ]
            pattern.write_text("".join(drops))
            scores = sent.psnr_by_frame({**way, "channel.pattern": str(pattern)})
            runs.append(scores[start - 2 : start + _FRAMES_FOLLOWED + 1 : 2])
    length = min((len(run) for run in runs if run), default=0)
    curve = np.mean([run[:length] for run in runs if run] or [[]], axis=0)
    return [(2 * index - 2, float(score)) for index, score in enumerate(curve)]
