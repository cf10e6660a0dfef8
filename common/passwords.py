"""What may be shown of the things that users type, any of which can hold a password.

Nothing is searched for secrets. An address keeps its scheme, host and port, and a command keeps its
program. All the rest is replaced by `***`, as are a rival's options and the watermark's key.
"""

import re
from collections.abc import Iterable, Sequence
from typing import Any
from urllib.parse import urlsplit

HIDDEN = "***"

_PUBLIC_MARK_KEY = "framemend"  # the default
_COMMANDS = ("rival.send", "rival.receive", "rival.version")
# An address that was taken for a file's path has lost one slash. `file:` and `v4l2:` lead to paths.
_START = r"(?<![\w+.-])(?!file:|v4l2:)[a-z][\w+.-]+:/"
# In a message an address ends at its closing quote, or else at the punctuation before a space.
_IN_TEXT = rf"""(?i)(?<="){_START}[^"\n]*(?=")|{_START}\S*?(?=[:;,.'")]{{0,3}}(?:\s|\Z))"""
_HOST_AND_PORT = r"([\w.-]*|\[[\w:.%]+\])(:\d{1,5})?"
_SHORTEST_SECRET = 4  # characters; hiding shorter words would garble what a program said


def hide_in_address(address: str) -> str:
    """Return the address's scheme, host and port, and `/***` if it had anything else."""
    scheme, _, rest = address.strip().partition(":")
    rest = rest.lstrip("/")
    try:
        authority = urlsplit(f"//{rest}").netloc
    except ValueError:  # brackets that hold no IPv6 address
        authority = HIDDEN
    place = authority.rpartition("@")[2]
    # An @ after the host may mean that a password held a slash, and was taken for the host.
    if "@" in rest.removeprefix(authority) or not re.fullmatch(_HOST_AND_PORT, place):
        return f"{scheme}://{HIDDEN}"
    if rest.removeprefix("@").removesuffix("/") == place:
        return f"{scheme}://{rest}"
    return f"{scheme}://{place}/{HIDDEN}"


def hide_in_text(text: str) -> str:
    """Return a message with each address in it cut down to its scheme, host and port."""
    return re.sub(_IN_TEXT, lambda found: hide_in_address(found[0]), text)


def hide_in_command(words: Sequence[str]) -> list[str]:
    """Return a user's command as its program, and `***` for all of its arguments."""
    if not words:
        return []
    program, *arguments = words
    if re.search(r"[\s=]|:/", program):  # a whole line, written as one word
        return [HIDDEN]
    return [program, HIDDEN] if arguments else [program]


def hide_typed(text: str, typed: Iterable[str]) -> str:
    """Return what a program printed, without the arguments or options that a user gave it."""
    words = set(typed)
    for word in [word for word in words if " " not in word]:
        words.update(re.split(r"[=&?,;:/@]", word))
    text = hide_in_text(text)
    for word in sorted(words, key=len, reverse=True):
        if len(word) >= _SHORTEST_SECRET:
            text = text.replace(word, HIDDEN)
    return text


def hide_in_value(key: str, value: Any) -> Any:
    """Return the value of a dotted scenario key as it may be shown and stored."""
    if not value or (key == "mark.key" and value == _PUBLIC_MARK_KEY):
        return value
    if key in _COMMANDS and isinstance(value, list):
        return hide_in_command([str(word) for word in value])
    if key in (*_COMMANDS, "rival.options", "mark.key"):
        return HIDDEN
    if not isinstance(value, str):
        return value
    return hide_in_address(value) if re.match(_START, value.strip(), re.I) else hide_in_text(value)


def is_left_out(value: Any) -> bool:
    """Whether an address, a command, options or a key come from a report that left them out."""
    words = value if isinstance(value, list) else [value]
    return any(HIDDEN in str(word) for word in words)


def labels(key: str, values: Sequence[str]) -> dict[str, str]:
    """Return a sweep's name for each value. Those that differ only in a secret are numbered."""
    shown = [hide_in_value(key, value) for value in values]
    return {
        value: label if shown.count(label) == 1 else f"{label} ({number})"
        for number, (value, label) in enumerate(zip(values, shown, strict=True), start=1)
    }
