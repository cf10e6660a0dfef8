"""Finds the passwords, tokens and keys in addresses, commands and messages, and hides them.

Cameras put them anywhere in an address, and escape them or not. So in an address, whatever may
be a secret is hidden, up to where it has surely ended. Elsewhere only sure names count, as
`keyint=50` in a command has to stay.
"""

import re
from collections.abc import Iterator, Sequence
from functools import cache
from typing import Any

HIDDEN = "***"


def _escaped(*words: str) -> str:
    """A pattern for any of these, in which each character may be percent-encoded, even twice."""

    def character(plain: str) -> str:
        return f"(?:{re.escape(plain)}|%(?:25)?(?:{ord(plain):x}|{ord(plain.upper()):x}))"

    return "(?:" + "|".join("".join(map(character, word)) for word in words) + ")"


_COLON, _AT, _EQUALS = _escaped(":"), _escaped("@"), _escaped("=")
_HINT = _escaped(
    *("pass", "pwd", "psw", "pw", "secret", "token", "key", "auth", "sig", "streamid"),
    *("stream_id", "cred", "jwt", "psk", "hmac", "hash", "session", "ticket", "loginpas"),
)
_HARMLESS = r"(?!keylen|key[-_]?(?:int|frame)|passthrough|author=|session-timeout)"
_NAME = rf"{_HARMLESS}{_HINT}[\w.\[\]%-]{{0,40}}?"
# A secret may hold any separator, so it ends only where another parameter begins.
_NEXT = r"[_;,/](?:channel|stream|subtype|user|username)="
_VALUE = rf"(.+?)(?=&(?![\w.-]*{_NEXT})[\w.-]+=|{_NEXT}|\Z)"
_SURE = r"pass(?:word|wd|phrase)|pwd|secret|token|api[-_]?key|stream[-_]?key"
_IN_ADDRESS = [
    rf"(?:\A[\w+.-]+:/+|{_escaped('://')})(?!\[)[^/:]*?{_COLON}(.*){_AT}",  # user:password@
    r"://([^/:@?]{16,})@",  # too long for a user's name, so a token
    rf"{_NAME}{_EQUALS}{_VALUE}",
    r"[?&;](?:p|pin|code)=([^&]+)",
    r"\Artmp\w*://[^/]*/(?:[^/? ]*[/? ])?(.+)",  # the stream key follows the application
    r"\b(eyJ[\w-]+\.[\w-]+\.[\w-]*)",  # a JSON Web Token
]
# In a host's name, these would be followed by its port or path.
_AFTER_HOST = [
    rf"{_NAME}{_COLON}{_VALUE}",
    rf"(?:{_SURE}|/pass|/key|/auth|/signature|/streamid)[/,~_-](?!\w*=)([^/]+)",
]
_HOST = re.compile(r"[\w+.-]+:/+[^/?]*")

_OPTION = (
    rf"[\w-]*(?:{_SURE}|streamid|signature|authorization|srtp_\w+_params|rtmp_playpath)"
    r"|(?:[\w-]*[-_])?(?:key|auth|pw|psk)"
)
_FLAG = rf"--?(?:{_OPTION})"
_FLAG_IN_LIST = rf"""(["']--?(?:{_OPTION})["'],\s*["'])[^"']*"""
_ASSIGNED = rf"(?<![\w-])(?:{_OPTION})="
_IN_TEXT = rf"""(?x)
    (?:(?<![\w-])(?:(?:{_OPTION})=|--?(?:{_OPTION})\ +)|authorization:\ *(?:\w+\ +)?)
    (?!\*\*\*|(?-i:(?<=KEY=)(?:VALUE|A,B,C),\ ))  # nor our own hints on how to write an option
    (?P<secret>"[^"]*"|'[^']*'|[^\s&"']+)"""
