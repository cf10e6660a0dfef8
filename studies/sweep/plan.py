"""The runs of a sweep: each combination of its values, on each seed."""

import math
from collections.abc import Mapping, Sequence
from itertools import product

from ...common import passwords
from ...common.errors import BadInput, one_of
from ...common.scenario_files import formats
from ...common.scenario_files.inputs import digest, files_named, with_files
from ...common.settings import link_keys
from ...common.settings.layers import flatten, given, overlay, with_one_queue
from ...common.settings.live import is_live
from ...common.settings.scenario import Scenario
from ...common.settings.schemes import RIVALS
from ...reports import labels
from ...runs import link_sources
from ...runs.batch.run import Run, name_for, stream_name
from ...runs.loading import load
from ...sender.source import open_source

MAX_RUNS = 200_000
_OF_REAL_LINKS = ("channel.trace", "channel.netem_limit", "reply.trace", "reply.netem_limit")


def manner_of(*, live: bool, vmaf: bool) -> str:
    return f"live {live}, vmaf {vmaf}"


def on_equal_terms(scenario: Scenario, vary: Mapping[str, Sequence[str]]) -> Scenario:
    """Return a sweep's scenario, with one queue if another program or a trace is among the values
    that it varies."""
    has_rival = any(scheme.strip().lower() in RIVALS for scheme in vary.get("scheme", ()))
    has_trace = any(any(vary[key]) for key in vary if link_keys.general(key) in _OF_REAL_LINKS)
    return with_one_queue(scenario) if has_rival or has_trace else scenario


def plan(
    base: Scenario,
    vary: Mapping[str, Sequence[str]],
    seeds: int,
    manner: str,
    *,
    digests: dict[str, str] | None = None,
) -> list[Run]:
    """Return every run of a sweep. `manner` is whatever else decides a result, such as the driver.

    `digests` gets those of the input files. A caller that plans many times passes the same, so that
    each file is read once.
    """
    if "seed" in vary:
        raise BadInput("--vary: seeds are varied by --seeds N, counting from --set seed=FIRST")
    if (count := seeds * math.prod(map(len, vary.values()))) > MAX_RUNS:
        raise BadInput(f"this sweep has {count:,} runs; the limit is {MAX_RUNS:,}")
    for key in vary if base.links else ():
        if (link := link_keys.split(key)[0]) is not None and link not in base.links:
            raise BadInput(f"--vary: {key} names no link; {one_of(link, base.links)}")
    if "source.path" not in vary and is_live(base.source.path):
        open_source(base)  # which refuses it
    runs, digests = [], {} if digests is None else digests
    shown = {key: passwords.labels(key, values) for key, values in vary.items()}
    workable, problems = set[tuple[str, str]](), list[tuple[dict[str, str], str]]()
    for combination in product(*vary.values()):
        typed = dict(zip(vary, combination, strict=True))
        varied = {key: shown[key][value] for key, value in typed.items()}
        try:
            values = overlay(given(base), {key: value or None for key, value in typed.items()})
            scenario = on_equal_terms(load(None, values, place="--vary"), vary)
            link_sources.check_defaults(scenario, filter(typed.get, typed), place="--vary")
            if is_live(scenario.source.path):
                open_source(scenario)
        except BadInput as error:
            runs += [Run(varied, base.seed + n, {}, "", None, str(error)) for n in range(seeds)]
            problems.append((typed, str(error)))
            continue
        workable.update(typed.items())
        keys = flatten(scenario.model_dump())
        if "scheme" in varied:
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
    for typed, problem in problems:
        # A value that works in no combination is a mistake, and not a finding.
        if not workable.issuperset(typed.items()):
            raise BadInput(problem)
    return runs
