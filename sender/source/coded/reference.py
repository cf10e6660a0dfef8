"""The original that a stream which is passed through is scored against, frame for frame."""

from collections import deque
from collections.abc import Iterable, Iterator, Mapping
from functools import lru_cache
from itertools import chain, count, islice, repeat
from pathlib import Path
from statistics import mean

import cv2
import numpy as np

from ....common.errors import BadInput, BadSetting
from ....common.image_series import numbered_files
from ....common.picture import Picture
from ....common.settings.live import is_live
from ....common.settings.scenario import SourceSettings
from ..clip import Clip
from .file import CodedFile, stamp_of

_KEY = "source.reference"
_SAME_SHAPE = 0.02  # by which two aspect ratios may differ, as when a side is rounded
_SAME_RATE = 0.002  # lets 30 pass for 29.97; the frames are paired in order
_COMPARED = 15  # pictures at a time, to see that the two are in step
_OPENING = 2 * _COMPARED
_MOST_OFFSET = 10
_THUMBNAIL = (64, 48)  # small enough that coding noise averages out
_CLEARLY_BETTER = 0.5  # of the error in step; a still scene gives about 1 at any offset
_UNLIKE_ERROR = 400.0  # 22 dB between thumbnails, which no usable coding of a picture comes near


def as_stream(path: str, stream: CodedFile) -> SourceSettings:
    """Return the settings that give a clip this stream's size and length."""
    video = stream.format
    return SourceSettings(
        path=path,
        size=f"{video.width}x{video.height}",
        fps=float(video.fps) if _is_raw(path) else None,
        frames=stream.turn_frames or stream.expected_frames,
    )


def open_reference(path: str, stream: CodedFile) -> "Reference":
    """Open the original of a stream. The last few are kept, since opening compares the two."""
    return _opened(path, stream, Path(path).is_file() and stamp_of(Path(path)))


@lru_cache(maxsize=4)
def _opened(path: str, stream: CodedFile, _stamp: object) -> "Reference":
    return Reference(path, stream)


class Reference:
    """A `Source` of the original's pictures, in the stream's size. It refuses an
    original that does not show the same pictures at the same times."""

    def __init__(self, path: str, stream: CodedFile) -> None:
        self.format, self.expected_frames = stream.format, stream.expected_frames
        self._stream, self._name = stream, path
        self._check_stream()
        settings = as_stream(path, stream)
        self._turn = settings.frames or 0
        try:
            self._clip = Clip(settings)
            own = self._clip if _is_raw(path) else Clip(SourceSettings(path=path))
        except BadSetting as error:
            raise BadSetting(_KEY, error.problem) from None
        except BadInput as error:
            raise BadSetting(_KEY, f"= {error}") from None
        self._notes = list(self._differences(own))
        # Two of one length that begin alike have lost no frame on the way.
        self._check_in_step(_OPENING if own.expected_frames == self._turn else self._turn)

    @property
    def notes(self) -> list[str]:
        own = [note.replace("The source", "The reference") for note in self._clip.notes]
        return [*self._stream.notes, *own, *self._notes]

    def __iter__(self) -> Iterator[Picture]:
        frames = self.expected_frames
        return islice(chain.from_iterable(map(self._one_turn, repeat(self._clip))), frames)

    def _one_turn(self, clip: Clip) -> Iterator[Picture]:
        given = 0
        for picture in clip:
            given += 1
            yield picture
        if given < self._turn:
            raise self._too_short(given)

    def _too_short(self, frames: int) -> BadSetting:
        return BadSetting(
            _KEY,
            f'= "{self._name}" has {frames} frames, and the stream has '
            f"{self._turn}; set source.frames = {frames}",
        )

    def _check_stream(self) -> None:
        stream = self._stream
        if is_live(self._name) or numbered_files(self._name):
            raise BadSetting(_KEY, "must be a video file")
        if stream.kept_as_coded:
            problem = f"cannot be matched with a stream that is {stream.kept_as_coded[0]}"
            raise BadSetting(_KEY, f"{problem}; leave it out")
        if stream.before_key or stream.hidden:
            why = "has frames hidden by an edit list" if stream.hidden else "has no key frame first"
            raise BadSetting(_KEY, f"cannot be matched with a stream that {why}; leave it out")

    def _differences(self, own: Clip) -> Iterator[str]:
        """Describe how the original was fitted to the stream. Raises where it cannot be."""
        ours, theirs = self.format, own.format
        sizes = f"{theirs.width}x{theirs.height}", f"{ours.width}x{ours.height}"
        if sizes[0] != sizes[1]:
            shapes = [each.width * each.aspect / each.height for each in (ours, theirs)]
            if abs(shapes[0] / shapes[1] - 1) > _SAME_SHAPE:
                problem = f"is {sizes[0]}, another shape than the stream's {sizes[1]}"
                raise BadSetting(_KEY, f'= "{self._name}" {problem}; crop or pad it alike')
            yield f"The reference was scaled from {sizes[0]} to the stream's {sizes[1]}."
        if abs(theirs.fps / ours.fps - 1) > _SAME_RATE:
            raise BadSetting(
                _KEY,
                f'= "{self._name}" has {float(theirs.fps):.4g} fps, and the stream '
                f"{float(ours.fps):.4g}; give it the frames that the encoder was given",
            )
        if self._clip.expected_frames < self._turn:
            raise self._too_short(self._clip.expected_frames)

    def _check_in_step(self, frames: int) -> None:
        sent = _thumbnails(islice(self._stream, min(frames, self._turn)))
        true = enumerate(_thumbnails(self._clip))
        near: deque[tuple[int, np.ndarray]] = deque(maxlen=_COMPARED + 2 * _MOST_OFFSET)
        near += islice(true, _MOST_OFFSET)
        for first in count(0, _COMPARED):
            if not (some := dict(enumerate(islice(sent, _COMPARED), first))):
                return
            near += islice(true, _COMPARED)
            errors = _errors_by_offset(some, dict(near))
            best, own = min(errors, key=errors.__getitem__, default=0), errors.get(0, 0.0)
            if errors.get(best, 0) < min(_CLEARLY_BETTER * own, _UNLIKE_ERROR):
                shown = first + len(some) // 2
                problem = f"the stream's frame {shown} shows its frame {shown + best}"
                raise BadSetting(_KEY, f'= "{self._name}" is out of step: {problem}')
            if own > _UNLIKE_ERROR:
                problem = f"does not show the stream's pictures, from frame {first}"
                raise BadSetting(_KEY, f'= "{self._name}" {problem}')


def _errors_by_offset(
    sent: Mapping[int, np.ndarray], true: Mapping[int, np.ndarray]
) -> dict[int, float]:
    """Return the mean squared error at each offset that pairs most of the `sent` pictures."""
    errors = {}
    for offset in range(-_MOST_OFFSET, _MOST_OFFSET + 1):
        pairs = [(each, true[n + offset]) for n, each in sent.items() if n + offset in true]
        if 2 * len(pairs) > len(sent):
            errors[offset] = mean(float(np.mean((a - b) ** 2)) for a, b in pairs)
    return errors


def _is_raw(path: str) -> bool:
    return path.lower().endswith(".yuv")


def _thumbnails(pictures: Iterable[Picture]) -> Iterator[np.ndarray]:
    for picture in pictures:
        yield cv2.resize(picture.y, _THUMBNAIL, interpolation=cv2.INTER_AREA).astype(np.float32)
