"""An append-only file of entries, written through at once so that it outlives its process."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import msgpack


class Journal:
    """Holds one process's file in a run's spool folder. The drivers add entries to it, and
    `Measured` reads them back."""

    def __init__(self, spool: Path, name: str) -> None:
        self._file = (spool / f"{name}.journal").open("wb")
        self._pack = msgpack.Packer().pack

    def add(self, kind: str, entry: Any, *, at_once: bool = True) -> None:
        self._file.write(self._pack((kind, entry)))
        if at_once:
            self._file.flush()

    def take(self, kind: str, records: list[Any]) -> None:
        """Move these flat dataclasses out of their list."""
        for record in records:
            self.add(kind, vars(record), at_once=False)
        records.clear()

    def close(self) -> None:
        self._file.close()


def entries(spool: Path, name: str, kind: str) -> Iterator[Any]:
    return (entry for found, entry in _read(spool, name) if found == kind)


def latest(spool: Path, name: str) -> dict[str, Any]:
    """Return a journal's last entry of each kind."""
    return dict(_read(spool, name))


def _read(spool: Path, name: str) -> Iterator[tuple[str, Any]]:
    """Yield each entry with its kind. One that was cut short is passed over, and a missing journal
    is an empty one."""
    path = spool / f"{name}.journal"
    if path.exists():
        with path.open("rb") as file:
            yield from msgpack.Unpacker(file)
