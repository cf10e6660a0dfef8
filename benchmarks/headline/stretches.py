"""The links of each round. The stretches of a recording are picked by a rule that knows only the
recording, and nothing of any contestant."""

from itertools import groupby
from pathlib import Path

import numpy as np

from bonded_links import spread
from framemend import scenarios, traces
from framemend.common.settings.link_keys import as_link
from framemend.common.units import BYTES_PER_KBIT

from .cells import SPARE_ROUNDS, Cell, Keys

_STEP_S = 0.5  # at which a link's rate is looked at
_SHIFT_S = 5  # from a stretch that does not suit to the next that is looked at
_STALL_SHARE = 0.5  # of the ceiling; a link that carries less has stalled
_LEAST_STALLS = 3
# SRT ends its connection after five seconds of silence, and FFmpeg then exits.
_LONGEST_OUTAGE_S = 4


def rounds_of(cell: Cell, folder: Path) -> list[Keys]:
    """Return the keys of the links and the seed for each round, the spare ones last."""
    if not cell.is_recorded:
        return [_keys(cell.links) | {"seed": 1 + each} for each in (*cell.scored, *cell.spare)]
    links = {
        name: keys | {"trace": str(folder / keys["trace"])} for name, keys in cell.links.items()
    }
    starts_s = suitable_starts_s(cell, np.array([_rates_kbps(keys) for keys in links.values()]))
    scored = _spread(starts_s, cell.rounds)
    spare = _spread([each for each in starts_s if each not in scored], SPARE_ROUNDS)
    return [
        _keys({name: keys | {"trace_offset_s": start_s} for name, keys in links.items()})
        for start_s in (*scored, *spare)
    ]


def suitable_starts_s(cell: Cell, rates_kbps: np.ndarray) -> list[float]:
    """Return the starts of all stretches that suit, of which no two overlap. `rates_kbps` has a row
    for each link, and a column for each step."""
    steps = round(cell.seconds / _STEP_S)
    starts_s, at = [], round(cell.from_s / _STEP_S)
    while at + steps <= rates_kbps.shape[1]:
        if _suits(rates_kbps[:, at : at + steps], cell.setting.budget_kbps):
            starts_s.append(at * _STEP_S)
            at += steps
        else:
            at += round(_SHIFT_S / _STEP_S)
    return starts_s


def _suits(rates_kbps: np.ndarray, ceiling_kbps: float) -> bool:
    """A stretch has several stalls. It does not begin in one, where only a rival that has been
    sending for a while would have a picture to hold."""
    is_stalled = rates_kbps < _STALL_SHARE * ceiling_kbps
    stalls = sum(len(_spells_s(link)) for link in is_stalled)
    outages_s = _spells_s((rates_kbps == 0).all(axis=0))
    return (
        stalls >= _LEAST_STALLS
        and not is_stalled[:, :2].any()
        and max(outages_s, default=0) <= _LONGEST_OUTAGE_S
    )


def _spells_s(steps: np.ndarray) -> list[float]:
    return [len([*spell]) * _STEP_S for is_so, spell in groupby(steps) if is_so]


def _spread(found: list[float], count: int) -> list[float]:
    if len(found) < count:
        raise SystemExit(f"the recording has too few suitable stretches: {count} more are needed")
    return spread(found, count)


def _rates_kbps(keys: Keys) -> np.ndarray:
    trace = traces.load(scenarios.load(None, _as_channel(keys)).channel)
    carried = [trace.bytes_before(at_s) for at_s in np.arange(0, trace.length_s, _STEP_S)]
    return np.diff(carried) / BYTES_PER_KBIT / _STEP_S


def _keys(links: dict[str, Keys]) -> Keys:
    if len(links) == 1:
        return _as_channel(*links.values())
    each = (as_link(name, _as_channel(keys)) for name, keys in links.items())
    return {key: value for keys in each for key, value in keys.items()}


def _as_channel(keys: Keys) -> Keys:
    return {f"channel.{key}": value for key, value in keys.items()}
