"""A worker's last clip, kept decoded. Its runs would otherwise each decode it twice: to code it,
and to score what came."""

import threading
from collections.abc import Hashable, Iterator
from pathlib import Path

from ...common.image_series import numbered_files
from ...common.picture import Picture
from ...common.settings.scenario import Scenario
from ...sender.source import Source, lasting, open_source
from ..drive import y4m

_MAX_BYTES = 1 << 30  # in each worker: 11 s of 1080p30, or four minutes of CIF

_lock = threading.Lock()  # a cluster's worker may have several threads
_kept: dict[Hashable, Source] = {}


class _Decoded:
    def __init__(self, source: Source) -> None:
        self._pictures = [picture.copy() for picture in source]
        self.format, self.expected_frames = source.format, source.expected_frames
        self.notes = source.notes  # damage is known only once it has been read

    def __iter__(self) -> Iterator[Picture]:
        return iter(self._pictures)


def source_of(scenario: Scenario) -> Source:
    """Open the scenario's source, from memory if it was the last one. A still, or a clip that is
    too large to keep, is opened anew."""
    settings, passes_through = scenario.source, scenario.sender.passes_through
    key = settings, passes_through, _stamps(settings.path), _stamps(settings.reference or "")
    with _lock:
        if key not in _kept:
            _kept.clear()
            source = open_source(scenario)
            if source.format.still:
                return source
            once = source if passes_through else _played_once(scenario, source)
            if once.expected_frames * y4m.frame_bytes(once.format) > _MAX_BYTES:
                return source
            _kept[key] = _Decoded(once) if passes_through else lasting(_Decoded(once), settings)
        return _kept[key]


def _played_once(scenario: Scenario, source: Source) -> Source:
    """Return what to keep of a source: one turn if it is looped, or else all of it."""
    if not scenario.source.seconds:
        return source
    settings = scenario.source.model_copy(update={"seconds": None})
    whole = open_source(scenario.model_copy(update={"source": settings}))
    return min(source, whole, key=lambda each: each.expected_frames)


def _stamps(name: str) -> Hashable:
    """Return the time and size of each of a source's files. A cluster's workers outlive a sweep,
    and the files may have changed since."""
    files = (path for path in numbered_files(name) or [Path(name)] if path.is_file())
    return tuple((path.stat().st_mtime_ns, path.stat().st_size) for path in files)
