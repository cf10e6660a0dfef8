"""The errors that reach a user, sorted by whose fault they are."""

import difflib
from collections.abc import Iterable

from .passwords import hide_in_text

_MAX_LISTED = 50  # only the scenario keys are more


class FramemendError(Exception):
    """The work could not be done, though the input was fine. Exit status 1."""

    def __str__(self) -> str:
        return hide_in_text(super().__str__())


class BadInput(FramemendError):
    """A file, setting or argument is wrong. Exit status 2."""


class BadSetting(BadInput):
    """One scenario key is wrong. Whoever knows where the key was written adds the place."""

    def __init__(self, key: str, problem: str) -> None:
        super().__init__(key, problem)
        self.key = key
        self.problem = problem

    def __str__(self) -> str:
        return hide_in_text(f"{self.key} {self.problem}")


class Malformed(ValueError):
    """A datagram does not parse. It is counted, and never ends a process."""


def one_of(wrong: str, legal: Iterable[str]) -> str:
    """Return the way out of a wrong name: the one that was likely meant, then the others."""
    names = list(legal)
    close = difflib.get_close_matches(wrong, names, n=1)
    if len(names) > _MAX_LISTED:
        return f"did you mean {close[0]}?" if close else "docs/reference/keys.md lists them"
    guess = f"did you mean {close[0]}? Use" if close else "use"
    return f"{guess} one of: {', '.join(names)}"
