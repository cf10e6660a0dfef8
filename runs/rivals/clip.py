"""The clip as a rival's camera. Before and after it the pictures run backwards, so that a rival
can settle on like content and meets no cut."""

from collections.abc import Iterator
from pathlib import Path

from ...common.picture import Picture
from ...sender.source import Source
from ..drive import y4m


class PingPongClip:
    """The source in a Y4M file, from which a rival is fed. A `Source` too, quick to read again."""

    def __init__(self, source: Source, path: Path) -> None:
        self.format = source.format
        self.notes = source.notes
        self._path = path
        y4m.write(path, source.format, source)
        self.header = y4m.header(source.format)
        self._frame_bytes = y4m.frame_bytes(source.format)
        self.expected_frames = (path.stat().st_size - len(self.header)) // self._frame_bytes
        self.frame_s = float(1 / source.format.fps)
        self.seconds = self.expected_frames * self.frame_s

    def __iter__(self) -> Iterator[Picture]:
        return y4m.read(self._path, self.format)

    def frames_in(self, seconds: float) -> int:
        return round(seconds / self.frame_s)

    def chunk(self, frame: int) -> bytes:
        """Return a frame as it stands in a Y4M file. Any number will do, also a negative one."""
        turn = max(self.expected_frames - 1, 1)
        index = min(turn - abs(frame % (2 * turn) - turn), self.expected_frames - 1)
        with self._path.open("rb") as file:
            file.seek(len(self.header) + index * self._frame_bytes)
            return file.read(self._frame_bytes)

    def samples(self, frame: int) -> bytes:
        return self.chunk(frame).partition(b"\n")[2]


class KeptClip(PingPongClip):
    """The clip of a source that is decoded already. Its own pictures are handed on, so that what an
    encoder made of them is remembered."""

    def __init__(self, source: Source, path: Path) -> None:
        super().__init__(source, path)
        self._source = source

    def __iter__(self) -> Iterator[Picture]:
        return iter(self._source)
