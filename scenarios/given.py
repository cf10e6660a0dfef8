"""From what a caller gives in Python to the names and values that the commands have."""

import os
from collections.abc import Callable, Generator, Iterable, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

from ..common.errors import BadInput
from ..common.plugins import objects
from ..common.settings import own_schemes, part_keys
from ..common.settings.scenario import Scenario
from ..runs import loading

Entry = str | os.PathLike[str] | Callable[..., Any]
Schemes = Sequence[Entry] | Mapping[str, Entry | Mapping[str, Any]]

_KEYWORDS = {
    "--vary:": "vary:",
    "another --out": "another out",
    "pass --overwrite": "pass overwrite=True",
    "add --live": "pass live=True",
}


@contextmanager
def in_keywords() -> Generator[None]:
    """Have a refusal name the caller's keyword arguments, where it names a command's options."""
    try:
        yield
    except BadInput as error:
        for option, keyword in _KEYWORDS.items():
            error.args = tuple(each.replace(option, keyword) for each in error.args)
        raise


def checked(scenario: Scenario) -> Scenario:
    if not isinstance(scenario, Scenario):
        raise BadInput('the scenario must come from load, as in scenarios.load("wireless")')
    return scenario


def with_schemes(scenario: Scenario, schemes: Schemes) -> tuple[Scenario, list[str]]:
    """Return the scenario with a mapping's schemes among its own, and the entries' names."""
    checked(scenario)
    if isinstance(schemes, str) or not isinstance(schemes, Iterable):
        raise BadInput('name the schemes in a list, such as ["plain", "mdc-amhc"]')
    if not isinstance(schemes, Mapping):
        return scenario, [_name_of(entry) for entry in schemes]
    tables = {
        name: entry if isinstance(entry, Mapping) else {"scheme": _name_of(entry)}
        for name, entry in schemes.items()
    }
    # One of the scenario's own may be listed under its own name, and then stays as it is.
    new = {name: table for name, table in tables.items() if table != {"scheme": name}}
    return loading.load(scenario, {own_schemes.KEY: new}), list(tables)


def _name_of(entry: object) -> str:
    if callable(entry):
        return objects.register(entry)
    if not isinstance(entry, str | os.PathLike):
        raise BadInput(
            f"a {type(entry).__name__} is no scheme; use a name or a function, or map names to "
            'keys, as in {"Mine": {"receiver.conceal": inpaint}}'
        )
    return os.fspath(entry)


def varied(vary: Mapping[str, Iterable[Any]]) -> dict[str, list[Any]]:
    """Return each key's values in a list, with a name for each callable."""
    lists = {}
    for written, values in vary.items():
        key = written.strip().lower()
        is_many = isinstance(values, Iterable) and not isinstance(values, str | Mapping)
        lists[key] = [_value(key, each) for each in values] if is_many else []
        if not lists[key]:
            raise BadInput(f"vary: {key} needs a list of one value or more")
    return lists


def _value(key: str, value: Any) -> Any:
    return _name_of(value) if key == "scheme" else part_keys.from_python({key: value})[key]
