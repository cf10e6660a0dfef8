"""The files that a scenario reads: how a result names them, and notices that one has changed."""

import hashlib
import io
import os
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any

from .. import plugins
from ..errors import BadInput
from ..image_series import numbered_files
from ..settings import live
from ..settings.layers import flatten, given, nested
from ..settings.link_keys import general
from ..settings.part_keys import PLUGGABLE
from ..settings.samples import SAMPLES
from ..settings.scenario import Scenario

BUILT_IN = Path(__file__).parents[2] / "scenarios" / "builtin"

_CLIP_KEYS = ("source.path", "source.reference")
_PATH_KEYS = (*_CLIP_KEYS, "channel.pattern", "channel.trace", "reply.pattern", "reply.trace")
# A file lies together with a result if it is under one of this many folders above that. Two reach
# the working folder from out/NAME.
_LEVELS_UP = 2
# A larger file is known by its size and evenly spread pieces, or a short run on an hour of raw
# video would wait minutes for its hash.
_MOST_HASHED_BYTES, _PIECES, _PIECE_BYTES = 1 << 30, 256, 1 << 20


def with_files(values: Mapping[str, Any], move: Callable[[str], str]) -> dict[str, Any]:
    """Return these dotted keys with the path of every file in them passed through `move`."""
    moved = dict(values)
    for key, value in values.items():
        text = os.fspath(value) if isinstance(value, str | os.PathLike) else ""
        is_sample = key in _CLIP_KEYS and text.lower() in SAMPLES
        if general(key) in _PATH_KEYS and text and not is_sample:
            moved[key] = move(text)
        elif key.endswith(".timeline") and isinstance(value, list):
            moved[key] = [_change_with_files(change, move) for change in value]
        elif general(key) in PLUGGABLE and plugins.is_plugin(text) and not plugins.is_object(text):
            reference = plugins.parse(text)
            file = move(reference.file)
            moved[key] = file + str(reference).removeprefix(reference.file)
    return moved


def _change_with_files(change: Any, move: Callable[[str], str]) -> Any:
    if not isinstance(change, Mapping):
        return change
    moved = with_files(flatten(change, "channel."), move)
    return {key.removeprefix("channel."): value for key, value in moved.items()}


def files_named(values: Mapping[str, Any]) -> list[str]:
    found: list[str] = []
    with_files(values, lambda path: found.append(path) or path)
    return found


def with_absolute_paths(values: Mapping[str, Any], folder: Path) -> dict[str, Any]:
    def move(path: str) -> str:
        file = str(folder / os.path.expanduser(path))  # noqa: PTH111
        return path if live.is_named(path) and not os.path.isfile(file) else file  # noqa: PTH113

    return _with_paths(values, move)


def _with_paths(values: Mapping[str, Any], move: Callable[[str], str]) -> dict[str, Any]:
    """Pass the path of every file, and of a rival's working folder, through `move`."""
    moved = with_files(values, move)
    if isinstance(home := values.get("rival.folder"), str):
        moved["rival.folder"] = move(home)
    return moved


def members(path: str) -> list[Path]:
    """Return the files behind a path, of which a series of images has many."""
    return [Path(path)] if live.is_named(path) else numbered_files(path) or [Path(path)]


def read_by(*scenarios: Scenario) -> list[Path]:
    """Return every file that these scenarios were loaded from or name."""
    files = [scenario._file for scenario in scenarios if scenario._file]
    for path in {path for scenario in scenarios for path in files_named(given(scenario))}:
        if path == "-":
            files.append(Path("/dev/stdin"))  # the shell may have connected a file to it
        else:
            files += members(path)
    return files


def digest(path: str) -> str:
    """Return a hash of the content of a file, or of a series of images."""
    total = hashlib.sha256()
    try:
        for member in members(path):
            with member.open("rb") as file:
                total.update(_digest_of(file))
    except OSError:
        return "unreadable"  # its runs will say so
    return total.hexdigest()


