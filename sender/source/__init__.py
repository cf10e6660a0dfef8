"""The source of a scenario: a clip, a still or a series of stills, as its codec can take them."""

import threading
from collections import deque
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from fractions import Fraction
from itertools import chain, islice, repeat
from pathlib import Path
from typing import Protocol

import av
import numpy as np
from av.video.reformatter import VideoReformatter

from ...common.convert import to_yuv420
from ...common.errors import BadInput, BadSetting
from ...common.host import yield_to_other_threads
from ...common.image_series import numbered_files
from ...common.picture import Picture, VideoFormat
from ...common.settings.live import is_live, title
from ...common.settings.scenario import Scenario, SourceSettings
from ...common.text import check_links
from .cadence import FALLBACK_FPS
from .clip import Clip, VideoFile, lossy_codec_of
from .coded import frames as coded_frames
from .coded.file import CodedFile, open_file
from .coded.live import CodedLive
from .coded.reference import open_reference
from .live import Live
from .normalize import BT601
from .samples import locate, sample_still
from .still import open_still, to_picture

_READ_AHEAD = 3  # pictures
_LARGE_READ_AHEAD_PIXELS = 40_000_000  # 19 pictures of 1080p, which outlast a late repair
_LARGE_READS = 4  # that fill that store. Pictures decoded in a row find their references cached


class Source(Protocol):
    """Pictures in one format, which `Stream` codes. Unless it is `Live`, a source can be read any
    number of times, and gives the same pictures."""

    format: VideoFormat
    expected_frames: int  # 0 if that is not known

    @property
    def notes(self) -> Sequence[str]:
        """The changes to the source that a reader of the results should know of."""
        ...

    def __iter__(self) -> Iterator[Picture]: ...


class _Still:
    expected_frames = 1
    notes = ()

    def __init__(self, picture: Picture) -> None:
        self._picture = picture
        height, width = picture.planes[0].shape
        self.format = VideoFormat(width, height, Fraction(1), BT601, picture.layout, still=True)

    def __iter__(self) -> Iterator[Picture]:
        yield self._picture


class Series:
    """Numbered stills as a clip. All take the size of the first."""

    notes = ()

    def __init__(self, files: Sequence[Path], settings: SourceSettings) -> None:
        self._files, self._size = files[: settings.frames], settings.width_and_height
        height, width = next(iter(self)).y.shape
        self._size = width, height
        fps = Fraction(settings.fps).limit_denominator(1001) if settings.fps else FALLBACK_FPS
        self.format, self.expected_frames = VideoFormat(width, height, fps, BT601), len(self._files)

    def __iter__(self) -> Iterator[Picture]:
        return (picture for _, picture in self.timed(BT601))

    def timed(self, matrix: int) -> Iterator[tuple[float | None, Picture]]:
        """Yield the pictures as `Clip.timed` does, with None for each one's time."""
        for path in self._files:
            check_links(path)
            if (image := open_still(path, str(path))) is None:
                raise BadInput(f"{path}: is not a still image")
            yield None, _as_video(to_picture(image, self._size, str(path)), matrix)


class _Lasting:
    """A clip that is cut, or played again and again, to last a time."""

    def __init__(self, clip: Source, settings: SourceSettings) -> None:
        self._clip, self.format = clip, clip.format
        frames = max(round((settings.seconds or 0) * clip.format.fps), 1)
        self.expected_frames = min(frames, settings.frames or frames)

    @property
    def notes(self) -> Sequence[str]:
        return self._clip.notes

    def __iter__(self) -> Iterator[Picture]:
        frames = self.expected_frames
        return islice(chain.from_iterable(repeat(self._clip, frames)), frames)


def open_source(scenario: Scenario) -> Source:
    """Return the pictures that the scenario's results are scored against. Unless its video is
    passed through, they are also those that are coded."""
    settings = scenario.source
    if scenario.sender.passes_through:
        coded = open_coded(scenario)
        return open_reference(settings.reference, coded) if settings.reference else coded
    _check_no_reference(scenario)
    return lasting(_open(scenario), settings)


