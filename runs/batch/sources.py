"""Clips, decoded once for all the workers of a host. Each run would otherwise decode its clip
twice: to code it, and to score what came."""

import pickle
import threading
from collections.abc import Hashable, Iterator
from functools import partial
from pathlib import Path

import numpy as np

from ...common.image_series import numbered_files
from ...common.picture import Picture
from ...common.settings.scenario import Scenario
from ...sender.coding.history import KeptPicture, name_of
from ...sender.source import Source, lasting, open_source
from . import pool
from .pool import Shared
from .shared_file import CAN_SHARE, Place

_CLIPS_OPEN = 2  # an advice's clip, and its small stand-in
_TAIL_BYTES = 1 << 16  # after the pictures, for the source's few notes

_lock = threading.Lock()  # a cluster's worker may have several threads
_last: dict[Hashable, Source] = {}


class _Decoded:
    """A clip in the workers' shared file. Its pictures are read one at a time, so a worker's memory
    does not grow with its length."""

    def __init__(self, source: Source, name: bytes, shared: Shared, place: Place) -> None:
        self.format, self.expected_frames = source.format, source.expected_frames
        self._name, self._shared, self._place = name, shared, place
        flat = _flat(source)
        self._shapes = [plane.shape for plane in flat.planes]
        self._ends = np.cumsum([plane.size for plane in flat.planes]).tolist()
        tail = memoryview(bytearray(_TAIL_BYTES))
        shared.clips.read_into(tail, place.offset + place.size - _TAIL_BYTES)
        self.notes = pickle.loads(tail)
        self._frames = (place.size - _TAIL_BYTES) // self._ends[-1]

    def __iter__(self) -> Iterator[Picture]:
        return map(self._picture, range(self._frames))

    def _picture(self, number: int) -> Picture:
        samples = np.empty(self._ends[-1], np.uint8)
        self._shared.clips.read_into(samples.data, self._place.offset + number * samples.size)
        spans = zip([0, *self._ends], self._ends, self._shapes, strict=False)
        return KeptPicture(
            tuple(samples[start:end].reshape(shape) for start, end, shape in spans),
            self.format.layout,
            name=b"%b %d" % (self._name, number),
            memory=self._shared.encodes,
            again=partial(self._picture, number),
        )


def source_of(scenario: Scenario) -> Source:
    """Open the scenario's source from the shared file, and put it there if it is new. A still, or a
    clip that there is no room for, is opened anew."""
    settings, passes_through = scenario.source, scenario.sender.passes_through
    key = settings, passes_through, _stamps(settings.path), _stamps(settings.reference or "")
    with _lock:
        if key not in _last:
            if len(_last) == _CLIPS_OPEN:
                del _last[next(iter(_last))]
            source = open_source(scenario)
            if source.format.still or not CAN_SHARE:
                return source
            once = source if passes_through else _played_once(scenario, source)
            if (decoded := _decoded(once, name_of(key))) is None:
                return source
            _last[key] = decoded if passes_through else lasting(decoded, settings)
        return _last[key]


def _decoded(source: Source, name: bytes) -> Source | None:
    # A cluster's worker outlives its tasks, so it keeps only the files of its open clips.
    shared = pool.shared or Shared.new()
    expected_bytes = source.expected_frames * sum(plane.size for plane in _flat(source).planes)

    def parts() -> Iterator[bytes]:
        yield from (plane.tobytes() for picture in source for plane in picture.planes)
        # Damage is known only once it has been read.
        yield pickle.dumps(list(source.notes)).ljust(_TAIL_BYTES)

    place = shared.clips.add(name, parts(), expected_bytes)
    return place and _Decoded(source, name, shared, place)


def _flat(source: Source) -> Picture:
    return Picture.flat(source.format.width, source.format.height, source.format.layout)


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
