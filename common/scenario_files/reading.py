"""Reads a scenario from TOML, a built-in name or an earlier report, and writes one as TOML."""

import json
import tomllib
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import tomli_w

from .. import plugins
from ..errors import BadInput, BadSetting, one_of
from ..settings import live, lookahead, own_schemes
from ..settings.layers import flatten, resolve, without_idle_keys
from ..settings.link_keys import names_in
from ..settings.own_schemes import Tables
from ..settings.part_keys import without_objects
from ..settings.schemes import SCHEMES
from ..text import check_links, read_text
from . import formats, inputs
from .inputs import BUILT_IN, with_absolute_paths, with_files


def built_in() -> dict[str, Path]:
    return {path.stem: path for path in sorted(BUILT_IN.glob("*.toml"))}


def read(name: str) -> dict[str, Any]:
    """Return the dotted keys in a file or a built-in scenario, with absolute paths."""
    return read_with_schemes(name)[0]


def read_with_schemes(name: str) -> tuple[dict[str, Any], Tables]:
    """Return what `read` does, and the file's own schemes. A comparison's report has those that it
    ran."""
    path = Path(name)
    if not path.is_file():
        if name.lower() not in built_in():
            if (path / "channel.toml").is_file():
                raise BadInput(f"{name}: is a folder; name {path / 'channel.toml'}")
            check_links(path)
            raise BadInput(
                f'"{live.without_password(name)}" is neither a scenario file nor a built-in '
                "scenario; " + one_of(name, built_in())
            )
        path = built_in()[name.lower()]
    suffix = path.suffix.lower()
    try:
        text = read_text(path)
        stated = json.loads(text) if suffix == ".json" else tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        language = "JSON" if suffix == ".json" else "TOML"
        raise BadInput(f"{name}: is not valid {language}: {error}") from None
    except BadInput as error:
        if suffix in (".toml", ".json"):
            raise
        raise BadInput(f"{error}. If it is a video, use --set source.path={name}") from None
    if suffix == ".json":
        values = _from_report(name, stated)
        tables = _schemes_compared(name, stated, values)
    else:
        values, tables = own_schemes.split_off(stated)
        _check_bases(tables)

    def completed(keys: dict[str, Any]) -> dict[str, Any]:
        keys = without_objects(formats.migrated(keys))
        if suffix != ".json" and keys.keys() & {"rival.send", "rival.receive"}:
            keys = {"scheme": "program", "rival.folder": "."} | keys
        return with_absolute_paths(keys, path.absolute().parent)

    return completed(values), {scheme: completed(table) for scheme, table in tables.items()}


def _check_bases(tables: Tables) -> None:
    """A base that named a file would be looked for in the working folder, unlike all others."""
    for name, table in tables.items():
        if plugins.is_plugin(base := str(table.get("scheme"))) or base.lower().endswith(".toml"):
            raise BadSetting(
                f"schemes.{name}.scheme",
                "must name a scheme and no file; set a function's key, such as receiver.conceal",
            )


def _schemes_compared(name: str, report: Mapping[str, Any], shared: dict[str, Any]) -> Tables:
    """Return a table for each run of a comparison that had a scheme of the user's, since its name
    alone would not repeat it. The `shared` keys are the first run's, so the others need tables
    too."""
    try:
        runs = {label: run for label, run in report["runs"].items() if not run.get("together_in")}
    except (LookupError, AttributeError):
        return {}
    if all(map(_is_built_in, runs, runs.values())):
        return {}
    tables = {}
    for label in filter(own_schemes.is_name, runs):
        keys = _from_report(name, runs[label])
        differing = {
            key: keys.get(key) for key in shared | keys if keys.get(key) != shared.get(key)
        }
        tables[label] = differing | {"scheme": keys.get("scheme", "plain")}
    return tables


def _is_built_in(label: str, run: Mapping[str, Any]) -> bool:
    """Whether a run's label names built-in parts alone, unlike SCHEME+FILE.py:FUNCTION."""
    sender = run.get("scenario", {}).get("sender", {})
    own = (str(sender.get(key)) for key in ("congestion", "scheduler"))
    names = (plugins.split(each)[1] for each in own if plugins.is_plugin(each))
    return own_schemes.is_built_in(label) and not any(f"+{name}" in label for name in names)


def _from_report(name: str, report: Any) -> dict[str, Any]:
    if isinstance(report, dict) and "measured_with" in report:
        raise BadInput(f"{name}: is a measurement's report; name the channel.toml beside it")
    if not isinstance(report, dict) or not isinstance(report.get("scenario"), dict):
        raise BadInput(f"{name}: is not a framemend report; it holds no scenario")
    formats.check(report, name)
    home = Path(name).absolute().parent
    values = without_idle_keys(flatten(report["scenario"]))
    values = with_files(values, lambda path: inputs.as_found(path, home))
    # A way back as long as the way there goes on following it.
    steady = not (values.get("channel.timeline") or values.get("channel.trace") or names_in(values))
    if steady and values.get("reply.delay_ms") == values.get("channel.delay_ms"):
        values.pop("reply.delay_ms", None)
    # What only repeats the scheme's preset is left out, so that another scheme can replace it.
    scheme = values.get("scheme", "plain")
    usual = {key: values[key] for key in ("sender.default_gop",) if key in values}
    preset = flatten(resolve({"scheme": scheme} | usual).model_dump())
    parts = {key for known in SCHEMES.values() for key in known.preset}
    values = {k: value for k, value in values.items() if k not in parts or value != preset[k]}
    # So is what `auto` chose, which it will choose again.
    run = report
    with suppress(LookupError, TypeError, AttributeError, StopIteration):
        run = next(iter(report["runs"].values())) if "runs" in report else report
        values |= run["auto"]["replaced"]
    with suppress(LookupError, TypeError, BadSetting):
        return _without_ruled_lookahead(values, run["video"]["fps"])
    return values


def _without_ruled_lookahead(values: dict[str, Any], fps: float) -> dict[str, Any]:
    """Leave out a look-ahead that the rule gave, and the concealment that went with it, so that
    they follow another delay or codec."""
    if not (stored_ms := values.get("sender.lookahead_ms")):
        return values
    ruled = {"sender.lookahead_ms", "receiver.conceal"}
    others = {key: value for key, value in values.items() if key not in ruled}
    structure = lookahead.structure_at(resolve(others), fps)
    return others if round(stored_ms * fps / 1000) == structure.lookahead else values


def to_toml(tables: Mapping[str, Any]) -> str:
    return tomli_w.dumps({name: table for name, table in tables.items() if table != {}})


def check_inputs(file: Path, values: Mapping[str, Any], tables: Tables) -> None:
    """Refuse these keys from a report if a file that they name has changed. A report knows the
    content of its input files, and of those of an advised.toml beside it."""
    path = file if file.suffix.lower() == ".json" else file.with_name("report.json")
    if path == file or (file.name == "advised.toml" and path.is_file()):
        with suppress(ValueError, AttributeError, LookupError):
            report = json.loads(read_text(path))
            inputs.check_unchanged(path, report.get("inputs"), values)
            for name, table in tables.items():
                digests = report["runs"][name].get("inputs")
                inputs.check_unchanged(path, digests, table, f"schemes.{name}.")
