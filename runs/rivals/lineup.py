"""Which frame of the clip each of a rival's pictures shows, as `score` would find it."""

from collections.abc import Iterable, Iterator, Sequence
from tempfile import TemporaryFile

import numpy as np

from ...common.errors import FramemendError
from ...common.picture import Picture, Plane
from ...scoring.align import clock, pairing
from ...scoring.align.thumbnails import Thumbnails
from .interface import Testbed


def line_up(
    testbed: Testbed, fed: Sequence[int], timed: Iterable[tuple[float | None, Picture]]
) -> tuple[list[int | None], list[str]]:
    """Return, for each picture, one of the frames that were `fed`, or None if it shows nothing new.
    Also return any warnings."""
    clip = testbed.clip
    video = clip.format
    stamps: list[float | None] = []

    def lumas() -> Iterator[Plane]:
        for stamp, picture in timed:
            stamps.append(stamp)
            yield picture.y

    sent = (np.frombuffer(clip.samples(n), np.uint8, video.width * video.height) for n in fed)
    with TemporaryFile(dir=testbed.scratch) as one, TemporaryFile(dir=testbed.scratch) as other:
        theirs = Thumbnails(one, lumas())
        if not stamps:
            raise FramemendError("it gave no picture")
        ours = Thumbnails(other, (each.reshape(video.height, video.width) for each in sent))
        times = clock.in_frames(stamps, float(video.fps))
        paired = pairing.by_pictures(ours, theirs, times, start=0, on_frame=lambda _: None)
    if paired.unrelated:
        raise FramemendError("its video does not look like the clip")
    shows: list[int | None] = [None] * len(stamps)
    for frame, received, held in zip(
        fed[paired.first :], paired.received, paired.held, strict=False
    ):
        if not held:
            shows[received] = frame
    if not paired.unsure:
        return shows, []
    doubt = f"{paired.unsure / len(stamps):.0%} of its frames could not be paired for certain."
    return shows, [doubt]
