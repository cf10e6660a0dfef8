"""The dotted keys of `[links.NAME]` tables, and how they map to `[channel]` and `[reply]`."""

import re
from collections.abc import Iterable, Mapping
from typing import Any

from ..errors import BadSetting
from ..wire.bonding import MAX_LINKS

DIRECTIONS = ("channel", "reply")  # two tables with the same keys
PREFIX = "links."
DESCRIPTION = "description"  # a link's one key of its own, which also keeps an empty table alive

_NAME = re.compile(r"[a-z0-9][a-z0-9_-]{0,23}")


def split(key: str) -> tuple[str | None, str]:
    """Return the link that a key belongs to, if any, and the key as it is outside a link.

    So `links.att.loss` gives `channel.loss`, and `links.att.reply.loss` gives `reply.loss`.
    """
    if not key.startswith(PREFIX):
        return None, key
    name, _, rest = key.removeprefix(PREFIX).partition(".")
    return name, rest if rest.startswith("reply.") or rest == DESCRIPTION else f"channel.{rest}"


def general(key: str) -> str:
    """Return a key as it is outside a link."""
    return split(key)[1]


def in_link(name: str, text: str) -> str:
    """Return a key, or a message that names keys, as it reads inside this link's table."""
    return re.sub(
        r"(?<![\w./-])(?:channel\.|(?=reply\.))(?!toml\b)(?=[a-z])", f"{PREFIX}{name}.", text
    )


def names_in(keys: Iterable[str]) -> list[str]:
    """Return the links that these keys name, in the order in which they first do."""
    names = [*dict.fromkeys(name for name, _ in map(split, keys) if name is not None)]
    for name in names:
        check_name(name)
    if len(names) > MAX_LINKS:
        raise BadSetting("links", f"has {len(names)} links; use {MAX_LINKS} at most")
    return names


def in_order(values: dict[str, Any], names: list[str]) -> dict[str, Any]:
    """Return these keys with the links in this order. A link's place decides its losses."""
    if not names:
        return values
    places = {name: place for place, name in enumerate([None, *names])}
    return dict(sorted(values.items(), key=lambda item: places[split(item[0])[0]]))


def check_name(name: str) -> None:
    if not _NAME.fullmatch(name):
        raise BadSetting(
            f"{PREFIX}{name}", "is not a link's name; use up to 24 letters, digits, - and _"
        )


def tables_in(keys: Iterable[str]) -> list[str]:
    """Return every table among these keys that has the keys of a channel."""
    own = [f"{PREFIX}{name}{way}" for name in names_in(keys) for way in ("", ".reply")]
    return [*DIRECTIONS, *own]


def of_link(values: Mapping[str, Any], name: str) -> dict[str, Any]:
    """Return what a link's table says, as keys of `[channel]` and `[reply]`."""
    keys = {split(key): value for key, value in values.items()}
    return {key: v for (link, key), v in keys.items() if link == name and key != DESCRIPTION}


def as_link(name: str, values: Mapping[str, Any]) -> dict[str, Any]:
    """Return the keys of `[channel]` and `[reply]` among these, as a link of this name."""
    check_name(name)
    own = {
        in_link(name, key): value
        for key, value in values.items()
        if key.partition(".")[0] in DIRECTIONS and not key.endswith(".paths")
    }
    return own or {f"{PREFIX}{name}.{DESCRIPTION}": ""}
