"""A file's video as it was coded, cut or looped between two runs of B-frames."""

import math
from collections.abc import Iterator
from fractions import Fraction
from functools import lru_cache
from itertools import count, islice
from pathlib import Path

from av.video.reformatter import VideoReformatter

from ....common.convert import to_yuv420
from ....common.picture import Picture
from ....common.settings.scenario import SourceSettings
from .. import cadence
from ..clip import VideoFile, stated_rates
from ..connection import has_timestamps
from ..normalize import Normalizer
from ..samples import locate
from .facts import OPENING_FRAMES, Coded, Opening, Tally
from .frames import Frame, FrameReader, decoded, refusal, timed_by_decoding
from .timeline import Slot, Timeline, on_the_grid, runs

_RATE_FRAMES = 10_000  # whose times give the frame rate
_LONGEST_GAP_S = 3600.0
_LONGEST_BROADCAST_GAP_S = 10.0  # in MPEG-TS, whose clock may jump; FFmpeg draws the line there too
_MOST_SHOWN_AFTER = 1000  # frames; a receiver takes more for a damaged timestamp


def open_file(settings: SourceSettings) -> "CodedFile":
    """Open a file. The last few are kept, since opening reads all that will be sent."""
    stamp = stamp_of(locate(settings.path))
    return _opened(settings.path, settings.frames, settings.seconds, stamp)


def stamp_of(path: Path) -> tuple[Path, int, int]:
    """Return what tells a file from another, and from itself once it has changed."""
    return path.absolute(), path.stat().st_mtime_ns, path.stat().st_size


@lru_cache(maxsize=4)
def _opened(path: str, frames: int | None, seconds: float | None, _stamp: object) -> "CodedFile":
    return CodedFile(SourceSettings(path=path, frames=frames, seconds=seconds))


class CodedFile(Coded):
    """A file's coded video. As a `Source` it gives its own loss-free pictures. Each iteration reads
    it anew, and keeps no more than a run of frames."""

    def __init__(self, settings: SourceSettings, fps: Fraction | None = None) -> None:
        """`fps` is for a recording, whose rate is known."""
        self._file, name = VideoFile(settings), settings.path
        self.before_key = 0  # frames that are left out, as they come before the first key frame
        self.hidden = 0  # frames that an edit list hides, and that are sent and shown
        self.turn_frames = 0  # of one turn, if it is looped
        with self._file.open() as (container, stream):
            stated, reader = stated_rates(stream), FrameReader(stream, name)
            frames = reader.frames(self._file.packets(container, stream))
            first = list(islice(frames, OPENING_FRAMES))
            opening = Opening(reader.codec, first, stream, name)
            self._is_timed = opening.is_timed and has_timestamps(container.format.name)
            later = islice(frames, _RATE_FRAMES if self._is_timed else 0)
            times = [each.at_s for each in first] + [each.at_s for each in later]
            is_broadcast = container.format.name == "mpegts"
        self._codec, self._reorder = reader.codec, opening.reorder
        self._longest_gap_s = _LONGEST_BROADCAST_GAP_S if is_broadcast else _LONGEST_GAP_S
        found = cadence.find(stated, [t for t in times if t is not None and self._is_timed])
        self._is_timed &= found.trusts_timestamps
        self.format = opening.format(fps or found.fps)
        self.kept_as_coded = [*opening.kept_as_coded, *self._turned()]
        self._rate_note = None if found.trusts_timestamps else found.note

        self._loops = bool(settings.seconds)
        by_time = max(round(settings.seconds * self.format.fps), 1) if settings.seconds else None
        self._limit = min(filter(None, (settings.frames, by_time)), default=math.inf)
        tally, self._empty = Tally(self.format.fps), 0
        for slot in self.slots():
            tally.add(slot.frame)
            self._empty += slot.frame is None
            self.hidden += bool(slot.frame and slot.frame.hidden)
            if slot.picture - slot.number > _MOST_SHOWN_AFTER:
                raise refusal(f"cannot send B-frames across the long pause in {name}; code it anew")
        self.expected_frames = tally.slots
        self.facts = tally.facts(self._codec, self._reorder, first[0])

    @property
    def notes(self) -> list[str]:
        notes = [self._rate_note] if self._rate_note else []
        if self.before_key:
            notes.append(
                f"The source does not begin with a key frame; frames left out: {self.before_key}."
            )
        if self.hidden:
            notes.append(
                "An edit list cannot be passed through; frames that it hides, and that were sent "
                f"and shown: {self.hidden}."
            )
        if self._empty:
            notes.append(
                f"The source's frames come unevenly; each took the nearest free frame's time at "
                f"{float(self.format.fps):.4g} fps, and the picture is held between them."
            )
        if self.kept_as_coded:
            notes.append(
                f"The source is {' and '.join(self.kept_as_coded)}; its pictures are shown and "
                "scored as they were coded."
            )
        if self._file.damaged:
            notes.append("The source file is damaged or cut short; what could be read was sent.")
        return notes

    def slots(self) -> Iterator[Slot]:
        timeline = Timeline(self._codec, float(self.format.fps), self._reorder, math.inf)
        return timeline.slots(self._cut())

    def __iter__(self) -> Iterator[Picture]:
        video, scaler = self.format, VideoReformatter()
        picture, given = Picture.flat(video.width, video.height), 0
        sent = ((slot.picture, slot.frame) for slot in self.slots() if slot.frame)
        for frame in decoded(self._codec, sent):
            if (number := frame.pts or 0) >= given:
                yield from (picture for _ in range(given, number))
                picture, given = to_yuv420(frame, video.width, video.height, scaler), number + 1
                yield picture
        yield from (picture for _ in range(given, self.expected_frames))

    def _turned(self) -> list[str]:
        """Name a rotation, which only the container states."""
        with self._file.open() as (container, stream):
            first = next(self._file.decode(container, stream), None)
            return ["rotated"] if first and Normalizer(first).is_turned else []

    def _cut(self) -> Iterator[Frame]:
        """Yield the frames of all the runs that end within the limit."""
        fps = float(self.format.fps)
        turns = (frame for _ in (count() if self._loops else [0]) for frame in self._turn())
        before = 0
        for run, pictures in on_the_grid(runs(turns), fps, self._longest_gap_s):
            if pictures > self._limit:
                return
            if run[0].spliced:
                self.turn_frames = self.turn_frames or before
            before = pictures
            yield from run

    def _turn(self) -> Iterator[Frame]:
        """Yield the file's frames once, each with a time."""
        fps = float(self.format.fps)
        with self._file.open() as (container, stream):
            reader = FrameReader(stream, self._file.name)
            frames = reader.frames(self._file.packets(container, stream))
            if not self._is_timed and self._reorder:
                frames = timed_by_decoding(self._codec, frames, fps)
            latest_s = 0.0
            for frame in frames:
                at_s = frame.at_s if self._is_timed or self._reorder else None
                at_s = latest_s + 1 / fps if at_s is None else at_s
                latest_s = max(latest_s, at_s)
                self.before_key = reader.before_key
                self._file.damaged |= reader.damaged
                yield frame._replace(at_s=at_s)
            self._file.damaged |= reader.damaged
