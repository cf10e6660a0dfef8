"""A capture's video, coded as its pictures are decoded, so that none of them waits on disk."""

import shutil
from collections import deque

from ...common.picture import Picture, VideoFormat
from ...receiver.core import Receiver
from ...receiver.decoding.canvas import Canvas
from ...receiver.decoding.reconstructor import Shown
from ...reports import folder
from ...reports.movie import Movie
from ..drive.picture_file import PictureFile
from ..drive.recorder import PICTURES
from ..output import Claim


class DirectMovie:
    """A `Recorder`'s screen for `receive --pcap`, and for any `receive` whose video is not wanted.
    A still is kept as it is, for its sheet. If the pictures grow, the movie so far is coded again
    in the new size."""

    def __init__(self, claim: Claim, receiver: Receiver, *, is_wanted: bool) -> None:
        self._claim, self._receiver, self._is_wanted = claim, receiver, is_wanted
        self._path = claim.scratch / "0.mp4"  # of the movie, until it is finished
        self._still: PictureFile | None = None
        self._video: VideoFormat | None = None
        self._movie: Movie | None = None
        self._movie_video: VideoFormat | None = None  # that the movie was made for
        self._lost_shares: list[float] = []  # of the movie's frames, for their captions
        self._unsure: deque[tuple[Shown, VideoFormat]] = deque()  # perhaps after the stream's end

    def begin(self, video: VideoFormat) -> None:
        self._video = video
        if video.still:
            self._still = PictureFile(self._claim.scratch / PICTURES)
            self._still.begin(video)

    def append(self, picture: Picture) -> None:
        if self._still:
            self._still.append(picture)

    def on_shown(self, shown: Shown) -> None:
        if self._is_wanted and self._video and not self._still:
            self._unsure.append((shown, self._video))
            self._write_what_was_sent()

    def close(self) -> None:
        self._write_what_was_sent()
        if self._still:
            self._still.close()
        if self._movie:
            self._movie.close()
            self._movie.write_poster(self._claim.stage / folder.POSTER)
            shutil.move(self._path, self._claim.stage / folder.RECEIVED_MOVIE)

    def _write_what_was_sent(self) -> None:
        counts = self._receiver.counts
        sent = counts.frames_sent - counts.frames_skipped
        while self._unsure and len(self._lost_shares) < sent:
            shown, video = self._unsure.popleft()
            if self._movie is None or video != self._movie_video:
                self._movie = self._movie_for(video)
            _append(self._movie, shown.picture, shown.lost_share)
            self._lost_shares.append(shown.lost_share)

    def _movie_for(self, video: VideoFormat) -> Movie:
        """Begin a movie in this format, with the frames of any before it."""
        earlier, earlier_path = self._movie, self._path
        self._path = self._claim.scratch / f"{len(self._lost_shares)}.mp4"
        self._movie_video = video
        movie = Movie(self._path, video, [self._receiver.scenario.scheme])
        if earlier:
            earlier.close()
            canvas = Canvas(video, grows=False)
            for picture, lost_share in zip(earlier.read_back(), self._lost_shares, strict=True):
                _append(movie, canvas.fit(picture), lost_share)
            earlier_path.unlink()
        return movie


def _append(movie: Movie, picture: Picture, lost_share: float) -> None:
    movie.append([picture], [{"psnr_y": None, "lost_share": lost_share}])
