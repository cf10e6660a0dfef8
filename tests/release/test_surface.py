"""The functions and commands of every release still take what they took."""

import dataclasses
import inspect
import re
from functools import cache

import pytest

from framemend import scenarios
from stored import DROPPED_KEYS, HERE, framemend, keys_of, read_json

SURFACES = {path.parent.name: read_json(path) for path in sorted(HERE.glob("*/surface.json"))}


def each_released(kind):
    cases = [
        pytest.param(name, released, id=f"{release}-{name}")
        for release, surface in SURFACES.items()
        for name, released in surface[kind].items()
    ]
    return pytest.mark.parametrize(("name", "released"), cases)


def parameters(function):
    """Each as its name, kind and default."""
    return [
        [each.name, each.kind.name, None if each.default is each.empty else repr(each.default)]
        for each in inspect.signature(function).parameters.values()
    ]


@pytest.mark.parametrize("release", SURFACES)
def test_the_public_names_are_there(release):
    names = SURFACES[release]["names"]
    assert set(names) <= set(scenarios.__all__)
    assert all(hasattr(scenarios, name) for name in names)
    assert issubclass(scenarios.BadInput, scenarios.FramemendError)
    assert issubclass(scenarios.FramemendError, Exception)
    assert isinstance(scenarios.load(), scenarios.Scenario)
    assert dataclasses.asdict(scenarios.Result({}, [])).keys() >= {"report", "frames"}


@pytest.mark.parametrize("release", SURFACES)
def test_every_released_key_has_its_default_and_every_name_loads(release):
    surface = SURFACES[release]
    defaults = {k: v for k, v in surface["defaults"].items() if k not in DROPPED_KEYS}
    defaults.pop("sender.preset", None)  # it now goes by the pixel rate
    assert keys_of(scenarios.load(), defaults) == defaults
    for name in surface["schemes"]:
        assert scenarios.load(None, {"scheme": name}).scheme == name
    for name in surface["built_in"]:
        assert scenarios.load(name).description


@each_released("signatures")
def test_every_released_call_still_binds(name, released):
    now = parameters(getattr(scenarios, name))
    by_position = [each for each in released if each[1] != "KEYWORD_ONLY"]
    assert now[: len(by_position)] == by_position
    assert {name for name, _, _ in released} <= {name for name, _, _ in now}
    required = {name for name, kind, default in now if not default and "VAR" not in kind}
    assert required <= {name for name, _, _ in released}


@cache
def usage(command):
    """From --help: the arguments in order, and the options, each with whether it takes a value."""
    text = framemend(command, "--help")
    words = text.splitlines()[0].partition("[OPTIONS]")[2].split()
    found = {"arguments": ["optional" if word[0] == "[" else "required" for word in words]}
    found |= {"options": {}, "required": [], "defaults": {}}
    for entry in re.split(r"\n  (?=-)", text.partition("\nOptions:")[2])[1:]:
        names, value = re.match(r"(-[\w-]+(?:, -[\w-]+)*)( \S)?", entry).groups()
        for name in names.split(", "):
            found["options"][name] = "value" if value else "flag"
            if re.search(r"[\[\s]required\]", entry):
                found["required"].append(name)
            if default := re.search(r"\[default:\s+([^;\]]+)", entry):
                found["defaults"][name] = default[1]
    return found


@each_released("commands")
def test_a_command_takes_its_released_arguments_and_options(name, released):
    now = usage(name)
    assert released["options"].items() <= now["options"].items()
    changed = {"--seeds"} if name == "compare" else set()  # it now runs as many as it takes
    kept = {option: each for option, each in released["defaults"].items() if option not in changed}
    assert kept.items() <= now["defaults"].items()
    assert set(now["required"]) <= set(released["required"])
    assert len(now["arguments"]) >= len(released["arguments"])
    assert now["arguments"].count("required") <= released["arguments"].count("required")
