"""How the files of a user's own program reach a cluster's worker.

The files that its commands name travel, and with a script those of its kind beside it, which it may
load. The rest of its folder stays at home, since that may hold anything. Programs on the PATH are
the worker's own.
"""

import hashlib
import os
import re
import threading
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple

from .shipping import check_size

_COMMANDS = ("rival.send", "rival.receive", "rival.version")
_FOLDER = "rival.folder"
_TOKEN = re.compile(r"""[^\s'"=:,;|&<>()]+""")  # as a shell or an option parts a word
_QUOTED = re.compile(r"""(['"])(.+?)\1""")
_SCRIPTS = (".py", ".sh", ".js", ".mjs", ".rb", ".pl", ".lua")
_NO_FILES = ("/dev/", "/proc/", "/sys/")


class _File(NamedTuple):
    content: bytes
    mode: int


class Program(NamedTuple):
    """A program's working folder and its files, by their whole paths where the sweep started."""

    folder: str
    files: Mapping[str, _File]


def keys_of(values: Mapping[str, Any]) -> dict[str, Any]:
    """Return those of a run's keys that `pack` depends on. There are none without a program."""
    return {key: values[key] for key in (*_COMMANDS, _FOLDER) if values.get(key)}


def pack(values: Mapping[str, Any]) -> Program:
    folder = Path(os.path.normpath(Path(values.get(_FOLDER) or "").absolute()))
    words = [word for key in _COMMANDS for word in values.get(key) or ()]
    paths = {path for word in words for name in _names_in(word) for path in _files(folder, name)}
    check_size(str(folder), paths)
    files = {str(path): _File(path.read_bytes(), path.stat().st_mode) for path in sorted(paths)}
    return Program(str(folder), files)


def unpack(program: Program, values: Mapping[str, Any], under: Path) -> dict[str, Any]:
    """Return a run's keys for this machine. Where it lacks the folder or any file, they lead to a
    copy. Else the program keeps its own folder, with all that is in it."""
    if os.access(program.folder, os.X_OK) and all(map(_is_here, program.files.items())):
        return {**values, _FOLDER: program.folder}
    root = under / _digest(program)

    def moved(path: str) -> Path:
        return root / Path(path).relative_to(Path(path).anchor)

    moved(program.folder).mkdir(parents=True, exist_ok=True)
    for path, file in program.files.items():
        _write_once(moved(path), file)

    def with_copies(word: str) -> str:
        for name in dict.fromkeys(_names_in(word)):
            if (path := os.path.normpath(name)) in program.files:
                whole_name = rf"(?<![\w./-]){re.escape(name)}(?![\w./-])"
                word = str(moved(path)).join(re.split(whole_name, word))
        return word

    commands = {key: [*map(with_copies, values[key])] for key in _COMMANDS if values.get(key)}
    return {**values, **commands, _FOLDER: str(moved(program.folder))}


def _names_in(word: str) -> list[str]:
    """List what may be a file's name in one argument, which may be an option or a shell's line."""
    quoted = [inner for _, inner in _QUOTED.findall(word)]
    return [word, word.partition("=")[2], *quoted, *_TOKEN.findall(word)]


def _files(folder: Path, name: str) -> Iterator[Path]:
    """Yield the file with this name, or the Python module, and the scripts that it may load."""
    module = name.partition(".")[0]
    for each in (name, f"{module}.py", f"{module}/__init__.py", f"{module}/__main__.py"):
        path = Path(os.path.normpath(folder / each))
        if not os.path.isfile(path) or str(path).startswith(_NO_FILES):  # noqa: PTH113
            continue
        if path.parent != folder and str(path.parent) in os.get_exec_path():
            continue
        yield path
        if path.suffix in _SCRIPTS:
            yield from filter(Path.is_file, path.parent.glob(f"*{path.suffix}"))
        if path.suffix == ".py":
            for package in path.parent.glob("*/__init__.py"):
                yield from filter(Path.is_file, package.parent.rglob("*.py"))


def _is_here(entry: tuple[str, _File]) -> bool:
    path, file = entry
    try:
        return Path(path).read_bytes() == file.content
    except OSError:
        return False


def _digest(program: Program) -> str:
    total = hashlib.sha256(os.fsencode(program.folder))
    for path, file in program.files.items():
        total.update(os.fsencode(f"{path}:{file.mode}") + hashlib.sha256(file.content).digest())
    return total.hexdigest()


def _write_once(path: Path, file: _File) -> None:
    """Write a file that another thread may be writing too, or running already."""
    if path.exists():
        return
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = path.with_name(f".{threading.get_ident()}")
    partial.write_bytes(file.content)
    partial.chmod(file.mode)
    partial.replace(path)