def open_coded(scenario: Scenario) -> CodedFile:
    """Return a file's video as it was coded, for `passthrough`."""
    settings = scenario.source
    coded_frames.check_settings(settings)
    _check_not_live(settings)
    name = settings.path
    if numbered_files(name) or sample_still(name) or open_still(locate(name), name):
        raise coded_frames.refusal(f"needs coded video, and {name} is a still or a series of them")
    if name.lower().endswith(".yuv"):
        raise coded_frames.refusal(f"needs coded video, and {name} is raw")
    return open_file(settings)


def open_live(
    scenario: Scenario,
    stop: threading.Event | None = None,
    descriptor: int | None = None,
    *,
    low_delay: bool = False,
) -> Live | CodedLive:
    """Open a live source for its pictures, or for its coded video if that is passed through."""
    if scenario.sender.passes_through:
        return CodedLive(scenario.source, stop, descriptor, low_delay=low_delay)
    _check_no_reference(scenario)
    return Live(scenario.source, stop, descriptor, low_delay=low_delay)


def lossy_codec(settings: SourceSettings) -> str | None:
    """Name the codec of a video file, if that is one which loses detail."""
    if is_live(settings.path) or numbered_files(settings.path):
        return None
    with VideoFile(settings).open() as (_, stream):
        return lossy_codec_of(stream)


def _check_no_reference(scenario: Scenario) -> None:
    if scenario.source.reference:
        problem = 'needs sender.codec = "passthrough"; what we code is scored against source.path'
        raise BadSetting("source.reference", problem)


def lasting(source: Source, settings: SourceSettings) -> Source:
    """Cut or loop a clip to last `source.seconds`, if that is set."""
    return _Lasting(source, settings) if settings.seconds and not source.format.still else source


def _check_not_live(settings: SourceSettings) -> None:
    if is_live(settings.path):
        raise BadInput(
            f"{title(settings.path)} is live, and can be read only once; "
            "record it with framemend run, and use the file that it captures"
        )


def _open(scenario: Scenario) -> Source:
    settings = scenario.source
    _check_not_live(settings)
    if files := numbered_files(settings.path):
        return Series(files, settings)
    image = sample_still(settings.path) or open_still(locate(settings.path), settings.path)
    if image is None:
        return Clip(settings)
    picture = to_picture(image, settings.width_and_height, settings.path)
    return _Still(_as_video(picture) if scenario.sender.needs_prediction else picture)


def read_ahead(source: Source) -> Iterator[Picture]:
    """Read the source ahead on a thread, which starts at once. Large pictures leave the cores no
    slack, so more of them are read ahead, and only while nothing else needs the time."""
    pictures, ahead, together, initializer = iter(source), _READ_AHEAD, 1, None
    if (video := source.format).needs_two_cores:
        ahead = max(_LARGE_READ_AHEAD_PIXELS // (video.width * video.height), _READ_AHEAD)
        together, initializer = max(ahead // _LARGE_READS, 1), yield_to_other_threads
    reader = ThreadPoolExecutor(1, initializer=initializer)

    def read() -> deque[Picture]:
        return deque(islice(pictures, together))

    coming = deque(reader.submit(read) for _ in range(ahead // together))

    def in_turn() -> Iterator[Picture]:
        with reader:
            while some := coming.popleft().result():
                coming.append(reader.submit(read))
                while some:
                    yield some.popleft()

    return in_turn()


def _as_video(still: Picture, matrix: int = BT601) -> Picture:
    rgb = np.dstack(still.planes * (3 // len(still.planes)))
    frame = av.VideoFrame.from_ndarray(rgb, format="rgb24")
    return to_yuv420(frame, frame.width, frame.height, VideoReformatter(), matrix=matrix)
