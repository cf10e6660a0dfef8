"""What `score` is given: a video, raw frames, images, or the folder of a `receive`."""

import json
from collections.abc import Iterable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

from ...common.errors import BadInput
from ...common.image_series import numbered_files
from ...common.picture import Picture, VideoFormat
from ...common.scenario_files import formats, inputs
from ...common.settings.layers import changed, flatten
from ...common.settings.scenario import Scenario
from ...common.text import check_links
from ...reports import folder, ownership
from ...sender.source import Series, Source, open_source
from ...sender.source.clip import Clip

_AS_STORED = dict.fromkeys(("source.size", "source.fps", "source.frames", "source.seconds"))
_AS_STORED |= dict.fromkeys(("source.reference", "sender.codec"))


class StoredResults:
    """A receiver's own results, if the path is its folder or the video in that."""

    def __init__(self, path: Path) -> None:
        self.report, self.rows, self.video = dict[str, Any](), list[dict[str, Any]](), path
        self.digests = dict[str, str]()  # of the files that the stored scenario names
        check_links(path)
        if path.is_dir() and ((path / folder.REPORT).exists() or not numbered_files(str(path))):
            self._read(path)
        elif not (path.is_file() or numbered_files(str(path))):
            raise BadInput(f"{path} does not exist")
        elif path.name == folder.RECEIVED:  # the report beside it says how its frames are numbered
            with suppress(BadInput):
                self._read(path.parent)
        is_ours = path in ownership.own_files(path.parent)
        if is_ours and path.name in (folder.MOVIE, folder.RECEIVED_MOVIE):
            raise BadInput(
                f"{path}: is captioned and compressed again, so it is only for watching; "
                "score the folder of a receive --lossless"
            )

    @property
    def files(self) -> list[Path]:
        """The files that scoring it reads."""
        beside = (folder.REPORT, folder.TABLE) if self.report else ()
        return [*inputs.members(str(self.video)), *(self.video.parent / name for name in beside)]

    @property
    def is_ours(self) -> bool:
        """Whether our sender numbered the frames, and so may have scaled them."""
        return bool(self.report) and not self.report.get(
            "third_party", not self.report.get("wire_bytes")
        )

    def _read(self, home: Path) -> None:
        try:
            self.report = json.loads((home / folder.REPORT).read_bytes())
            if "runs" in self.report:
                first = home / next(iter(self.report["runs"]), "SCHEME")
                raise BadInput(f"{home} holds a comparison; name one scheme's folder, as {first}")
            rows = folder.read_csv(home / folder.TABLE)
            self.rows = [{k: json.loads(v) if v else None for k, v in r.items()} for r in rows]
            keys = inputs.with_absolute_paths(flatten(self.report["scenario"]), home.absolute())
            self.report["scenario"] = formats.without_secrets(keys)
            named = self.report.get("inputs", {}).items()
            self.digests = {str(home.absolute() / name): content for name, content in named}
        except (OSError, ValueError, LookupError) as error:
            raise BadInput(f"{home} holds no receiver's results: {error}") from None
        for name in (folder.RECEIVED, folder.RECEIVED_STILL):
            if (home / name).is_file():
                self.video = home / name
                return
        raise BadInput(f"{home} holds no {folder.RECEIVED}; receive with --lossless to keep it")


def as_stored(path: Path, scenario: Scenario, raw_size: str) -> Source:
    size = raw_size if path.suffix.lower() == ".yuv" else None
    return open_source(
        changed(scenario, _AS_STORED | {"source.path": str(path), "source.size": size})
    )


class ReceivedVideo:
    """A received video's frames as they are stored, in the source's size and matrix."""

    def __init__(self, path: Path, stored: Source, scenario: Scenario, like: VideoFormat) -> None:
        self.video, self._source = like, stored
        if not isinstance(stored, Clip):
            size = {"source.path": str(path), "source.size": f"{like.width}x{like.height}"}
            resized = (like.width, like.height) != (stored.format.width, stored.format.height)
            self._source = open_source(changed(scenario, _AS_STORED | size)) if resized else stored
        self.shown: list[int] = []  # the frames that `pictures` gives, once they are paired

    def timed(self) -> Iterator[tuple[float | None, Picture]]:
        if isinstance(self._source, Clip):
            return self._source.timed(self.video)
        if isinstance(self._source, Series):
            return self._source.timed(self.video.matrix)
        return ((None, picture) for picture in self._source)

    def pictures(self) -> Iterator[Picture]:
        return self.pictures_at(self.shown)

    def pictures_at(self, frames: Iterable[int]) -> Iterator[Picture]:
        return frames_at((picture for _, picture in self.timed()), frames)

    def stage(self, name: str) -> Picture | None:
        return None


def frames_at(video: Iterable[Picture], frames: Iterable[int]) -> Iterator[Picture]:
    """Yield the pictures of these frames, whose numbers may repeat but never fall."""
    pictures, number, picture = iter(video), -1, None
    for wanted in frames:
        while number < wanted:
            number, picture = number + 1, next(pictures)
        assert picture
        yield picture
