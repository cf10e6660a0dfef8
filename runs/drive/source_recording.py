"""What a live source gave the sender, written down as it is taken, and read back as a clip."""

import heapq
from collections.abc import Callable, Generator, Iterator
from contextlib import closing, contextmanager
from dataclasses import asdict
from fractions import Fraction
from itertools import islice
from pathlib import Path

import av

from ...common.picture import Picture, VideoFormat
from ...common.settings.scenario import SourceSettings
from ...sender.source.clip import VideoFile
from ...sender.source.coded.file import CodedFile
from ...sender.source.coded.frames import packet_of
from ...sender.source.coded.live import CodedLive
from ...sender.source.coded.timeline import Slot
from ...sender.source.live import Live
from . import disk, y4m
from .journal import Journal, latest

_PICTURES = "taken.y4m"
_PACKETS = "taken.nut"  # which takes any codec with no header, and can be read if it is cut short


@contextmanager
def recording(source: Live | CodedLive, spool: Path) -> Generator[None]:
    """Write down each picture or coded frame that is taken from a live source, and end the source
    when the disk is nearly full."""
    video = source.format
    shape = [video.width, video.height, str(video.fps), video.matrix, str(video.aspect)]
    with closing(Journal(spool, "source")) as journal:

        def note() -> None:
            state = {"failure": source.failure, "frames": source.frames, "notes": source.notes}
            state |= {"video": shape, "counts": asdict(source.counts), "codec": source.lossy_codec}
            journal.add("state", state)

        def on_written(size: int) -> None:
            if disk.is_nearly_full(spool, size):
                source.end(disk.NEARLY_FULL)
            note()

        if isinstance(source, CodedLive):
            writing = _packets_into(spool / _PACKETS, source, on_written)
        else:
            writing = _pictures_into(spool / _PICTURES, source, on_written)
        with writing:
            try:
                yield
            finally:
                note()


@contextmanager
def _pictures_into(path: Path, source: Live, on_written: Callable[[int], None]) -> Generator[None]:
    with path.open("wb") as file:

        def keep(picture: Picture) -> None:
            y4m.append(file, picture)
            file.flush()
            on_written(file.tell())

        file.write(y4m.header(source.format))
        source.on_picture = keep
        yield


@contextmanager
def _packets_into(
    path: Path, source: CodedLive, on_written: Callable[[int], None]
) -> Generator[None]:
    video, (codec, reorder, *_) = source.format, source.facts
    decoding_times = list(range(reorder))  # a heap; they are the pictures' times, `reorder` later
    with av.open(f"file:{path}", "w", container_options={"flush_packets": "1"}) as container:
        name = codec.replace("h265", "hevc")
        stream = container.add_mux_stream(name, video.fps, width=video.width, height=video.height)

        def keep(slot: Slot) -> None:
            if slot.frame:
                packet = packet_of(codec, slot.frame)
                packet.stream, packet.time_base = stream, 1 / video.fps
                packet.is_keyframe, packet.pts = slot.frame.key, slot.picture + reorder
                packet.dts = heapq.heappushpop(decoding_times, packet.pts)
                container.mux(packet)
            on_written(path.stat().st_size)

        source.on_slot = keep
        yield


def recorded(spool: Path) -> "RecordedSource | RecordedStream":
    """Read back what `recording` wrote."""
    return RecordedStream(spool) if (spool / _PACKETS).exists() else RecordedSource(spool)


class RecordedStream(CodedFile):
    """A recording of coded frames. As a `Source` it gives their loss-free pictures."""

    def __init__(self, spool: Path) -> None:
        state = latest(spool, "source")["state"]
        self.path, self._live_notes = spool / _PACKETS, state["notes"]
        super().__init__(SourceSettings(path=str(self.path)), Fraction(state["video"][2]))
        self.failure: str | None = state["failure"]
        self.counts: dict[str, int] = state["counts"]

    @property
    def notes(self) -> list[str]:
        return self._live_notes

    def move_to(self, path: Path) -> None:
        self.path = self.path.replace(path)
        self._file = VideoFile(SourceSettings(path=str(path)))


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
        self.lossy_codec: str | None = state["codec"]

    def __iter__(self) -> Iterator[Picture]:
        return islice(y4m.read(self.path, self.format), self.expected_frames)

    def move_to(self, path: Path) -> None:
        y4m.truncate(self.path, self.format, self.expected_frames)
        self.path = self.path.replace(path)
