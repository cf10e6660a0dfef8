"""Writes down what a receiver shows, to be scored once the stream no longer needs the host."""

from dataclasses import replace
from pathlib import Path
from typing import Protocol

import numpy as np
from PIL import Image

from ...common.picture import Picture, VideoFormat
from ...common.stopwatch import Stopwatch
from ...common.wire import bonding, messages
from ...receiver.core import Receiver
from ...receiver.decoding.reconstructor import Shown
from ...receiver.interface import Opened
from .journal import Journal
from .picture_file import PictureFile

PICTURES = "received.y4m"


class Screen(Protocol):
    """Takes each picture that is shown."""

    def begin(self, video: VideoFormat) -> None:
        """Take the format of the pictures that follow. It comes anew if a third party's grow."""

    def append(self, picture: Picture) -> None: ...

    def close(self) -> None: ...


class Recorder:
    """Holds a receiver's journal and its pictures' file. A driver shows it each frame."""

    def __init__(self, spool: Path, receiver: Receiver, screen: Screen | None = None) -> None:
        """A `screen` takes the pictures in place of their file. Such a run is wanted whole or not
        at all, so nothing is written through for the sake of a process that may be killed."""
        self._at_once = screen is None
        self._spool = spool
        self._previous: Picture | None = None
        self._third_party: messages.Session | None = None  # with its pictures' latest size
        self._receiver = receiver
        self.journal = Journal(spool, "receiver")
        self._pictures = screen or PictureFile(spool / PICTURES)
        self._stopwatch = Stopwatch()
        self._stopwatch.start()

    def on_datagram(self, now: float, datagram: bytes) -> None:
        """Keep a datagram for a capture file, and for a receiver that ignores the watermark."""
        if content := bonding.content_of(datagram):  # so that several links read as one
            self.journal.add("arrival", (now, content), at_once=False)

    def on_shown(self, shown: Shown, slow: bool = False) -> None:
        stream = self._receiver.transport.stream
        if stream and stream.third_party:
            self._follow_size(stream, shown.picture)
        elif stream and self._previous is None:
            self._note_session(stream.session, third_party=False)
            self._pictures.begin(stream.video)
        self._pictures.append(shown.picture)
        reading, nothing_new = shown.reading, shown.lost_share == 1 or shown.skipped
        estimate = reading.error_rate if reading and reading.is_estimated else None
        self.journal.add(
            "frame",
            {
                "lost_share": shown.lost_share,
                "intact": shown.intact,
                "slow": slow,
                "due": self._receiver.transport.clock.due(shown.frame),
                "repeated": nothing_new and _same(shown.picture, self._previous),
                "stale": shown.stale,
                "skipped": shown.skipped,
                "mark_used": shown.mark_used,
                "mark_pilot_errors": estimate,
            },
            at_once=self._at_once,
        )
        self._previous = shown.picture
        if reading:
            self.journal.add("marker", (shown.frame, np.packbits(reading.bits).tobytes()))
        if shown.damaged and shown.frame == 0:
            np.save(self._spool / "damaged.npy", shown.damaged.to_array())
            if reading and (mark := self._receiver.playback.watermark):
                np.save(self._spool / "extracted.npy", mark.render(reading).to_array())
        if self._at_once:
            self._note_counts()

    def close(self) -> None:
        if self._third_party:  # only now is its size known
            self._note_session(self._third_party, third_party=True)
        self._note_counts()
        self.journal.add("part ms", self._stopwatch.figures())
        self.journal.close()
        self._pictures.close()

    def _follow_size(self, stream: Opened, picture: Picture) -> None:
        if self._previous is None or picture.y.shape != self._previous.y.shape:
            height, width = picture.y.shape
            self._third_party = stream.session.model_copy(update={"width": width, "height": height})
            self._pictures.begin(replace(stream.video, width=width, height=height))

    def _note_session(self, session: messages.Session, *, third_party: bool) -> None:
        self.journal.add("session", messages.pack(session))
        self.journal.add("third party", third_party)

    def _note_counts(self) -> None:
        while self._receiver.transport.late_frames:
            self.journal.add("late", self._receiver.transport.late_frames.pop())
        for completion in self._receiver.transport.take_completions():
            self.journal.add("complete", completion, at_once=False)
        self.journal.add("counts", vars(self._receiver.counts))


def save_png(path: Path, picture: Picture) -> None:
    Image.fromarray(picture.to_array()).save(path)


def _same(picture: Picture, other: Picture | None) -> bool:
    return other is not None and np.array_equal(picture.y, other.y)
