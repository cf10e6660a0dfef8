"""The one deadline of a live contest, and what a viewer had on screen by it.

A frame's picture has to be decoded by

    its capture + the path's delay at the start + receiver.delay_ms + receiver.decode_ms

The scenario alone decides that, so it is the same for our schemes and for other programs. Our
encoder's look-ahead is part of the delay. A stream that is passed through was coded before it
reached us, so the time for which its B-frames make a picture wait comes on top.
"""

import math
from collections.abc import Iterator, Sequence
from contextlib import closing
from pathlib import Path

from ...common.picture import Picture
from ...common.settings.links import links_used
from ...common.settings.scenario import Scenario
from ...common.settings.schemes import RIVALS
from ...router.network import Network
from ...sender.source import open_coded
from . import y4m
from .journal import Journal, entries
from .measured import Measured

# `receiver.decode_ms` where another program takes part. Its jitter buffer lets a frame go only as
# the play-out delay ends, and timers, decoding and copying follow. Ours takes as long to conceal.
DECODE_MS = 25.0


def play_out_s(scenario: Scenario) -> float:
    """Return the time from a frame's capture until a receiver stops waiting for its packets.

    Our receiver's clock is set by the quickest link that its sender uses. A rival's deadline goes
    by the quickest of all, as `auto`'s does.
    """
    used = None if scenario.scheme in RIVALS else len(links_used(scenario))
    least_s = min(router.delay_at_start_s() for router in Network(scenario).routers[:used])
    return least_s + scenario.receiver.delay_ms / 1000


def deadline_s(scenario: Scenario) -> float:
    """Return the time from a frame's capture until its picture has to be decoded."""
    if not scenario.sender.passes_through:
        return _decoded_by_s(scenario)
    coded = open_coded(scenario)
    return _decoded_by_s(scenario) + float(coded.facts.reorder / coded.format.fps)


def _decoded_by_s(scenario: Scenario) -> float:
    decode_ms = scenario.receiver.decode_ms
    return play_out_s(scenario) + (DECODE_MS if decode_ms is None else decode_ms) / 1000


def on_screen(ready_s: Sequence[float], frame_s: float, allowed_s: float) -> Iterator[int | None]:
    """Yield the newest frame that was ready at each frame's deadline, or None if none was. The
    times are from the capture of frame 0, and never fall."""
    newest = -1
    for frame in range(len(ready_s)):
        while newest < frame and ready_s[newest + 1] <= frame * frame_s + allowed_s:
            newest += 1
        yield newest if newest >= 0 else None


def enforce(scenario: Scenario, spool: Path) -> None:
    """Replace each picture of one of our own live runs that came too late by the one that was on
    screen."""
    measured = Measured(spool)
    if not (measured.shown and measured.sender) or measured.video.still:
        return
    video, started_at = measured.video, measured.sender.started_at or 0
    ready_s = [at - started_at for at in entries(spool, "receiver", "ready")]
    ready_s = (ready_s + [math.inf] * len(measured.shown))[: len(measured.shown)]
    frame_s = float(1 / video.fps)
    reorder = measured.session.reorder if scenario.sender.passes_through else 0  # it may be live
    screen = list(on_screen(ready_s, frame_s, _decoded_by_s(scenario) + reorder * frame_s))
    missed = [frame for frame, shown in enumerate(screen) if shown != frame]
    grey = Picture.flat(video.width, video.height, video.layout)
    for frame in reversed(missed):  # so that no picture is replaced before it is copied
        shown = screen[frame]
        picture = grey if shown is None else y4m.read_one(measured.pictures_path, video, shown)
        y4m.replace(measured.pictures_path, video, frame, picture)
    with closing(Journal(spool, "screen")) as journal:
        for frame in missed:
            before = screen[frame - 1] if frame else None
            since = measured.shown[_after(before) : _after(screen[frame])]
            is_new = any(not (row["stale"] or row["repeated"]) for row in since)
            journal.add("missed", (frame, is_new), at_once=False)


def _after(frame: int | None) -> int:
    return 0 if frame is None else frame + 1
