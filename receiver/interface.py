"""Where the receiver's halves meet: `Event`s go to the picture half, and `News` comes back.

Both are plain values, so a driver may run the halves on different threads. The events' order
says what came in time, so the pictures do not depend on how far the picture half lags.
"""

from collections.abc import Sequence
from fractions import Fraction
from typing import NamedTuple

from ..common.codecs.base import Slice
from ..common.picture import VideoFormat
from ..common.settings.scenario import Scenario
from ..common.wire import messages, rtp


class Opened(NamedTuple):
    """The event that offers a stream to the picture half, which gives an `Answer`."""

    scenario: Scenario
    session: messages.Session
    video: VideoFormat
    frames_ahead: int  # later frames that have arrived when a frame is due
    third_party: bool
    codec: str = "h264"  # its name in `CODECS`, unless the scenario has a block codec
    coded: VideoFormat | None = None  # a third party's first pictures, before scaling and turning


class Orientation(NamedTuple):
    """What puts a picture upright: it is turned clockwise, and then flipped left to right."""

    quarter_turns: int = 0
    flipped: bool = False

    @property
    def on_its_side(self) -> bool:
        return self.quarter_turns % 2 == 1


class Skip(NamedTuple):
    """The event that the stream was joined late, at this frame."""

    frame: int


class AccessUnit(NamedTuple):
    """What sequence numbers tell of a frame whose packets name no blocks."""

    timestamp: int
    nals: Sequence[bytes]  # or what its codec has in their place
    lost_before: int  # packets, since the frame before
    lost_share: float  # by packets, for want of a loss map
    extra: bool = False  # it came between two frame times, so it is decoded but not shown
    orientation: Orientation = Orientation()
    overdue: bool = False  # a stall held it up, so a viewer saw a freeze in its time


class Delivery(NamedTuple):
    """The event that brings slices of one frame."""

    frame: int
    slices: Sequence[Slice]
    key: bool
    marked: bool = False
    kind: int = rtp.MEDIA
    in_time: bool = False  # and so not yet counted as late
    whole: AccessUnit | None = None  # set if this is all that will come of the frame


class Payload(NamedTuple):
    """The event that brings one packet of a stream of whole frames."""

    frame: int  # in the order of decoding
    picture: int  # in the order of display
    place: rtp.Place
    key: bool
    referenced: bool
    data: bytes
    in_time: bool  # and so not yet counted as late


class Ended(NamedTuple):
    """The event that a stream of whole frames has this many, so its decoder waits for no more."""

    frames: int


class Gap(NamedTuple):
    """The event that the sender skipped the frames of this description that lie between these
    two."""

    before: int
    after: int


class Due(NamedTuple):
    """The event that has the frames up to this one shown, with whatever has come."""

    frame: int
    last: bool = False


class Answer(NamedTuple):
    """The news of whether the picture half takes the stream that was `Opened`."""

    accepted: bool
    refusal: str | None = None  # for the user, where a setting is the cause


class Progress(NamedTuple):
    """The news that a frame was shown."""

    frame: int
    intact: bool
    watermark_errors: float | None
    fresh: bool  # not a frozen picture


class Missed(NamedTuple):
    """The news that a delivery was in time by the clock, but its frame had been decoded."""

    frame: int


Event = Opened | Skip | Delivery | Payload | Ended | Gap | Due
News = Answer | Progress | Missed


def video_format(session: messages.Session) -> VideoFormat:
    fps = Fraction(*session.fps)
    aspect = Fraction(*session.aspect)
    return VideoFormat(
        session.width, session.height, fps, session.matrix, session.layout, session.still, aspect
    )
