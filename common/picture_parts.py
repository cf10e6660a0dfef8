"""Calling a user's function that works on pictures, as docs/extending.md describes it.

A function asks for things by naming them as keyword-only parameters without defaults, so we know
before the stream starts what must be kept for it. One that also takes positional arguments is
called for each plane, and any other once for the whole picture. It gets copies of everything, and
what it returns is checked.
"""

import inspect
import time
from collections.abc import Callable, Collection, Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from . import plugins, stopwatch
from .errors import BadSetting, FramemendError, one_of
from .picture import Mask, Picture, Plane, to_bytes, to_pixels


class View(NamedTuple):
    """What one call is about: `which` plane of a picture, or with None all of it. It turns our
    values into the user's copies."""

    like: Picture
    which: int | None = None

    @property
    def plane(self) -> Plane:
        """The plane whose size this call's masks and maps have."""
        return self.like.planes[self.which or 0]

    def picture(self, picture: Picture | None) -> Plane | tuple[Plane, ...] | None:
        if picture is None:
            return None
        return picture.copy().planes if self.which is None else picture.planes[self.which].copy()

    def pixels(self, blocks: NDArray[Any] | None) -> NDArray[Any] | None:
        """Return a map with an entry a pixel, from one with an entry a block or a luma pixel."""
        return None if blocks is None else to_pixels(blocks, self.plane).copy()


# Each takes what a part is called about, such as a `Damage`, and makes one argument from it.
Offers = Mapping[str, Callable[[Any, View], Any]]


class PicturePart:
    """Holds a user's function and what it asks for. The `plugin` modules of the concealers, the
    interpolators and the watermarks call it."""

    def __init__(
        self,
        name: str,
        reference: str,
        function: Callable[..., Any],
        offers: Offers,
        positional: tuple[str, ...] = (),
    ) -> None:
        """`name` stands for the part in errors and reports. `positional` names the arguments of
        the form that is called for each plane, if this kind of part has one."""
        self.name = name
        self._reference, self._function, self._offers = reference, function, offers
        self._positional, self._keywords = _parameters(name, function, positional, offers)

    @property
    def asks(self) -> frozenset[str]:
        return frozenset((*self._positional, *self._keywords))

    def call(self, subject: Any, like: Picture) -> Any:
        """Call the function once for a whole picture, and return its result unchecked."""
        result, seconds = self._call(subject, View(like))
        stopwatch.add_lap(self.name, seconds)
        return result

    def make(self, subject: Any, like: Picture, used: Mask | None = None) -> Picture:
        """Return the picture that the function makes. `used` has the blocks that will be kept."""
        if self._positional:
            calls = [self._call(subject, View(like, index)) for index in range(len(like.planes))]
            stopwatch.add_lap(self.name, sum(seconds for _, seconds in calls))
            results = [result for result, _ in calls]
        else:
            results = self.call(subject, like)
            is_stack = isinstance(results, np.ndarray) and results.ndim == 3
            has_planes = is_stack or isinstance(results, tuple | list)
            if not has_planes or len(results) != len(like.planes):
                shapes = ", ".join(str(plane.shape) for plane in like.planes)
                raise self.wrong(results, f"a tuple of planes with the shapes {shapes}")
        pairs = zip(results, like.planes, strict=True)
        return Picture(tuple(self._plane(made, plane, used) for made, plane in pairs), like.layout)

    def array(self, result: Any) -> NDArray[Any]:
        """Convert a result, such as a tensor, whose own code may raise an error in that."""
        with plugins.blame(self._reference):
            return np.asarray(result)

    def wrong(self, result: Any, expected: str) -> FramemendError:
        return FramemendError(f"your {self.name} must return {expected}, not {_describe(result)}")

    def _call(self, subject: Any, view: View) -> tuple[Any, float]:
        arguments = [self._offers[name](subject, view) for name in self._positional]
        keywords = {name: self._offers[name](subject, view) for name in self._keywords}
        with plugins.blame(self._reference):
            started = time.perf_counter()
            return self._function(*arguments, **keywords), time.perf_counter() - started

    def _plane(self, result: Any, like: Plane, used: Mask | None) -> Plane:
        made = self.array(result)
        if made.shape != like.shape:
            raise self.wrong(result, f"an array of shape {like.shape}")
        if made.dtype == np.uint8:
            return made.copy()
        if made.dtype.kind not in "iuf":
            raise self.wrong(made, "integers or floats from 0 to 255")
        invalid = ~np.isfinite(made)
        if used is not None:
            invalid &= to_pixels(used, like)
        if invalid.any():
            row, column = np.argwhere(invalid)[0]
            raise FramemendError(
                f"your {self.name} returned {made[row, column]} in row {row}, column {column}; "
                "each pixel that is used must be a number from 0 to 255"
            )
        return to_bytes(np.nan_to_num(made.astype(np.float32)))


def _parameters(
    name: str, function: Callable[..., Any], positional: tuple[str, ...], legal: Collection[str]
) -> tuple[tuple[str, ...], tuple[str, ...]]:
    """Return the names of what a function is given by position, and by keyword."""
    try:
        signature = inspect.signature(function)
    except ValueError:  # compiled code may not tell its parameters
        return positional, ()
    required = [each for each in signature.parameters.values() if each.default is each.empty]
    keywords = tuple(each.name for each in required if each.kind is each.KEYWORD_ONLY)
    for keyword in keywords:
        if keyword not in legal:
            way_out = f"Give it a value or a default, or {one_of(keyword, legal)}"
            raise BadSetting(name, f'asks for "{keyword}", which is not on offer. {way_out}')
    # Parameters with defaults could take the positional arguments too, and are not meant to.
    for given in ((), positional) if keywords else (positional, ()):
        try:
            signature.bind(*given, **dict.fromkeys(keywords))
        except TypeError:
            continue
        return given, keywords
    forms = f"f({', '.join(positional)}, *, NAMES) for each plane, or " if positional else ""
    raise BadSetting(
        name,
        f"has the parameters ({', '.join(signature.parameters)}); write {forms}f(*, NAMES), "
        f"where NAMES are any of: {', '.join(legal)}",
    )


def _describe(result: Any) -> str:
    if isinstance(result, np.ndarray):
        return f"an array of {result.dtype} with shape {result.shape}"
    if isinstance(result, tuple | list):
        return f"a {type(result).__name__} of {len(result)}"
    return "None" if result is None else f"a value of type {type(result).__name__}"