def _digest_of(file: io.BufferedReader) -> bytes:
    size = os.fstat(file.fileno()).st_size
    if size <= _MOST_HASHED_BYTES:
        return hashlib.file_digest(file, "sha256").digest()
    sampled = hashlib.sha256(b"%d" % size)
    for number in range(_PIECES):
        file.seek(number * (size - _PIECE_BYTES) // (_PIECES - 1))
        sampled.update(file.read(_PIECE_BYTES))
    return sampled.digest()


def digests(scenarios: Iterable[Scenario]) -> dict[str, str]:
    """Return the digest of each file that these scenarios name, by its path."""
    paths = {path for scenario in scenarios for path in files_named(given(scenario))}
    return {path: digest(path) for path in paths if not live.is_live(path)}


class Namer:
    """Gives the names by which a result in `home` refers to its input files.

    A file that lies together with the result is named relative to it, so that the two can be moved
    together. Any other keeps its whole path. What is in `stage` will be in `home`.
    """

    def __init__(self, home: Path, digests: Mapping[str, str], stage: Path | None = None) -> None:
        self._home, self._digests = Path(os.path.realpath(home)), digests
        self._stage = stage and Path(os.path.realpath(stage))
        near = (self._home, *self._home.parents[:_LEVELS_UP], Path.cwd())
        self._shared = [f for f in near if f != f.parent and self._home.is_relative_to(f)]

    def in_keys(self, values: Mapping[str, Any], subfolder: str = "") -> dict[str, Any]:
        """Return these dotted keys as a file in that subfolder of the result stores them."""
        return _with_paths(values, lambda path: self._name(path, subfolder))

    def in_report(self, report: Mapping[str, Any], subfolder: str = "") -> dict[str, Any]:
        """Return a report with its scenario's files named, and their digests under `inputs`."""
        values = flatten(report["scenario"])
        # A built-in trace belongs to the installation, and may change with it.
        own = [p for p in files_named(values) if p in self._digests and Path(p).parent != BUILT_IN]
        return {
            **report,
            "scenario": report["scenario"] | nested(self.in_keys(values, subfolder)),
            "inputs": {self._name(path, subfolder): self._digests[path] for path in own},
        }

    def _name(self, path: str, subfolder: str) -> str:
        if not Path(path).is_absolute() or path.startswith("/dev/"):
            return path
        file = Path(os.path.realpath(Path(path).parent), Path(path).name)
        if self._stage and file.is_relative_to(self._stage):
            file = self._home / file.relative_to(self._stage)
        if not any(file.is_relative_to(shared) for shared in self._shared):
            return path
        name = os.path.relpath(file, self._home / subfolder)
        return f"./{name}" if name.lower() in SAMPLES or live.is_named(name) else name


def as_found(stored: str, home: Path) -> str:
    """Return where a file is that the result in `home` names.

    A built-in trace is this installation's. If the result was moved without its inputs, they are
    looked for from the working folder.
    """
    path = Path(stored)
    if live.is_named(stored) or os.path.lexists(home / path):
        return stored
    if path.parent.parts[-2:] == BUILT_IN.parts[-2:] and (BUILT_IN / path.name).is_file():
        return str(BUILT_IN / path.name)
    here = Path.cwd().joinpath(*(part for part in path.parts if part != ".."))
    return str(here) if os.path.lexists(here) else stored


def check_unchanged(report: Path, stored: Any, values: Mapping[str, Any], table: str = "") -> None:
    """Raise BadInput if one of these keys names a file that is no longer what the report's
    `inputs` say. The message puts `table` before the key."""
    home = report.absolute().parent
    expected = {
        str(home / as_found(name, home)): content
        for name, content in (stored.items() if isinstance(stored, dict) else ())
    }
    for key, value in values.items():
        for path in files_named({key: value}):
            if path in expected and digest(path) not in (expected[path], "unreadable"):
                raise BadInput(
                    f"{report}: {os.path.normpath(path)} has changed since this result was made; "
                    f"restore it, or give {table}{key} again to use it as it is now"
                )
