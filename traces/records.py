"""Traces in JSON, as tables: a list of steps, a step on each line, or a list for each column."""

import json
import re
from collections.abc import Iterator
from typing import Any

from ..common.cells import Row, Table
from ..common.errors import BadInput
from .columns import VOCABULARY

_GAP = re.compile(r"(?:[\s,]|(?://|#).*)*+")  # around values, with any comments
_MAX_KEYS = 1000  # each becomes a column, with a cell in every row
_SABRE_KEYS = {"duration_ms", "bandwidth_kbps", "latency_ms"}


def looks_like(text: str) -> bool:
    return bool(re.match(_GAP.pattern + r"(\{|\[\s*[\[{\]])", text))


def decode(text: str) -> Any:
    """Parse JSON. Several values in a row, as in JSON Lines, make a list."""
    decoder = json.JSONDecoder()
    values = []
    at = 0
    while (gap := _GAP.match(text, at)) and gap.end() < len(text):
        try:
            value, at = decoder.raw_decode(text, gap.end())
        except (ValueError, RecursionError) as error:
            raise BadInput(f"is not valid JSON: {error}") from None
        values.append(value)
    return values[0] if len(values) == 1 else values


def table(document: Any) -> tuple[Table, list[str]]:
    """Return a document's steps as a table, and the keys beside them, which are passed over."""
    if isinstance(document, list):
        return _of_steps(document), []
    keys = dict(_flat(document))
    lists = {key: value for key, value in keys.items() if isinstance(value, list) and value}
    of_steps = [key for key, value in lists.items() if isinstance(value[0], dict)]
    if len(of_steps) > 1:
        names = " and ".join(repr(key[:40]) for key in of_steps[:2])
        raise BadInput(f"has lists of steps at both {names}; keep one")
    if of_steps:
        return _of_steps(lists[of_steps[0]]), [key for key in keys if key not in of_steps]
    if lists:
        if len({len(column) for column in lists.values()}) > 1:
            raise BadInput("has lists of unequal lengths, so they are not the columns of a trace")
        steps = [dict(zip(lists, row, strict=True)) for row in zip(*lists.values(), strict=True)]
        return _of_steps(steps), [key for key in keys if key not in lists]
    if not VOCABULARY.quantities_in(keys):
        raise BadInput("is not an AlphaRTC trace, and holds no list of steps")
    return _of_steps([document]), []


def as_sabre_means_it(steps: Table) -> Table:
    """Rename the latency in a trace of the Sabre player, where it is the round trip (Spiteri et al.
    2019, B.1.4)."""
    header = steps.header or []
    if not _SABRE_KEYS.issubset(header) or "rtt" in VOCABULARY.quantities_in(header):
        return steps
    return Table(["rtt_ms" if key == "latency_ms" else key for key in header], steps.rows)


def _of_steps(steps: list[Any]) -> Table:
    places = [f"step {number}" for number in range(1, len(steps) + 1)]
    if steps and all(isinstance(step, list) for step in steps):
        cells = [[_cell(value) for value in step] for step in steps]
        return Table(None, [*map(Row, places, cells)])
    for place, step in zip(places, steps, strict=True):
        if not isinstance(step, dict):
            raise BadInput(f'{place} is not like {{"duration_ms": 1000, "rate_kbps": 800}}')
    flat = [dict(_flat(step)) for step in steps]
    header = [*dict.fromkeys(key for step in flat for key in step)]
    if len(header) > _MAX_KEYS:
        raise BadInput(f"its steps have over {_MAX_KEYS} different keys")
    cells = [[_cell(step.get(key)) for key in header] for step in flat]
    return Table(header, [*map(Row, places, cells)])


def _flat(step: dict[str, Any]) -> Iterator[tuple[str, Any]]:
    """Yield a step's keys and values. The keys of an inner object are joined to that object's by a
    dot."""
    for key, value in step.items():
        if isinstance(value, dict):
            yield from ((f"{key}.{inner}", each) for inner, each in value.items())
        else:
            yield key, value


def _cell(value: Any) -> str | None:
    if isinstance(value, dict | list):
        return "..."
    return None if value is None else str(value).strip()
