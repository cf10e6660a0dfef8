"""The runs of a sweep: each combination of its values, on each seed."""

import math
from collections.abc import Mapping, Sequence
from itertools import product
from typing import Any

from ...common import plugins
from ...common.errors import BadInput
from ...common.scenario_files import formats
from ...common.scenario_files.inputs import digest, files_named, with_files
from ...common.settings.layers import flatten, given, overlay
from ...common.settings.live import is_live
from ...common.settings.part_keys import owner_of
from ...common.settings.scenario import Scenario
from ...reports import labels
from ...runs import link_sources
from ...runs.batch.run import Run, name_for, stream_name
from ...runs.loading import keys_under, load
from ...sender.source import open_source
from .axes import Choice, axes_of, on_equal_terms

MAX_RUNS = 200_000


def manner_of(*, live: bool, vmaf: bool) -> str:
    return f"live {live}, vmaf {vmaf}"


def plan(
    base: Scenario,
    vary: Mapping[str, Sequence[Any]],
    seeds: int,
    manner: str,
    *,
    digests: dict[str, str] | None = None,
) -> list[Run]:
    """Return every run of a sweep. `manner` is whatever else decides a result, such as the driver.

    `digests` gets those of the input files. A caller that plans many times passes the same, so that
    each file is read once.
    """
    axes = axes_of(base, vary)
    if (count := seeds * math.prod(map(len, axes.values()))) > MAX_RUNS:
        raise BadInput(f"this sweep has {count:,} runs; the limit is {MAX_RUNS:,}")
    if "source.path" not in vary and is_live(base.source.path):
        open_source(base)  # which refuses it
    runs, digests = [], {} if digests is None else digests
    workable, problems = set[tuple[str, str]](), list[tuple[dict[str, str], str]]()
    heeded = set[str]()
    for combination in product(*axes.values()):
        chosen = dict(zip(axes, combination, strict=True))
        varied = {key: choice.label for key, choice in chosen.items()}
        try:
            values, typed = _keys_of(base, chosen)
            heeded.update(typed)
            scenario = on_equal_terms(load(None, values, place="--vary"), axes)
            stated = (key for key, value in typed.items() if value is not None)
            link_sources.check_defaults(scenario, stated, place="--vary")
            if is_live(scenario.source.path):
                open_source(scenario)
        except BadInput as error:
            runs += [Run(varied, base.seed + n, {}, "", None, str(error)) for n in range(seeds)]
            problems.append((varied, str(error)))
            continue
        workable.update(varied.items())
        keys = flatten(scenario.model_dump())
        if "scheme" in varied and varied["scheme"].partition("+")[0] in (scenario.scheme, ""):
            varied["scheme"] += labels.of_scheme(keys).removeprefix(scenario.scheme)
        files = files_named(keys)
        digests |= {path: digest(path) for path in files if path not in digests}
        stream, content = stream_name(scenario), [digests[path] for path in files]
        settings = with_files(keys, lambda path: "")  # the content counts, wherever the file lies
        if scenario.links:  # a name is made of sorted keys, and the links' order counts
            settings["links"] = list(scenario.links)
        for seed in range(scenario.seed, scenario.seed + seeds):
            name = name_for([settings | {"seed": seed}, content, manner, formats.FORMAT])
            runs.append(Run(varied, seed, given(scenario) | {"seed": seed}, name, stream))
    for varied, problem in problems:
        # A value that works in no combination is a mistake, and not a finding.
        if not workable.issuperset(varied.items()):
            raise BadInput(problem)
    for key in sorted(axes.keys() - heeded):
        if owner := owner_of(key):
            name = key.rpartition(".")[2]
            raise BadInput(f"--vary: no function that {owner} names here has a parameter {name}")
    return runs


def _keys_of(base: Scenario, chosen: Mapping[str, Choice]) -> tuple[dict[str, Any], dict[str, Any]]:
    """Return all the keys of one combination, and the varied ones among them that go on top of its
    scheme. A parameter is left out where no function has it, so a baseline runs only once."""
    below = keys_under(base, chosen["scheme"].keys if "scheme" in chosen else {})
    typed = {key: choice.keys[key] for key, choice in chosen.items() if key != "scheme"}
    for key in list(typed):
        if owner := owner_of(key):
            function = typed.get(owner, below.get(owner))
            if not plugins.takes(str(function), key.rpartition(".")[2]):
                del typed[key]
    return overlay(below, typed), typed
