"""From command-line words to a scenario and an output folder."""

import os
import re
import time
from collections.abc import Iterable
from contextlib import suppress
from itertools import count
from pathlib import Path
from typing import Any

from ..common.errors import BadInput
from ..common.passwords import HIDDEN
from ..common.settings.link_keys import in_link
from ..common.settings.live import without_password
from ..common.settings.scenario import Scenario
from ..runs import link_sources
from ..runs.loading import load, netem_values, over_netem

# How netem queues and counts. Every line sets these, and a link may keep its own.
_IMPLIED_BY_NETEM = ("netem_limit", "priorities", "drop_signalling", "loss_first", "keep_order")


def scenario_from(
    name: str | None,
    sets: list[str] | None,
    netem: str | None = None,
    netem_reply: str | None = None,
    *,
    links: list[str] | None = None,
    to_be_varied: Iterable[dict[str, str | None]] = (),
) -> Scenario:
    """A sweep's scenario may need the keys that it varies, so it takes the first of these
    combinations that makes it whole."""
    lines: dict[str, Any] = {}
    for flag, table, text in (
        ("--netem", "channel", netem),
        ("--netem-reply", "reply", netem_reply),
    ):
        if text is not None:
            lines |= netem_values(text, table, place=flag)
    values: dict[str, Any] = {}
    for pair in filter(None, sets or ()):
        key, equals, value = pair.partition("=")
        if not equals:
            raise BadInput(f'--set: "{key_in(pair)}" is not KEY=VALUE, such as channel.loss=10%')
        if re.fullmatch(r"\"[^\"]*\"|'[^']*'", value):  # quoted as in a scenario file
            value = value[1:-1]
        values[key.strip().lower()] = value or None  # KEY= unsets the key
    typed = [key for key, value in values.items() if value is not None]
    values = over_netem(name, lines, values, place="--set")
    taken = _links_in(links or [])
    try:
        scenario = load(name, values, place="--set", links=taken)
    except BadInput:
        for combination in to_be_varied:
            with suppress(BadInput):
                return load(name, values | combination, place="", links=taken)
        raise
    link_sources.check_defaults(scenario, typed, place="--set")
    _check_netem_holds(
        scenario, sorted(lines.keys() - typed, key=lambda key: (key.endswith(".model"), key))
    )
    return scenario


def _check_netem_holds(scenario: Scenario, keys: Iterable[str]) -> None:
    """A netem line goes for every link. Refuse one that a link's own keys would overrule."""
    for key in (key for key in keys if not key.endswith(_IMPLIED_BY_NETEM)):
        for link in link_sources.overruling(scenario, key):
            raise BadInput(
                f"--netem: its {key} would not hold on link {link}, which has its own; "
                f"use --set {in_link(link, key)}=VALUE"
            )


def _links_in(pairs: list[str]) -> dict[str, dict[str, Any]]:
    sources = []
    for pair in filter(None, pairs):
        name, _, source = pair.partition("=")
        if not source:
            shown = without_password(pair)
            raise BadInput(f'--link: "{shown}" is not NAME=SCENARIO, such as lte=lte/channel.toml')
        sources.append((name, os.path.expanduser(source)))  # noqa: PTH111
    try:
        return link_sources.read(sources)
    except BadInput as error:
        raise BadInput(f"--link: {error}") from None


def key_in(word: str) -> str:
    """Return what a message may quote of a mistyped KEY=VALUE, whose value may be a secret."""
    return re.sub(r"(?s)(?<=[^\w.=]).+", HIDDEN, word, count=1)


def names_in(text: str) -> list[str]:
    return [name.strip() for name in with_whole_calls(text.split(",")) if name.strip()]


def with_whole_calls(pieces: Iterable[str]) -> list[str]:
    """Join again each FILE.py:FUNCTION(A=1, B=2) that was split at its commas."""
    whole: list[str] = []
    for piece in pieces:
        call = whole[-1].partition(".py:")[2] if whole else ""
        if call.count("(") > call.count(")"):
            whole[-1] += f",{piece}"
        else:
            whole.append(piece)
    return whole


def new_folder(label: str) -> Path:
    name = f"{Path(label).stem}-{time.strftime('%Y%m%d-%H%M%S')}"
    candidates = (Path("out", name if number == 1 else f"{name}-{number}") for number in count(1))
    return next(path for path in candidates if not path.exists())
