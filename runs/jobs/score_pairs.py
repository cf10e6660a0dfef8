"""Pairs a received video's frames with its source's, and scores the pairs.

The pairing is known only once both videos have been read. Mostly it is what the timestamps say, so
those pairs are scored during that reading. Only if others are wanted are the videos read again.
"""

from collections.abc import Iterator, Sequence
from pathlib import Path
from tempfile import TemporaryFile
from typing import NamedTuple

from ...common.picture import Picture
from ...scoring import scores
from ...scoring.align import clock, pairing
from ...scoring.align.thumbnails import Thumbnails
from ...scoring.align.timeline import Pairing
from ...scoring.scores import Moment, Row
from ...sender.source import Source, read_ahead
from ..outcome import Audience
from .score_input import ReceivedVideo, frames_at

_LEAST_DOUBTS = 10  # so that a few damaged or still frames at the start do not end the guessing


class _Pair(NamedTuple):
    source_frame: int
    received_frame: int


class _Received(NamedTuple):
    frame: int
    shows: int  # the source frame that its time suggests
    picture: Picture


class _Check:
    """Holds both videos' thumbnails, and whether they bear the timestamps out so far."""

    def __init__(self, source: Thumbnails, received: Thumbnails) -> None:
        self.source, self.received = source, received
        self._doubts = self._agreements = 0

    @property
    def has_failed(self) -> bool:
        return self._doubts > max(self._agreements, _LEAST_DOUBTS)

    def look_at(self, pair: _Pair) -> None:
        """Count whether a received picture is more like a neighbour of its source frame."""
        picture, frame = self.received.get(pair.received_frame), pair.source_frame
        before, own, after = (self.source.error(frame + n, picture) for n in (-1, 0, 1))
        if min(before, after) < own:
            self._doubts += 1
        else:
            self._agreements += 1


class ScoredPairs:
    """Holds the scores of the pairs of frames that have been tried. `score` calls `align`, and
    then `score_rows`."""

    def __init__(self, source: Source, received: ReceivedVideo, audience: Audience) -> None:
        self._source, self._received, self._audience = source, received, audience
        self._fps = float(source.format.fps)
        self.seconds: list[float | None] = []  # each received frame's timestamp
        self._scores: dict[_Pair, Row] = {}
        self._worst: tuple[_Pair, Picture, Picture] | None = None

    def align(self, scratch: Path, *, offset: int | None, in_order: bool, overlap: bool) -> Pairing:
        if in_order:
            frames = self._read(offset or 0, by_time=False, overlap=True)
            return pairing.in_order(frames, len(self.seconds), offset or 0)
        if offset is not None:
            frames = self._read(offset, by_time=True, overlap=overlap)
            times = clock.in_frames(self.seconds, self._fps)
            return pairing.by_timestamps(frames, times, offset, overlap=overlap)
        with TemporaryFile(dir=scratch) as one, TemporaryFile(dir=scratch) as other:
            check = _Check(Thumbnails(one), Thumbnails(other))
            frames = self._read(None, by_time=True, overlap=overlap, check=check)
            times = clock.in_frames(self.seconds, self._fps)
            return pairing.by_pictures(
                check.source,
                check.received,
                times,
                start=self._start(frames - times[-1]),
                on_frame=self._audience.meter("aligning", len(times)),
                overlap=overlap,
            )

    def score_rows(self, rows: Sequence[Row]) -> Moment | None:
        """Give each row its pair's scores. Return the worst of those whose pictures were kept."""
        pairs = [_Pair(row["source_frame"], row["received_frame"]) for row in rows]
        if self._worst and self._worst[0] not in pairs:
            self._worst = None
        if lacking := [pair for pair in pairs if pair not in self._scores]:
            self._read_again(lacking)
        for row, pair in zip(rows, pairs, strict=True):
            row.update(self._scores[pair])
        if not self._worst:
            return None
        pair, reference, picture = self._worst
        return Moment(pairs.index(pair), reference, picture)

    def _start(self, latest: float) -> int:
        """Return the source frame that the first timestamp suggests, if it is on the source's
        clock, and else 0."""
        start = round((self.seconds[0] or 0) * self._fps)
        return start if 0 < start <= latest else 0

    def _read(
        self, offset: int | None, *, by_time: bool, overlap: bool, check: _Check | None = None
    ) -> int:
        """Read both videos side by side, score each source frame against the picture that would be
        on screen by this `offset`, and return the number of source frames."""
        coming = self._timed(offset, by_time, check)
        on_screen, upcoming = None, next(coming, None)
        frames, fresh = 0, None
        for frame, reference in enumerate(read_ahead(self._source)):
            if check:
                check.source.add(reference.y)
                if fresh:
                    check.look_at(fresh)
            while upcoming and upcoming.shows <= frame:
                on_screen, upcoming = upcoming, next(coming, None)
            is_new = bool(on_screen and on_screen.shows == frame)
            is_wanted = (is_new or upcoming or not overlap) and not (check and check.has_failed)
            if on_screen and is_wanted:
                self._score(_Pair(frame, on_screen.frame), reference, on_screen.picture)
            fresh = _Pair(frame, on_screen.frame) if on_screen and is_new and frame else None
            frames += 1
            self._audience.progress("scoring", frames, max(self._source.expected_frames, frames))
        for _ in coming:
            pass
        return frames

    def _timed(
        self, offset: int | None, by_time: bool, check: _Check | None
    ) -> Iterator[_Received]:
        for frame, (at, picture) in enumerate(self._received.timed()):
            self.seconds.append(at)
            if check:
                check.received.add(picture.y)
            if offset is None:
                offset = -self._start(self._source.expected_frames)
            slot, first = frame, self.seconds[0]
            if by_time and at is not None and first is not None:
                slot = round((at - first) * self._fps)
            yield _Received(frame, slot - offset, picture)

    def _read_again(self, pairs: Sequence[_Pair]) -> None:
        """Score these pairs, which are in the order of both videos."""
        meter = self._audience.meter("scoring, lined up", len(pairs))
        references = frames_at(self._source, [pair.source_frame for pair in pairs])
        pictures = self._received.pictures_at([pair.received_frame for pair in pairs])
        for done, each in enumerate(zip(pairs, references, pictures, strict=True), start=1):
            self._score(*each)
            meter(done)

    def _score(self, pair: _Pair, reference: Picture, picture: Picture) -> None:
        row = self._scores[pair] = scores.of_picture(reference, picture)
        if not self._worst or row["psnr_y"] < self._scores[self._worst[0]]["psnr_y"]:
            self._worst = pair, reference, picture
