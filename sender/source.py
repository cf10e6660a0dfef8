"""The source of a scenario: a clip or a still, as pictures that its codec can take."""

from collections import deque
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from fractions import Fraction
from typing import Protocol

import av
from av.video.reformatter import VideoReformatter

from ..common.convert import to_yuv420
from ..common.picture import Picture, VideoFormat
from ..common.settings import Scenario
from .clip import BT601, Clip
from .samples import locate, sample_still
from .still import open_still, to_picture

_READ_AHEAD = 3


class Source(Protocol):
    """Can be read any number of times, and gives the same pictures each time."""

    format: VideoFormat
    expected_frames: int
    unreadable_packets: int

    def __iter__(self) -> Iterator[Picture]: ...


class _Still:
    def __init__(self, picture: Picture) -> None:
        self._picture = picture
        height, width = picture.planes[0].shape
        self.format = VideoFormat(width, height, Fraction(1), BT601, picture.layout, still=True)
        self.expected_frames = 1
        self.unreadable_packets = 0

    def __iter__(self) -> Iterator[Picture]:
        yield self._picture


def open_source(scenario: Scenario) -> Source:
    settings = scenario.source
    image = sample_still(settings.path) or open_still(locate(settings.path), settings.path)
    if image is None:
        return Clip(settings)
    picture = to_picture(image, settings.width_and_height, settings.path)
    if scenario.sender.needs_h264:
        kind = "gray" if picture.layout == "grey" else "rgb24"
        frame = av.VideoFrame.from_ndarray(picture.to_array(), format=kind).reformat(format="rgb24")
        picture = to_yuv420(frame, frame.width, frame.height, VideoReformatter()).copy()
    return _Still(picture)


def read_ahead(source: Source) -> Iterator[Picture]:
    pictures = iter(source)
    with ThreadPoolExecutor(1) as reader:
        coming = deque(reader.submit(next, pictures, None) for _ in range(_READ_AHEAD))
        while picture := coming.popleft().result():
            coming.append(reader.submit(next, pictures, None))
            yield picture
