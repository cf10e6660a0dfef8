"""What the processes of a run wrote down, read back from their spool folder."""

from collections.abc import Iterator
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

from ...common.picture import Picture
from ...common.wire import messages
from ...receiver.interface import video_format
from ...receiver.transport.counts import ReceiverCounts
from ...router.counts import RouterCounts
from ...router.meter import LinkRow
from ...sender.transport.counts import SenderCounts
from . import y4m
from .journal import entries, latest
from .recorder import PICTURES


class Measured:
    """Holds what a run's processes wrote down, for its report and its files. `sender` and `router`
    are None where only the receiver ran here."""

    def __init__(self, spool: Path) -> None:
        self.spool = spool
        self.pictures_path = spool / PICTURES
        last = {role: latest(spool, role) for role in ("sender", "router", "receiver")}
        sender, router = last["sender"].get("counts"), last["router"].get("counts")
        self.sender = SenderCounts(**sender) if sender else None
        self.router = RouterCounts(**router) if router else None
        self.receiver = ReceiverCounts(**last["receiver"].get("counts", {}))
        self.sent: list[dict[str, Any]] = sorted(
            entries(spool, "sender", "frame"), key=lambda row: row["frame"]
        )
        frames = (
            self.sender.frames
            if self.sender
            else self.receiver.frames_sent - self.receiver.frames_skipped
        )
        self.shown: list[dict[str, Any]] = list(islice(entries(spool, "receiver", "frame"), frames))
        self.losses: str | None = last["router"].get("losses")
        self.rival: dict[str, Any] | None = last["router"].get("rival")
        times = ((role, each.get("cpu")) for role, each in last.items())
        self.cpu_s: dict[str, float] = {role: round(s, 2) for role, s in times if s is not None}
        self.part_ms: dict[str, dict[str, float]] | None = last["receiver"].get("part ms")
        self.with_late_packets = set(entries(spool, "receiver", "late"))
        self.third_party = bool(last["receiver"].get("third party"))
        if self.shown:
            session = messages.parse(next(entries(spool, "receiver", "session")))
            assert isinstance(session, messages.Session)
            self.session, self.video = session, video_format(session)
        if self.shown and self.pictures_path.exists():
            # A receiver that was killed may have noted frames that it had not yet written.
            del self.shown[y4m.count(self.pictures_path, self.video) :]
        # Frames that `deadline.enforce` replaced, each with whether the picture there is a new one.
        self.missed: dict[int, bool] = dict(entries(spool, "screen", "missed"))
        for frame, is_new in self.missed.items():
            held = {"repeated": not is_new, "stale": not is_new}
            self.shown[frame] |= held | {"lost_share": 1.0, "intact": False}

    def pictures(self) -> Iterator[Picture]:
        """Yield the pictures that were shown, if they were kept."""
        if not self.pictures_path.exists():
            return iter(())
        return islice(y4m.read(self.pictures_path, self.video), len(self.shown))

    def stage(self, name: str) -> Picture | None:
        """Return a still as it was `damaged`, or the watermark that was `extracted` from it."""
        path = self.spool / f"{name}.npy"
        try:
            return Picture.from_array(np.load(path))
        except (FileNotFoundError, ValueError, EOFError):  # none, or a killed receiver's half
            return None

    def link(self) -> Iterator[LinkRow]:
        return (LinkRow(**row) for row in entries(self.spool, "router", "link"))

    def completions(self) -> Iterator[tuple[int, float]]:
        """Yield frame numbers, each with a time at which all of that frame had come."""
        return entries(self.spool, "receiver", "complete")

    def markers(self) -> Iterator[tuple[int, bytes]]:
        """Yield frame numbers, each with the packed bits that were read from that frame."""
        return entries(self.spool, "receiver", "marker")

    def arrivals(self) -> Iterator[tuple[float, bytes]]:
        return entries(self.spool, "receiver", "arrival")
