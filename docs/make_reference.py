"""Writes docs/reference/ from the code: every key, option, report field and name."""

import ast
import inspect
import json
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import pairwise
from pathlib import Path
from typing import Any

import typer.main

from framemend.cli import catalogue
from framemend.cli.main import app
from framemend.common.settings.keys import Section, legal_values
from framemend.common.settings.scenario import KEYS, Scenario
from framemend.common.settings.schemes import SCHEMES
from framemend.measure import fields as measure_fields
from framemend.reports import fields
from framemend.studies.advice import fields as advice_fields

FOLDER = Path(__file__).with_name("reference")
_NOTICE = "`make docs` writes this page from the code."
_TABLE_NOTES = {
    "ecdh": "`ecsi` shares these keys, except those for hiding.",
    "channel": "A `[reply]` table takes the same keys, for the way back. So do `[links.NAME]` "
    "and `[links.NAME.reply]`, for one of [several links](../bonding.md).",
}


def table(headings: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    lines = [headings, *rows]
    text = ["| " + " | ".join(cell.replace("|", "\\|") for cell in line) + " |" for line in lines]
    return "\n".join([text[0], "|---" * len(headings) + "|", *text[1:]])


def _value(value: Any) -> str:
    return "unset" if value is None else f"`{json.dumps(value).removesuffix('.0')}`"


def _docstrings(section: type[Section]) -> dict[str, str]:
    """Python drops the docstring under an attribute, so it is read from the source."""
    (definition,) = ast.parse(inspect.getsource(section)).body
    return {
        field.target.id: " ".join(text.value.value.split())
        for field, text in pairwise(definition.body)
        if isinstance(field, ast.AnnAssign) and isinstance(text, ast.Expr)
    }


def _keys_of(section: type[Section], prefix: str) -> str:
    meanings = _docstrings(section)
    rows = [
        [f"`{prefix}{name}`", _value(field.default), meanings[name], _legal(legal_values(field))]
        for name, field in section.model_fields.items()
        if f"{prefix}{name}" in KEYS
    ]
    return table(["Key", "Default", "Meaning", "Values"], rows)


def _legal(words: str) -> str:
    return re.sub(r"^(one of: |a (?=number|whole))| in quotes$", "", words)


def _keys() -> Iterator[str]:
    yield "# Scenario keys"
    yield (
        f"{_NOTICE} [Scenarios](../scenarios.md) says how to set the keys, and [Names](names.md) "
        "lists the parts that some of them choose."
    )
    yield _keys_of(Scenario, "")
    for name, field in Scenario.model_fields.items():
        if isinstance(field.default, Section) and name != "reply":
            yield f"## {name}"
            yield from filter(None, [_TABLE_NOTES.get(name)])
            yield _keys_of(type(field.default), f"{name}.")
    yield "## What each scheme sets"
    rows = [
        [f"`{name}`", ", ".join(f"`{key}` = {_value(value)}" for key, value in preset.items())]
        for name, (_, preset) in SCHEMES.items()
        if preset
    ]
    yield table(["Scheme", "Keys"], rows)


def _option(parameter: Any) -> list[str]:
    if parameter.param_type_name == "argument":
        written = (parameter.metavar or parameter.name.upper()).replace("[", "").replace("]", "")
    elif parameter.is_flag:
        written = parameter.opts[0]
    else:
        written = f"{parameter.opts[0]} {parameter.metavar or 'N'}"
    meaning, _, stated = parameter.help.partition("Default: ")
    default, _, more = stated.partition(". ")
    if parameter.required:
        default = "required"
    elif not default:
        default = "off" if parameter.default is False else _value(parameter.default)
    if parameter.envvar:
        more += f"`{parameter.envvar}=1` does the same."
    return [f"`{written}`", default.removesuffix("."), (meaning.strip() + " " + more).strip()]


def _options() -> Iterator[str]:
    yield "# Commands and options"
    yield f"{_NOTICE} The exit status is 0 when done, 2 for bad input, and 1 for anything else."
    for name, command in typer.main.get_command(app).commands.items():
        yield f"## {name}"
        yield command.help
        if command.params:
            yield table(["Argument", "Default", "Meaning"], map(_option, command.params))


def _fields() -> Iterator[str]:
    yield "# Report fields"
    yield (
        f"{_NOTICE} [Reports](../reports.md) has the files and the definitions. A field that does "
        "not apply, or that needs a source or a router where there is none, is `null`."
    )
    sections: dict[str, Mapping[str, str]] = {
        "A run": fields.RUN,
        "`packets`": fields.PACKETS,
        "`seeds`": fields.SEEDS,
        "Each of `links`": fields.LINK,
        "`rival`": fields.RIVAL,
        "`mark`": fields.MARK,
        "`alignment`": fields.ALIGNMENT,
        "frames.csv": fields.FRAME,
        "What `score` adds to frames.csv": fields.SCORED_FRAME,
        "links.csv": fields.LINK_FRAME,
        "A comparison": fields.COMPARISON,
        "`each_link`": fields.EACH_LINK,
        "A measurement": measure_fields.REPORT,
        "`path` and `path_back`": measure_fields.PATH,
        "Advice": advice_fields.REPORT,
        "A scheme's `advice`": advice_fields.SCHEME | advice_fields.RIVAL,
    }
    for title, meanings in sections.items():
        yield f"## {title}"
        yield table(["Field", "Meaning"], ([f"`{name}`", text] for name, text in meanings.items()))


def _names() -> Iterator[str]:
    yield "# Names"
    yield f"{_NOTICE} `framemend list` prints the same, and the [schemes](../schemes.md) too."
    for title, summaries in catalogue.parts().items():
        yield "## " + re.sub(r"\((.*)\)", r"(`\1`)", title)
        yield table(["Name", "Meaning"], ([f"`{name}`", text] for name, text in summaries.items()))


def pages() -> dict[Path, str]:
    blocks = {"keys": _keys(), "options": _options(), "fields": _fields(), "names": _names()}
    return {FOLDER / f"{name}.md": "\n\n".join(each) + "\n" for name, each in blocks.items()}


if __name__ == "__main__":
    FOLDER.mkdir(exist_ok=True)
    for path, text in pages().items():
        path.write_text(text, encoding="utf-8")
