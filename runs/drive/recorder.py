"""Writes down what a receiver shows, to be scored once the stream no longer needs the host."""

from pathlib import Path
from typing import Protocol

import numpy as np
from PIL import Image

from ...common.picture import Picture, VideoFormat
from ...common.wire import messages
from ...receiver.core import Receiver
from ...receiver.decoding.reconstructor import Shown
from .journal import Journal
from .picture_file import PictureFile

PICTURES = "received.y4m"


class Screen(Protocol):
    """Takes each picture that is shown."""

    def begin(self, video: VideoFormat) -> None: ...

    def append(self, picture: Picture) -> None: ...

    def close(self) -> None: ...


class Recorder:
    def __init__(self, spool: Path, receiver: Receiver, screen: Screen | None = None) -> None:
        """A `screen` takes the pictures in place of their file. Such a run is wanted whole or not
        at all, so nothing is written through for the sake of a process that may be killed."""
        self._at_once = screen is None
        self._spool = spool
        self._previous: Picture | None = None
        self._receiver = receiver
        self.journal = Journal(spool, "receiver")
        self._pictures = screen or PictureFile(spool / PICTURES)

    def on_datagram(self, now: float, datagram: bytes) -> None:
        """Kept for a capture file, and to be played again to a receiver that ignores the mark."""
        self.journal.add("arrival", (now, datagram), at_once=False)

    def on_shown(self, shown: Shown, slow: bool = False) -> None:
        if self._previous is None and (stream := self._receiver.transport.stream):
            self.journal.add("session", messages.pack(stream.session))
            self.journal.add("third party", stream.third_party)
            self._pictures.begin(stream.video)
        self._pictures.append(shown.picture)
        reading, nothing_new = shown.reading, shown.lost_share == 1 or shown.skipped
        self.journal.add(
            "frame",
            {
                "lost_share": shown.lost_share,
                "intact": shown.intact,
                "slow": slow,
                "repeated": nothing_new and _same(shown.picture, self._previous),
                "stale": shown.stale,
                "skipped": shown.skipped,
                "mark_used": shown.mark_used,
                "mark_pilot_errors": reading.error_rate if reading else None,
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
        self._note_counts()
        self.journal.close()
        self._pictures.close()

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
