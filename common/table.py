"""Parts found by name. A part's module is imported only when the part is used."""

import importlib
from typing import Generic, TypeVar

from . import plugins
from .errors import BadSetting, one_of

Part = TypeVar("Part")


class Table(Generic[Part]):
    """The legal values of one scenario key: name -> ("module:attribute", summary)."""

    def __init__(
        self, key: str, package: str, rows: dict[str, tuple[str, str]], *, pluggable: bool = False
    ) -> None:
        """A `pluggable` table also takes FILE.py:FUNCTION, through its package's `plugin`
        module."""
        self._pluggable = pluggable
        self.key = key
        self._package = package
        self._rows = rows

    def summaries(self) -> dict[str, str]:
        return {name: summary for name, (_, summary) in self._rows.items()}

    def check(self, name: str, *, also: tuple[str, ...] = ()) -> None:
        if self._pluggable and plugins.is_plugin(name):
            plugins.load(name)
        elif self._pluggable and name == plugins.OWN:
            raise BadSetting(
                self.key,
                "is a user's own function; set it to the same FILE.py:FUNCTION at both ends",
            )
        elif name not in (legal := (*also, *self._rows)):
            raise BadSetting(self.key, f'= "{name}" is unknown; {one_of(name, legal)}')

    def __getitem__(self, name: str) -> Part:
        self.check(name)
        if name not in self._rows:
            return importlib.import_module(".plugin", self._package).adapt(name)
        module, attribute = self._rows[name][0].split(":")
        return getattr(importlib.import_module(f".{module}", self._package), attribute)
