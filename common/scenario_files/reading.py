"""Reads a scenario from TOML, a built-in name or an earlier report, and writes one as TOML."""

import json
import tomllib
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import tomli_w

from ..errors import BadInput, one_of
from ..settings import live
from ..settings.layers import flatten, resolve, without_idle_keys
from ..settings.link_keys import names_in
from ..settings.schemes import SCHEMES
from ..text import check_links, read_text
from . import formats, inputs
from .inputs import BUILT_IN, with_absolute_paths, with_files


def built_in() -> dict[str, Path]:
    return {path.stem: path for path in sorted(BUILT_IN.glob("*.toml"))}


def read(name: str) -> dict[str, Any]:
    """Return the dotted keys in a file or a built-in scenario, with absolute paths."""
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
        values = _from_report(name, json.loads(text)) if suffix == ".json" else tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        language = "JSON" if suffix == ".json" else "TOML"
        raise BadInput(f"{name}: is not valid {language}: {error}") from None
    except BadInput as error:
        if suffix in (".toml", ".json"):
            raise
        raise BadInput(f"{error}. If it is a video, use --set source.path={name}") from None
    values = formats.migrated(flatten(values))
    if suffix != ".json" and values.keys() & {"rival.send", "rival.receive"}:
        values = {"scheme": "program", "rival.folder": "."} | values
    return with_absolute_paths(values, path.absolute().parent)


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
    with suppress(LookupError, TypeError, AttributeError, StopIteration):
        run = next(iter(report["runs"].values())) if "runs" in report else report
        values |= run["auto"]["replaced"]
    return values


def to_toml(tables: Mapping[str, Any]) -> str:
    return tomli_w.dumps({name: table for name, table in tables.items() if table != {}})


def check_inputs(file: Path, stored: Mapping[str, Any], used: Mapping[str, Any]) -> None:
    """A report knows the content of its input files, and of those of an advised.toml beside it."""
    path = file if file.suffix.lower() == ".json" else file.with_name("report.json")
    if path == file or (file.name == "advised.toml" and path.is_file()):
        with suppress(ValueError, AttributeError):
            digests = json.loads(read_text(path)).get("inputs")
            inputs.check_unchanged(path, digests, {k: stored[k] for k in stored if k in used})
