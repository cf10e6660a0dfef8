"""The files that `route` writes: its losses, its counts and a capture."""

import json
import os
import threading
import time
from collections.abc import Callable, Collection, Generator
from contextlib import ExitStack, contextmanager
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import IO, TYPE_CHECKING, Any

from ..common.capture import pcap
from ..common.errors import BadInput, FramemendError
from ..common.patterns import pattern_text
from ..common.udp import Address

if TYPE_CHECKING:
    from ..router.network import Network
    from ..router.process import HostDrops


class Capture:
    """Writes each datagram that the router forwards. If it cannot, it ends the router."""

    def __init__(self, path: Path, file: IO[bytes], stop: threading.Event) -> None:
        self.failure: str | None = None
        self._path, self._file, self._stop = path, file, stop
        self._write(pcap.header())

    def tap(self, sender: Address, receiver: Address, datagram: bytes) -> None:
        self._write(pcap.record(time.time(), sender, receiver, datagram))

    def _write(self, record: bytes) -> None:
        try:
            while record and not self.failure:
                record = record[self._file.write(record) :]
        except OSError as error:
            self.failure = f"cannot write {self._path}: {error.strerror}"
            self._stop.set()


@dataclass(frozen=True)
class RouteFiles:
    """What `route` is to write. An earlier file is replaced only when the router has ended."""

    losses: Path | None
    capture: Path | None
    counts: Path | None
    overwrite: bool

    def check(self, reads: Collection[Path]) -> None:
        paths = [path for path in (self.losses, self.capture, self.counts) if path]
        for path in paths:
            if [os.path.realpath(each) for each in paths].count(os.path.realpath(path)) > 1:
                raise BadInput(f"{path} is named twice; give each file a name of its own")
            if path.exists() and any(each.exists() and path.samefile(each) for each in reads):
                raise BadInput(f"{path} is read by this command; choose another name")
            if path.exists() and not self.overwrite:
                raise BadInput(f"{path} exists; choose another name, or pass --overwrite")

    @contextmanager
    def writing(
        self, router: "Network", stop: threading.Event, host_drops: "Callable[[], HostDrops]"
    ) -> Generator[Capture | None]:
        """Open the files, and fill in the losses and the counts when the block ends."""
        with ExitStack() as stack:

            def create(path: Path | None) -> IO[bytes] | None:
                return stack.enter_context(_replacing(path)) if path else None

            losses, counts, file = create(self.losses), create(self.counts), create(self.capture)
            yield Capture(self.capture, file, stop) if self.capture and file else None
            if losses:
                losses.write(pattern_text(router.recording()).encode())
            if counts:
                figures = asdict(router.counts) | {"host": host_drops()._asdict()}
                if by_link := _rows_by_link(router):
                    figures["links"] = by_link
                counts.write(json.dumps(figures, indent=2).encode())


def _rows_by_link(network: "Network") -> dict[str, list[dict[str, Any]]]:
    """Return what each link's meter saw, if it has one. `score` makes a report's `links` of it."""
    return {
        link.name: [asdict(row) for row in router.meter.rows]
        for link, router in zip(network.links, network.routers, strict=True)
        if router.meter
    }


@contextmanager
def writing(path: Path) -> Generator[None]:
    """Turn a failure to write this file into an error that names it."""
    try:
        yield
    except OSError as error:
        raise FramemendError(f"cannot write {path}: {error.strerror}") from None


@contextmanager
def _replacing(path: Path) -> Generator[IO[bytes]]:
    """Open a new file, a pipe or a device as it is. An existing file stays until the block ends."""
    real = Path(os.path.realpath(path))
    partial = real.with_name(f".{real.name}.{os.getpid()}") if real.is_file() else None
    with writing(path):
        file = (partial or path).open("wb", buffering=0)
    try:
        with file:
            yield file
        if partial:
            partial.replace(real)
    finally:
        if partial:
            partial.unlink(missing_ok=True)
