"""An offline run that is scored as it goes, so that its source is decoded once, and its pictures
need not go to disk."""

import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path

from ...common.picture import Picture, VideoFormat
from ...common.timing import capture_to_display_s
from ...scoring.scores import Scorer
from ...sender.interface import CodedFrame, Request, replaying
from ...sender.stream import Stream
from . import offline, y4m
from .picture_file import PictureFile
from .recorder import PICTURES, Screen

_MOST_HELD_BYTES = 150 << 20  # of pictures that are coded and not yet shown; 2 s of 1080p25


class ScoredRun:
    """Holds one run's scorer, which has whatever was shown even if the run fails."""

    def __init__(self, stream: Stream, coded: Sequence[CodedFrame] | None = None) -> None:
        """`coded` are the stream's frames, if an earlier run has coded them."""
        self._stream, source = stream, stream.source
        held_frames = capture_to_display_s(stream.scenario) * source.format.fps
        is_short = held_frames * y4m.frame_bytes(source.format) <= _MOST_HELD_BYTES
        to_code = to_score = source
        if is_short and not (coded or stream.coded or stream.coded_still):
            to_code, to_score = _read_once(source)
        self._code = replaying(coded) if coded else stream.coder(pictures=to_code)
        self.scorer = Scorer(to_score)

    def keep_frames(self) -> list[CodedFrame]:
        """Return a list that will get each frame as it is coded."""
        frames, code = list[CodedFrame](), self._code

        def keeping(request: Request) -> CodedFrame | None:
            if frame := code(request):
                frames.append(frame)
            return frame

        self._code = keeping
        return frames

    def drive(
        self,
        spool: Path,
        stop: threading.Event,
        on_progress: Callable[[int], None],
        *,
        keep_pictures: bool,
        keep_datagrams: bool,
    ) -> None:
        stream, screen = self._stream, self.scorer
        if keep_pictures:
            screen = _Screens(screen, PictureFile(spool / PICTURES))
        halves = stream.sender(), self._code
        offline.drive(
            stream.scenario,
            *halves,
            spool,
            stop,
            on_progress,
            screen,
            keep_datagrams=keep_datagrams,
        )


def _read_once(source: Iterable[Picture]) -> tuple[Iterator[Picture], Iterator[Picture]]:
    """Return two iterators over one reading. `itertools.tee` would keep up to 57 pictures that both
    have had."""
    pictures = iter(source)
    queues = deque[Picture](), deque[Picture]()

    def reader(own: deque[Picture]) -> Iterator[Picture]:
        while True:
            if not own:
                if (picture := next(pictures, None)) is None:
                    return
                for queue in queues:
                    queue.append(picture)
            yield own.popleft()

    return reader(queues[0]), reader(queues[1])


class _Screens:
    def __init__(self, *screens: Screen) -> None:
        self._screens = screens

    def begin(self, video: VideoFormat) -> None:
        for screen in self._screens:
            screen.begin(video)

    def append(self, picture: Picture) -> None:
        for screen in self._screens:
            screen.append(picture)

    def close(self) -> None:
        for screen in self._screens:
            screen.close()
