"""Scenario files: TOML, a built-in name, or the report of an earlier run."""

import json
import os
import re
import tomllib
from collections.abc import Generator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import tomli_w

from ..common import plugins
from ..common.codecs import BLOCK_CODECS
from ..common.errors import BadInput, BadSetting, one_of
from ..common.marks import MARKS
from ..common.passwords import HIDDEN
from ..common.settings import live
from ..common.settings.layers import flatten, given, overlay, resolve, without_idle_keys
from ..common.settings.scenario import KEYS, TUNINGS, Scenario
from ..common.settings.schemes import SCHEMES
from ..common.text import check_links, read_text
from ..receiver.conceal import CONCEALERS, DETECTORS
from ..receiver.conceal.fill import FILLS
from ..receiver.conceal.motion import INTERPOLATORS
from ..router import netem
from ..router.core import Router
from ..sender.transport.congestion import CONTROLLERS
from . import formats, inputs
from .inputs import BUILT_IN, with_absolute_paths, with_files

_BEYOND_NETEM = (".paths", ".spare_frames", ".classify")  # its line leaves these as they are


def built_in() -> dict[str, Path]:
    return {path.stem: path for path in sorted(BUILT_IN.glob("*.toml"))}


def load(
    scenario: str | os.PathLike[str] | None = None, values: Mapping[str, Any] | None = None
) -> Scenario:
    """Load a scenario from a file or a built-in name, or the defaults, with `values` on top.

    `values` has dotted keys, such as {"channel.loss": 0.1}; None unsets a key. Raises BadInput.
    """
    return load_from(scenario, values or {}, place="")


def load_from(
    scenario: str | os.PathLike[str] | None, values: Mapping[str, Any], *, place: str
) -> Scenario:
    """Load a scenario as `load` does. `place` is what an error calls the origin of `values`."""
    name = os.fspath(scenario) if scenario is not None else ""
    with _blaming(name):
        stored = overlay({}, _read(name)) if scenario is not None else {}
    with _blaming(place):
        extra = with_absolute_paths(flatten(values), Path.cwd())
        merged = overlay(stored, extra)
    try:
        loaded = resolve(merged)
        check_parts(loaded)
    except BadSetting as error:
        with _blaming(name if error.key in stored and error.key not in extra else place):
            raise
    if scenario is not None and Path(name).is_file():
        loaded._file = Path(name).absolute()
        _check_inputs(
            Path(name), {key: stored[key] for key in stored.keys() - extra.keys()}, merged
        )
    return loaded


def _check_inputs(file: Path, stored: Mapping[str, Any], used: Mapping[str, Any]) -> None:
    """A report knows the content of its input files, and of those of an advised.toml beside it."""
    path = file if file.suffix.lower() == ".json" else file.with_name("report.json")
    if path == file or (file.name == "advised.toml" and path.is_file()):
        with suppress(ValueError, AttributeError):
            digests = json.loads(read_text(path)).get("inputs")
            inputs.check_unchanged(path, digests, {k: stored[k] for k in stored if k in used})


def netem_values(line: str, table: str, *, place: str) -> dict[str, Any]:
    """Return the keys for a netem line. As with tc, what it leaves out is back at its default."""
    cleared = (key for key in KEYS if key.startswith(table) and not key.endswith(_BEYOND_NETEM))
    try:
        values = dict.fromkeys(cleared) | netem.parse(line, table)
        load(None, values)
    except BadInput as error:
        raise BadInput(f"{place}: {error}") from None
    return values


def check_parts(scenario: Scenario) -> None:
    """Every part that is chosen by name must exist, and the loss model must like its keys."""
    CONCEALERS.check(scenario.receiver.conceal)
    INTERPOLATORS.check(scenario.receiver.interpolator)
    DETECTORS.check(scenario.receiver.detect, also=("none",))
    BLOCK_CODECS.check(scenario.sender.codec or "h264", also=("h264",))
    if scenario.receiver.fill:
        FILLS.check(scenario.receiver.fill)
    CONTROLLERS.check(scenario.sender.congestion, also=("none",))
    MARKS.check(scenario.mark.kind, also=("none",))
    if scenario.mark.key == HIDDEN and (scenario.mark.kind != "none" or scenario.edge.hide):
        raise BadSetting("mark.key", "was left out, as it is a secret; give mark.key again")
    there = Router(scenario)
    try:
        Router(scenario, beside=there)
    except BadSetting as error:  # the loss models speak of the channel
        key, problem = (text.replace("channel.", "reply.") for text in (error.key, error.problem))
        raise BadSetting(key, problem) from None


@contextmanager
def _blaming(place: str) -> Generator[None]:
    try:
        yield
    except BadSetting as error:
        raise BadInput(f"{place}: {error}" if place else str(error)) from None


def _read(name: str) -> dict[str, Any]:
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
    steady = not (values.get("channel.timeline") or values.get("channel.trace"))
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


def _of_call(words: str) -> dict[str, str]:
    """Return Chromium's keys for "av1", "shipped" or "av1+no-wait+flexfec"."""
    first, _, rest = words.lower().partition("+")
    if first in TUNINGS:
        return {"rival.tuning": words}
    return {"rival.codec": first} | ({"rival.tuning": rest} if rest else {})


def variant(scenario: Scenario, name: str) -> tuple[str, Scenario]:
    """Return the label and the scenario of one entry of a comparison.

    The entry is a scheme, a scenario file whose keys go on top, a user's concealer on `plain`'s
    stream, SCHEME+CONTROLLER, or webrtc+CODEC+TUNING.
    """
    scheme, _, controller = (part.strip() for part in name.partition("+"))
    is_file = os.path.isfile(name.rpartition(":")[0] or name)  # noqa: PTH113
    if controller and scheme.lower() == "webrtc" and not is_file:
        label, values = f"webrtc+{controller.lower()}", {"scheme": scheme} | _of_call(controller)
    elif controller and scheme.lower() in SCHEMES and not is_file:
        own = plugins.split(controller)[1] if plugins.is_plugin(controller) else controller.lower()
        label, values = (
            f"{scheme.lower()}+{own}",
            {"scheme": scheme, "sender.congestion": controller},
        )
    elif plugins.is_plugin(name):
        label, values = plugins.split(name)[1], {"scheme": "plain", "receiver.conceal": name}
    elif name.lower().endswith(".toml"):
        label, values = re.sub(r"[^\w-]", "_", Path(name).stem).lstrip("-"), _read(name)
    else:
        label, values = name.strip().lower(), {"scheme": name}
    with _blaming(name):
        merged = overlay(given(scenario), values)
    entry = load_from(None, merged, place="" if label == name else name)
    entry._file = Path(name).absolute() if name.lower().endswith(".toml") else None
    return label or "variant", entry
