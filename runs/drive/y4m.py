"""YUV4MPEG2 files: raw frames behind a one-line header. A frame cut short is never read."""

from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import BinaryIO

import numpy as np

from ...common.picture import Picture, VideoFormat

_FRAME = b"FRAME\n"


def header(video: VideoFormat) -> bytes:
    """Return a header, which says 4:2:0. Stills in other layouts pass through such a file too, but
    users get them as PNG."""
    fps = f"{video.fps.numerator}:{video.fps.denominator}"
    aspect = f"{video.aspect.numerator}:{video.aspect.denominator}"
    return f"YUV4MPEG2 W{video.width} H{video.height} F{fps} Ip A{aspect} C420mpeg2\n".encode()


def frame_bytes(video: VideoFormat) -> int:
    return len(_FRAME) + sum(
        p.size for p in Picture.flat(video.width, video.height, video.layout).planes
    )


def parts(picture: Picture) -> list[bytes | memoryview]:
    return [_FRAME, *(np.ascontiguousarray(plane).data for plane in picture.planes)]


def append(file: BinaryIO, picture: Picture) -> None:
    file.writelines(parts(picture))


def write(path: Path, video: VideoFormat, pictures: Iterable[Picture]) -> None:
    with path.open("wb") as file:
        file.write(header(video))
        for picture in pictures:
            append(file, picture)


def read(path: Path, video: VideoFormat) -> Iterator[Picture]:
    with path.open("rb") as file:
        file.readline()
        while file.read(len(_FRAME)):
            picture = Picture.flat(video.width, video.height, video.layout)
            if any(file.readinto(plane.data) < plane.size for plane in picture.planes):
                return
            yield picture


def read_one(path: Path, video: VideoFormat, frame: int) -> Picture:
    picture = Picture.flat(video.width, video.height, video.layout)
    with path.open("rb") as file:
        file.seek(_offset(video, frame) + len(_FRAME))
        for plane in picture.planes:
            file.readinto(plane.data)
    return picture


def replace(path: Path, video: VideoFormat, frame: int, picture: Picture) -> None:
    with path.open("r+b") as file:
        file.seek(_offset(video, frame))
        append(file, picture)


def count(path: Path, video: VideoFormat) -> int:
    """Return the number of complete frames in the file."""
    return max(path.stat().st_size - len(header(video)), 0) // frame_bytes(video)


def truncate(path: Path, video: VideoFormat, frames: int) -> None:
    with path.open("r+b") as file:
        file.truncate(_offset(video, frames))


def _offset(video: VideoFormat, frame: int) -> int:
    return len(header(video)) + frame * frame_bytes(video)