# An address may have been taken for a file's path, which has lost a slash or never had a scheme.
_START = r"(?<![\w+.-])[a-z][\w+.-]+:/"
_ADDRESS_IN_TEXT = rf"""(?<="){_START}[^"\n]*(?=")|{_START}\S*?(?=[:;,.'")]{{0,3}}(?:\s|\Z))"""
_BARE_USER = re.compile(r"(?<![\w.:-])[\w.-]+:(?!/)(?P<secret>\S+)@(?=[\w.-]+[:/.])")


@cache
def _compiled(pattern: str) -> re.Pattern[str]:
    """On first use: all of them would take a tenth of a router's start."""
    return re.compile(pattern, re.IGNORECASE | re.DOTALL)


def _secrets(address: str) -> Iterator[tuple[int, int]]:
    host = _HOST.match(address)
    for patterns, start in ((_IN_ADDRESS, 0), (_AFTER_HOST, host.end() if host else 0)):
        for pattern in map(_compiled, patterns):
            yield from (found.span(1) for found in pattern.finditer(address, start))


def hide_in_address(address: str) -> str:
    """Also for an address's options alone, such as a=1&b=2."""
    shown, done = "", -1
    for start, end in sorted(_secrets(address)):
        if start > done:
            shown += address[max(done, 0) : start] + HIDDEN
        done = max(done, end)
    return shown + address[max(done, 0) :]


def is_left_out(address: str) -> bool:
    """Whether it is one that we have stored, this release or an earlier one."""
    if HIDDEN in address and hide_in_address(address) == address:
        return True
    stars = re.compile(r"\*\*\*(?:[@&]|\Z)")
    return any(stars.match(address[start:end]) for start, end in _secrets(address))


def hide_in_text(text: str) -> str:
    """A message, which may quote addresses and commands."""

    def hidden(found: re.Match[str]) -> str:
        start, end = found.span("secret")
        return text[found.start() : start] + HIDDEN + text[end : found.end()]

    text = _compiled(_ADDRESS_IN_TEXT).sub(lambda found: hide_in_address(found[0]), text)
    text = _BARE_USER.sub(hidden, text)
    return _compiled(_IN_TEXT).sub(hidden, text)


def hide_in_command(words: Sequence[str]) -> list[str]:
    shown = []
    for before, word in zip(["", *words], words, strict=False):
        if _compiled(_FLAG).fullmatch(before):
            shown.append(HIDDEN)
        elif assigned := _compiled(_ASSIGNED).match(word):
            shown.append(assigned[0] + HIDDEN)
        elif _HOST.match(word):
            shown.append(hide_in_address(word))
        else:
            shown.append(hide_in_text(word))
    return shown


def hide_in_value(key: str, value: Any) -> Any:
    """The value of a dotted scenario key, as it may be shown and stored."""
    if key in ("rival.send", "rival.receive", "rival.version"):
        if isinstance(value, str):  # a list, as it is written after --vary
            return hide_in_text(_compiled(_FLAG_IN_LIST).sub(rf"\1{HIDDEN}", value))
        if isinstance(value, list):
            return hide_in_command([str(word) for word in value])
    if not isinstance(value, str):
        return value
    if key == "rival.options" or (key == "source.path" and _HOST.match(value)):
        return hide_in_address(value)
    if key == "description" or (key == "source.path" and "://" in value):
        return hide_in_text(value)
    return value


def was_hidden(key: str, value: Any) -> bool:
    """Whether a scenario key's value comes from a report that left its secret out."""
    if HIDDEN not in str(value):
        return False
    words = value if isinstance(value, list) else [value]
    marked = [str(word).replace(HIDDEN, "x") for word in words]
    return hide_in_value(key, marked if isinstance(value, list) else marked[0]) == value


def labels(key: str, values: Sequence[str]) -> dict[str, str]:
    """What a sweep calls each of these values. Those that differ only in a secret are numbered."""
    shown = [hide_in_value(key, value) for value in values]
    return {
        value: label if shown.count(label) == 1 else f"{label} ({number})"
        for number, (value, label) in enumerate(zip(values, shown, strict=True), start=1)
    }
