"""What a live source gave the sender, written down as it is taken, and read back as a clip."""

from collections.abc import Generator, Iterator
from contextlib import closing, contextmanager
from dataclasses import asdict
from fractions import Fraction
from itertools import islice
from pathlib import Path
from typing import TYPE_CHECKING

from ...common.picture import Picture, VideoFormat
from . import disk, y4m
from .journal import Journal, latest

if TYPE_CHECKING:
    from ...sender.source.live import Live

_PICTURES = "taken.y4m"


@contextmanager
def recording(source: "Live", spool: Path) -> Generator[None]:
    """Write down each picture that is taken from a live source, and end the source when the disk is
    nearly full."""
    video = source.format
    shape = [video.width, video.height, str(video.fps), video.matrix, str(video.aspect)]
    with closing(Journal(spool, "source")) as journal, (spool / _PICTURES).open("wb") as file:

        def note() -> None:
            state = {"failure": source.failure, "frames": source.frames, "notes": source.notes}
            journal.add("state", state | {"video": shape, "counts": asdict(source.counts)})

        def keep(picture: Picture) -> None:
            y4m.append(file, picture)
            file.flush()
            if disk.is_nearly_full(spool, file.tell()):
                source.end(disk.NEARLY_FULL)
            note()

        file.write(y4m.header(video))
        source.on_picture = keep
        try:
            yield
        finally:
            note()


class RecordedSource:
    """A `Source` that reads such a recording back, for scoring. After a stall, it ends with the
    last frame that came."""

    def __init__(self, spool: Path) -> None:
        state = latest(spool, "source")["state"]
        width, height, fps, matrix, aspect = state["video"]
        self.format = VideoFormat(width, height, Fraction(fps), matrix, aspect=Fraction(aspect))
        self.path, self.expected_frames = spool / _PICTURES, state["frames"]
        self.failure: str | None = state["failure"]
        self.notes: list[str] = state["notes"]
        self.counts: dict[str, int] = state["counts"]

    def __iter__(self) -> Iterator[Picture]:
        return islice(y4m.read(self.path, self.format), self.expected_frames)

    def move_to(self, path: Path) -> None:
        y4m.truncate(self.path, self.format, self.expected_frames)
        self.path = self.path.replace(path)
