"""The original that a stream which is passed through is scored against, frame for frame."""

from collections.abc import Iterable, Iterator
from itertools import chain, islice, repeat
from statistics import mean

import cv2
import numpy as np

from ....common.errors import BadInput, BadSetting
from ....common.image_series import numbered_files
from ....common.picture import Picture
from ....common.settings.live import is_live
from ....common.settings.scenario import SourceSettings
from ..clip import Clip
from .file import CodedFile

_KEY = "source.reference"
_SAME_SHAPE = 0.02  # by which two aspect ratios may differ, as when a side is rounded
_COMPARED = 30  # pictures, to see that the two are in step
_MOST_OFFSET = 10
_THUMBNAIL = (64, 48)  # small enough that coding noise averages out
_CLEARLY_BETTER = 0.5  # of the error in step; a still scene gives about 1 at any offset
_UNLIKE_ERROR = 400.0  # 22 dB between thumbnails, which no usable coding of a picture comes near


def as_stream(path: str, stream: CodedFile) -> SourceSettings:
    """Return the settings that give a clip this stream's size, rate and length."""
    video = stream.format
    return SourceSettings(
        path=path,
        size=f"{video.width}x{video.height}",
        fps=float(video.fps),
        frames=stream.turn_frames or stream.expected_frames,
    )


class Reference:
    """A `Source` of the original's pictures, in the stream's size and at its rate. It refuses an
    original that does not show the same pictures at the same times."""

    def __init__(self, path: str, stream: CodedFile) -> None:
        self.format, self.expected_frames = stream.format, stream.expected_frames
        self._stream, self._name = stream, path
        self._check_stream()
        settings = as_stream(path, stream)
        self._turn = settings.frames or 0
        try:
            self._clip = Clip(settings)
            own = self._clip if path.lower().endswith(".yuv") else Clip(SourceSettings(path=path))
        except BadSetting as error:
            raise BadSetting(_KEY, error.problem) from None
        except BadInput as error:
            raise BadSetting(_KEY, f"= {error}") from None
        self._notes = list(self._differences(own))
        self._check_in_step()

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
            f'= "{self._name}" has {frames} frames at the stream\'s rate, and the stream has '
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
        if self._clip.expected_frames < self._turn:
            raise self._too_short(self._clip.expected_frames)
        if theirs.fps != ours.fps:
            yield (
                f"The reference's frames were dropped or repeated from {float(theirs.fps):.4g} to "
                f"the stream's {float(ours.fps):.4g} fps."
            )

    def _check_in_step(self) -> None:
        sent, true = _thumbnails(self._stream), _thumbnails(self._clip)
        frames = min(len(sent), len(true))

        def error(offset: int) -> float:
            shared = range(max(-offset, 0), frames - max(offset, 0))
            return mean(float(np.mean((sent[n] - true[n + offset]) ** 2)) for n in shared)

        most = min(_MOST_OFFSET, frames // 3)
        best = min(range(-most, most + 1), key=error)
        if error(best) < _CLEARLY_BETTER * error(0) and error(best) < _UNLIKE_ERROR:
            raise BadSetting(
                _KEY,
                f'= "{self._name}" is out of step: the stream\'s frame {most} shows its frame '
                f"{most + best}; cut the two to begin alike",
            )
        if error(0) > _UNLIKE_ERROR:
            raise BadSetting(_KEY, f'= "{self._name}" does not begin with the stream\'s pictures')


def _thumbnails(pictures: Iterable[Picture]) -> list[np.ndarray]:
    return [
        cv2.resize(picture.y, _THUMBNAIL, interpolation=cv2.INTER_AREA).astype(np.float32)
        for picture in islice(pictures, _COMPARED)
    ]
