"""One cell's runs. Each is added to the file as it ends, and none that is there is made again."""

import json
import time
from collections.abc import Iterable, Sequence
from pathlib import Path

from framemend.runs.drive.deadline import DECODE_MS

from . import ffmpeg_srt, one_run, rows
from .cells import AUTO, THRIFTY, Cell, Keys
from .rows import SCORED, TIMED, TRIED, Row

# The limits of `advise`, within which runs side by side score as they do alone.
_MOST_AT_ONCE, _MOST_KBPS_AT_ONCE = 12, 12_000
_TIMED_S = 5
_OURS = {
    AUTO: {"scheme": "auto"},
    THRIFTY: {"scheme": "auto"},
    "window": {"scheme": "auto", "sender.scheduler": "window"},
}


class Runs:
    """Makes a cell's runs, or finds them in the file. A setting is a few keys of a scenario."""

    def __init__(self, cell: Cell, video: Path, rounds: Sequence[Keys], file: Path) -> None:
        self.cell = cell
        self._video = video
        self._rounds = rounds
        self._file = file

    def keys(self, entry: str, setting: Keys, round_: int) -> Keys:
        own = ffmpeg_srt.keys_of(setting) if entry == "ffmpeg" else setting
        return {
            "seed": 1,  # with which a trace starts at its offset
            "source.path": str(self._video),
            "sender.wire_kbps": self.cell.setting.budget_kbps,
            "receiver.delay_ms": self.cell.setting.delay_ms,
            "receiver.decode_ms": DECODE_MS,
            "channel.priorities": False,
            **self._rounds[round_],
            **_OURS.get(entry, {"scheme": entry}),
            **own,
        }

    def scored(self, entry: str, setting: Keys, round_: int) -> Row:
        name = self._name(entry, SCORED, setting, round_)
        keys = self.keys(entry, setting, round_)
        return self._found(name) or self._keep(name, keys, one_run.alone(keys))

    def timed(self, entry: str, setting: Keys) -> Row:
        """Return a short run on the cell's link with only its delay left."""
        name = self._name(entry, TIMED, setting, 0)
        keys = self.keys(entry, setting, 0)
        plain = {key: value for key, value in keys.items() if not key.startswith("channel.")}
        plain |= {"channel.delay_ms": keys["channel.delay_ms"], "source.seconds": _TIMED_S}
        # It is over before the second clip begins.
        no_clips = dict.fromkeys(rows.BY_CLIP)
        return self._found(name) or self._keep(name, plain, one_run.alone(plain) | no_clips)

    def tried(self, entry: str, settings: Sequence[Keys], rounds: Iterable[int]) -> list[list[Row]]:
        """Return, for each setting, its tries in these rounds."""
        rounds = list(rounds)
        names = [[self._name(entry, TRIED, each, at) for at in rounds] for each in settings]
        due = {json.dumps(name): name for row in names for name in row if not self._found(name)}
        self._try(entry, list(due.values()))
        return [[self._found(name) for name in row] for row in names]

    def _try(self, entry: str, names: list[Row]) -> None:
        """Try ours offline, SRT and RIST side by side, and other programs one at a time."""
        batch = [(n, self.keys(entry, rows.setting_of(n), int(n["round"]))) for n in names]
        if entry not in one_run.RELAYS:
            make = one_run.offline if entry in _OURS else one_run.alone
            for name, keys in batch:
                self._keep(name, keys, make(keys))
            return
        while batch:
            most_kbps = max(keys["rival.kbps"] for _, keys in batch)
            count = min(_MOST_AT_ONCE, _MOST_KBPS_AT_ONCE // most_kbps)
            now, batch = batch[:count], batch[count:]
            made = one_run.side_by_side([keys for _, keys in now])
            for (name, keys), figures in zip(now, made, strict=True):
                self._keep(name, keys, figures)

    def _name(self, entry: str, purpose: str, setting: Keys, round_: int) -> Row:
        named = {"cell": self.cell.name, "entry": entry, "purpose": purpose, "round": str(round_)}
        return named | {"setting": json.dumps(setting, sort_keys=True)}

    def _found(self, name: Row) -> Row:
        return next((row for row in rows.read(self._file) if name.items() <= row.items()), {})

    def _keep(self, name: Row, keys: Keys, figures: Keys) -> Row:
        offsets = (value for key, value in keys.items() if key.endswith(".trace_offset_s"))
        terms = {
            "seed": keys["seed"],
            "start_s": next(offsets, None),
            "seconds": keys.get("source.seconds", self.cell.seconds),
            "budget_kbps": keys["sender.wire_kbps"],
        }
        row = name | {column: _written(value) for column, value in (terms | figures).items()}
        rows.append(self._file, row)
        told = f"{row['psnr_y_mean']} dB, {row['wire_kbps']} kbit/s"
        print(time.strftime("%X"), *name.values(), told, flush=True)
        return row


def _written(value: object) -> str:
    if isinstance(value, float):
        return str(round(value, 4))
    return "" if value is None else str(value)
