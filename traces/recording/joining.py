"""The tests or connections of one direction, one after the other."""

from collections.abc import Sequence

import numpy as np

from .model import Losses, Series


def series_in_turn(parts: Sequence[Series]) -> Series:
    offsets_s = np.cumsum([0, *(part.end_s for part in parts)])
    starts_s = [part.starts_s + offset_s for part, offset_s in zip(parts, offsets_s, strict=False)]
    values = np.concatenate([part.values for part in parts])
    return Series.of(np.concatenate(starts_s), values, float(offsets_s[-1]))


def losses_in_turn(parts: Sequence[Losses]) -> Losses:
    lengths_s = [part.scattered.end_s for part in parts]
    outages: list[tuple[float, float]] = []
    for part, offset_s in zip(parts, np.cumsum([0, *lengths_s]).tolist(), strict=False):
        for start_s, end_s in part.outages or ():
            joins = outages and start_s + offset_s <= outages[-1][1] + 1e-6
            outages.append((outages.pop()[0] if joins else start_s + offset_s, end_s + offset_s))
    return Losses(
        share=float(np.average([part.share for part in parts], weights=lengths_s)),
        scattered=series_in_turn([part.scattered for part in parts]),
        outages=outages or None,
        resolution_s=max(part.resolution_s for part in parts),
    )
