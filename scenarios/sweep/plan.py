"""The runs of a sweep, and which of them can share one coded stream."""

import hashlib
import json
import math
from collections.abc import Mapping, Sequence
from itertools import product
from typing import Any, NamedTuple

from ...common.errors import BadInput
from ...common.settings.layers import flatten, given, overlay
from ...common.settings.live import is_live
from ...common.settings.scenario import Scenario
from ...common.settings.schemes import RIVALS
from ...sender.source import open_source
from .. import formats
from ..files import files_named, load_from
from .inputs import digest

MAX_RUNS = 200_000


class Run(NamedTuple):
    varied: dict[str, str]  # as the user wrote them
    seed: int
    values: dict[str, Any]  # every key that is given
    name: str  # stands for its settings and its files' content
    stream: str | None  # the same for runs that send the same datagrams
    problem: str | None = None  # why it cannot be run


def manner_of(*, live: bool, vmaf: bool) -> str:
    return f"live {live}, vmaf {vmaf}"


def plan(
    base: Scenario,
    vary: Mapping[str, Sequence[str]],
    seeds: int,
    manner: str,
    format_: int = formats.FORMAT,
    *,
    digests: dict[str, str] | None = None,
) -> list[Run]:
    """`manner` is whatever else decides a result, such as the driver. A sweep that was begun in
    an earlier format goes on with that format's meaning of its keys, and its names for the runs.
    A caller that plans many times passes the same `digests`, so that each file is read once."""
    if "seed" in vary:
        raise BadInput("--vary: seeds are varied by --seeds N, counting from --set seed=FIRST")
    if (count := seeds * math.prod(map(len, vary.values()))) > MAX_RUNS:
        raise BadInput(f"this sweep has {count:,} runs; the limit is {MAX_RUNS:,}")
    if "source.path" not in vary and is_live(base.source.path):
        open_source(base)  # which refuses it
    runs, digests = [], {} if digests is None else digests
    later_keys = formats.added_after(format_)
    for combination in product(*vary.values()):
        varied = dict(zip(vary, combination, strict=True))
        try:
            values = overlay(given(base), {key: value or None for key, value in varied.items()})
            added = values.keys() & later_keys
            if str(values.get("sender.revision")) == "2":  # as a report of that time is read
                added.discard("sender.revision")
            if values.get("rival.tuning") == "shipped":
                added.discard("rival.tuning")
            values = formats.as_meant(values, format_)
            scenario = load_from(None, values, place="--vary")
            if is_live(scenario.source.path):
                open_source(scenario)
            later_scheme = format_ == 1 and (scenario.sender.resends or scenario.scheme in RIVALS)
            if added or later_scheme:
                raise BadInput(
                    "--out holds a sweep of an earlier release, which had no such key or scheme as "
                    f"{min(added, default=scenario.scheme)}; choose another --out"
                )
        except BadInput as error:
            runs += [Run(varied, base.seed + n, {}, "", None, str(error)) for n in range(seeds)]
            continue
        files = files_named(given(scenario))
        digests |= {path: digest(path) for path in files if path not in digests}
        keys = flatten(scenario.model_dump())
        stream = _stream_name(scenario, keys)
        keys = {key: value for key, value in keys.items() if key not in later_keys}
        for seed in range(scenario.seed, scenario.seed + seeds):
            name = _name([keys | {"seed": seed}, [digests[path] for path in files], manner])
            runs.append(Run(varied, seed, given(scenario) | {"seed": seed}, name, stream))
    _refuse_hopeless_values(runs)
    return runs


def _refuse_hopeless_values(runs: Sequence[Run]) -> None:
    """A value that works in no combination is a mistake, and not a finding."""
    workable = {pair for run in runs if not run.problem for pair in run.varied.items()}
    for run in runs:
        if run.problem and not workable.issuperset(run.varied.items()):
            raise BadInput(run.problem)


def _stream_name(scenario: Scenario, keys: Mapping[str, Any]) -> str | None:
    sender = scenario.sender
    if sender.listens:
        return None
    # These settle some of their keys from the channel and the delay.
    looks_out = sender.auto or sender.peak_kbps or scenario.parity.code != "none"
    apart = ("seed", "scheme", "description")
    if not (looks_out or scenario.mark.kind == "digest"):
        apart += ("channel.", "receiver.")
    return _name({key: value for key, value in keys.items() if not key.startswith(apart)})


def _name(content: Any) -> str:
    return hashlib.sha256(json.dumps(content, sort_keys=True).encode()).hexdigest()[:24]
