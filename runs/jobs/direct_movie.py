"""A capture's video, coded as its pictures are decoded, so that none of them waits on disk."""

from collections import deque

from ...common.picture import Picture, VideoFormat
from ...receiver.core import Receiver
from ...receiver.decoding.reconstructor import Shown
from ...reports import folder
from ...reports.movie import Movie
from ..drive.picture_file import PictureFile
from ..drive.recorder import PICTURES
from ..output import Claim


class DirectMovie:
    """A `Recorder`'s screen for `receive --pcap`. A still is kept as it is, for its sheet."""

    def __init__(self, claim: Claim, receiver: Receiver) -> None:
        self._claim, self._receiver = claim, receiver
        self._still: PictureFile | None = None
        self._video: VideoFormat | None = None
        self._movie: Movie | None = None
        self._unsure: deque[Shown] = deque()  # shown, but perhaps after the stream's end

    def begin(self, video: VideoFormat) -> None:
        self._video = video
        if video.still:
            self._still = PictureFile(self._claim.scratch / PICTURES)
            self._still.begin(video)

    def append(self, picture: Picture) -> None:
        if self._still:
            self._still.append(picture)

    def on_shown(self, shown: Shown) -> None:
        if not self._still:
            self._unsure.append(shown)
            self._write_what_was_sent()

    def close(self) -> None:
        self._write_what_was_sent()
        for file in filter(None, (self._still, self._movie)):
            file.close()

    def _write_what_was_sent(self) -> None:
        counts = self._receiver.counts
        sent = counts.frames_sent - counts.frames_skipped
        while self._unsure and self._video and (self._movie.frames if self._movie else 0) < sent:
            if self._movie is None:
                path = self._claim.stage / folder.RECEIVED_MOVIE
                self._movie = Movie(path, self._video, [self._receiver.scenario.scheme])
            shown = self._unsure.popleft()
            self._movie.append([shown.picture], [{"psnr_y": None, "lost_share": shown.lost_share}])
