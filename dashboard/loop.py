"""The demo's clip: held in memory, and played round and round."""

from collections.abc import Iterator
from itertools import count
from typing import Any

from ..common.errors import BadInput
from ..common.picture import Picture, VideoFormat
from ..common.settings.layers import changed
from ..common.settings.scenario import Scenario
from ..sender.source import open_source

# So that two streams run at once on a laptop. source.size and source.fps override them.
_MAX_WIDTH = 640
_MAX_PIXELS = 640 * 360
MAX_FPS = 30
_MAX_BYTES = 150 << 20  # of pictures in memory; a longer clip is cut
_ENDLESS = 1 << 40


def fit(video: VideoFormat) -> tuple[int, int]:
    width, height = video.width, video.height
    shrink = min(_MAX_WIDTH / width, (_MAX_PIXELS / (width * height)) ** 0.5)
    if shrink >= 1:
        return width, height
    return max(2, 2 * round(width * shrink / 2)), max(2, 2 * round(height * shrink / 2))


def fitted(scenario: Scenario) -> Scenario:
    """Return the scenario with its clip made small enough for two streams at once on a laptop."""
    video = open_source(changed(scenario, {"source.frames": 1})).format
    if video.still:
        raise BadInput("the demo needs a clip; for a still, use framemend compare")
    values: dict[str, Any] = {"source.seconds": None}  # the demo loops the clip itself
    width, height = (video.width, video.height) if scenario.source.size else fit(video)
    if (width, height) != (video.width, video.height):
        values["source.size"] = f"{width}x{height}"
    if video.fps > MAX_FPS and not scenario.source.fps:
        values["source.fps"] = MAX_FPS
    fitting = max(_MAX_BYTES // (width * height * 3 // 2), 1)
    return changed(
        scenario, values | {"source.frames": min(scenario.source.frames or fitting, fitting)}
    )


class Loop:
    """Holds a clip in memory, as a source without an end. The sender codes from one, and `Show`
    scores against another."""

    expected_frames = _ENDLESS
    notes = ()

    def __init__(self, scenario: Scenario) -> None:
        source = open_source(scenario)
        self.format = source.format
        self.settings = scenario.source
        self.start = 0  # the clip's frame that is sent as frame 0
        self._pictures = list(source)

    def __getitem__(self, frame: int) -> Picture:
        return self._pictures[(self.start + frame) % len(self._pictures)]

    def __iter__(self) -> Iterator[Picture]:
        start, pictures = self.start, self._pictures
        return (pictures[frame % len(pictures)] for frame in count(start))
