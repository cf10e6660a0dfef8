"""A varied key and its values, as a figure or a table words them."""

import math
from collections.abc import Iterator, Sequence
from decimal import Decimal
from pathlib import PurePath

from ..common import plugins
from ..common.settings import link_keys
from ..common.settings.part_keys import PLUGGABLE, owner_of
from .key_names import NAMES

_FILE_KEYS = ("source.path", "source.reference", "channel.trace", "channel.pattern")


def as_text(number: float) -> str:
    """Return a number without an exponent, so that those of one axis are written alike."""
    return format(Decimal(f"{round(number, 15):.7g}"), "f")


class Varied:
    """Holds a key with the values that a sweep gave it, and words them for a reader. A key that has
    no words, such as a parameter of a user's function, keeps its own name."""

    def __init__(self, key: str, values: Sequence[str]) -> None:
        link, general = link_keys.split(key)
        table, _, rest = general.partition(".")
        self._general = f"channel.{rest}" if table == "reply" else general
        own_name = key.rpartition(".")[2] if owner_of(key) else key
        self._name, self._unit = NAMES.get(self._general, (own_name, ""))
        if self._general in NAMES:
            self._name += " on the way back" if table == "reply" else ""
            self._name += f" on link {link}" if link else ""
        elif all(value.endswith("%") for value in values):
            self._unit = "%"
        numbers = {value: n for value in values if (n := self._number(value)) is not None}
        self.numbers = numbers if len(numbers) == len(values) else {}  # in the heading's unit
        self.values = sorted(values, key=numbers.__getitem__) if self.numbers else list(values)
        self._are_numbers = set(numbers)
        shortest = next(each for each in self._wordings(values) if len(set(each)) == len(values))
        self._words = dict(zip(values, shortest, strict=True))

    @property
    def heading(self) -> str:
        return f"{self._name} ({self._unit})" if self._unit else self._name

    def word(self, value: str) -> str:
        """Return a value as it stands under the heading."""
        return self._words[value]

    def phrase(self, value: str) -> str:
        """Return a value as it stands alone, such as `Packet loss: 5 %`."""
        if self._general in ("scheme", "source.path"):
            return self.word(value)
        unit = self._unit if value in self._are_numbers else ""
        return f"{self._name}: {self.word(value)} {unit}".rstrip()

    def _number(self, value: str) -> float | None:
        if self._general in ("scheme", *_FILE_KEYS):
            return None
        try:
            numerator, _, denominator = value.removesuffix("%").partition("/")
            number = float(numerator) / float(denominator or 1)
        except (ValueError, ZeroDivisionError):
            return None
        number /= 100 if value.endswith("%") else 1
        number *= 100 if self._unit == "%" else 1
        return number if math.isfinite(number) else None

    def _wordings(self, values: Sequence[str]) -> Iterator[list[str]]:
        """Yield ways to word all the values, from the shortest to the one that was typed."""
        if self._general in _FILE_KEYS and not any("://" in value for value in values):
            paths = [PurePath(value or "unset") for value in values]
            yield [path.stem for path in paths]
            for depth in range(1, max(len(path.parts) for path in paths)):
                yield ["/".join(path.parts[-depth:]) for path in paths]
        yield [self._short(value) for value in values]
        yield list(values)

    def _short(self, value: str) -> str:
        if (number := self._number(value)) is not None:
            return value if "/" in value else as_text(number)
        if self._general in PLUGGABLE and plugins.is_plugin(value):
            return plugins.label(value)
        return value or "unset"
