"""The user's own schemes: `[schemes.NAME]` tables, their names, and the one that a scenario runs.

A table is kept as dotted keys, and is checked when `runs.loading.variant` puts it on a scenario.
"""

import re
from collections.abc import Collection, Iterable, Mapping
from typing import Any

from ..errors import BadSetting, one_of
from .layers import flatten, given, overlay, stacked
from .part_keys import owner_of
from .scenario import Scenario
from .schemes import RIVALS, SCHEMES, OwnSchemes

KEY = "schemes"

Tables = dict[str, dict[str, Any]]  # each scheme's dotted keys, by its name

MAX_NAME = 100
# A comparison gives each scheme a folder of that name, beside files such as report.json.
_NAME = re.compile(rf"(?!.*\.[A-Za-z]\w{{1,3}}$)\w[^/\\]{{0,{MAX_NAME - 1}}}(?<! )")


def is_name(name: object) -> bool:
    return isinstance(name, str) and name.isprintable() and bool(_NAME.fullmatch(name))


def is_built_in(name: str) -> bool:
    """Whether this is the name of a built-in scheme, alone or before a +."""
    return name.partition("+")[0] in SCHEMES | RIVALS


def find(name: str, names: Iterable[str]) -> str | None:
    """Return the user's scheme that this name means. Case counts only where a built-in scheme
    could be meant, so `FEC` and `fec` may be two schemes."""
    if name in (names := list(names)):
        return name
    alike = (each for each in names if each.lower() == name.lower())
    return None if is_built_in(name.lower()) else next(alike, None)


def split_off(values: Mapping[str, Any]) -> tuple[dict[str, Any], Tables]:
    """Return what a file or a caller states as dotted keys, and apart from those its `schemes`."""
    tables = values.get(KEY, {})
    if not isinstance(tables, Mapping):
        raise BadSetting(KEY, "must hold a table for each scheme, as in [schemes.NAME]")
    return flatten({key: v for key, v in values.items() if key != KEY}), checked(tables)


def checked(tables: Mapping[Any, Any]) -> Tables:
    """Return each table as dotted keys. Raises BadSetting for a name that will not do."""
    flat: Tables = {}
    for name, table in tables.items():
        key = f"{KEY}.{name}"
        if not is_name(name):
            raise BadSetting(
                key,
                f"is not a scheme's name; use up to {MAX_NAME} characters, which begin with a "
                "letter or a digit, hold no slash, and do not end like a file's name",
            )
        if not isinstance(table, Mapping):
            raise BadSetting(key, 'must be a table of keys, such as scheme = "plain"')
        if twin := next((each for each in flat if each.lower() == name.lower()), None):
            raise BadSetting(key, f"and {KEY}.{twin} differ only in case; rename one")
        flat[name] = flatten(table)
        if is_built_in(name) and flat[name] != {"scheme": name}:
            raise BadSetting(key, f'has the name of a built-in scheme; use another, as "my-{name}"')
    return flat


def amended(tables: Tables, values: Mapping[str, Any]) -> tuple[dict[str, Any], Tables]:
    """Move each dotted key `schemes.NAME.KEY` into its table, and return the rest and the
    tables."""
    rest, tables = {}, dict(tables)
    for key, value in values.items():
        if not key.startswith(f"{KEY}."):
            rest[key] = value
            continue
        named = key.removeprefix(f"{KEY}.")
        known = (name for name in tables if named.startswith(f"{name.lower()}."))
        name = max(known, key=len, default=named.partition(".")[0])
        if not (inner := named[len(name.lower()) + 1 :]):
            raise BadSetting(key, f"is a table; set a key in it, such as {key}.scheme")
        if name in tables:
            tables[name] = stacked(tables[name], {inner: value})
        else:
            tables |= checked({name: {inner: value}})
    return rest, tables


def untouched(tables: Tables, keys: Collection[str]) -> Tables:
    """Return the tables without what these dotted keys amend."""
    return {
        name: {key: v for key, v in table.items() if f"{KEY}.{name.lower()}.{key}" not in keys}
        for name, table in tables.items()
    }


def chosen_in(values: Mapping[str, Any], tables: Tables) -> str | None:
    """Return the user's scheme that the key `scheme` names, or None if it names a built-in one."""
    named = str(values.get("scheme", "plain")).strip()
    if not tables or is_built_in(named):
        return None
    if not (chosen := find(named, tables)) and not is_built_in(named.lower()):
        legal = one_of(named, [*tables, *SCHEMES, *RIVALS])
        raise BadSetting("scheme", f'= "{named}" is unknown; {legal}')
    return chosen


def between(
    below: Mapping[str, Any], on_top: Mapping[str, Any], tables: Tables, chosen: str
) -> tuple[dict[str, Any], OwnSchemes]:
    """Put the chosen scheme's keys between two layers, and return all three as one. Its table must
    name a built-in scheme as its base."""
    table = tables[chosen]
    on_top = {key: value for key, value in on_top.items() if key != "scheme"}
    # What is said of the scheme's own keys amends it, also where it is one entry among others.
    amending = {key: v for key, v in on_top.items() if (owner_of(key) or key) in table}
    others = {key: value for key, value in on_top.items() if key not in amending}
    before = overlay(below, others | {"scheme": None})
    after = overlay(overlay(below, table), on_top)
    replaced = {key: before.get(key) for key in before | after if before.get(key) != after.get(key)}
    return after, OwnSchemes(tables | {chosen: stacked(table, amending)}, chosen, replaced)


def name_of(scenario: Scenario) -> str:
    """Return the name of the scheme that a scenario runs, which may be the user's."""
    return scenario._schemes.chosen or scenario.scheme


def beneath(scenario: Scenario) -> dict[str, Any]:
    """Return the given keys, as they would be if the scenario ran no scheme of the user's."""
    return overlay(given(scenario), scenario._schemes.replaced)
