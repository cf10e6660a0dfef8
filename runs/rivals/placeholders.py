"""The {names} in a user's commands. Other braces belong to the program: JSON, FFmpeg's %{pts} and a
shell's ${x}. {{name}} stands for {name} itself."""

import re
from collections.abc import Mapping, Sequence

from ...common.errors import BadSetting, one_of

_NAMES = (
    "clip",
    "output",
    "host",
    "send_port",
    "receive_port",
    "kbps",
    "bps",
    "gop",
    "delay_ms",
    "preset",
    "width",
    "height",
    "fps",
)
_BRACES = re.compile(r"\{(?P<escaped>\{[A-Za-z_-]+\})\}|(?P<sign>[%$]?)\{(?P<name>[A-Za-z_-]+)\}")


def used(command: Sequence[str]) -> set[str]:
    names = {found["name"] for word in command for found in _BRACES.finditer(word)}
    return names.intersection(_NAMES)


def check(key: str, command: Sequence[str]) -> None:
    """Raise BadSetting for what looks like a mistyped placeholder."""
    for found in (found for word in command for found in _BRACES.finditer(word)):
        name = found["name"]
        if not name or name in _NAMES or found["sign"]:
            continue
        usual = name.lower().replace("-", "_")
        if usual == name or usual in _NAMES:
            escape = f"To pass the braces on to the program, write {{{{{name}}}}}"
            raise BadSetting(key, f"has no {{{name}}}; {one_of(usual, _NAMES)}. {escape}")


def filled(command: Sequence[str], values: Mapping[str, object]) -> list[str]:
    def fill(found: re.Match[str]) -> str:
        if found["name"] in _NAMES:
            return f"{found['sign']}{values[found['name']]}"
        return found["escaped"] or found[0]

    return [_BRACES.sub(fill, word) for word in command]
