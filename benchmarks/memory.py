"""What a process and its children hold, as Linux tells it."""

from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path


def kilobytes(parent: int, field: str) -> Iterator[tuple[list[str], int]]:
    """Each one's command line, and this field of its status."""
    for folder in Path("/proc").glob("[0-9]*"):
        with suppress(OSError, KeyError):
            lines = (folder / "status").read_text().splitlines()
            fields = dict(line.split(":", 1) for line in lines)
            if parent in (int(fields["Pid"]), int(fields["PPid"])):
                yield (folder / "cmdline").read_text().split("\0"), int(fields[field].split()[0])
