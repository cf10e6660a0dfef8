"""What each rule of `drain` and of `auto` is worth: offline runs with it off, against all on.

python benchmarks/rules.py CLIPS TRACES               every rule; about 90 minutes of CPU
python benchmarks/rules.py CLIPS TRACES --only TEXT   the rules with this in their names
python benchmarks/rules.py CLIPS TRACES --keep FILE   go on from the runs stored there

CLIPS and TRACES are folders with the files that docs/results.md names. The runs with all rules on
come first, even with --only, and take a few minutes.

rule_list.py switches a rule off by replacing a method or a constant, or by editing a method's
source; rule_cases.py has the runs. A difference is the figure with the rule off less that with it
on, at the same seed. A run is left out, as no different, if the run with all rules on shows that
the rule changed no decision there.

The verdict goes by cells, which are the runs on one kind of channel, and by TOLERANCES:
  matters   a cell's mean difference is beyond a tolerance, and its 95 % interval leaves out 0
  unclear   some are beyond a tolerance, but all of those could be chance
  idle      no cell's mean difference is beyond any tolerance
"""

import hashlib
import sys
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, ExitStack, contextmanager
from enum import Enum
from pathlib import Path
from statistics import mean
from typing import Any, NamedTuple
from unittest import mock

import numpy as np

import store
from flows import Flow, Looped, share_link
from framemend import scenarios
from framemend.cli.display import print_table
from framemend.common.settings.scenario import Scenario
from framemend.router.meter import LinkRow
from framemend.scoring.confidence import Estimate, estimate
from framemend.sender.transport.congestion.base import Terms
from framemend.sender.transport.congestion.drain import Drain
from rule_cases import GRID, TRACES, Case, cases
from rule_list import DRAIN, INSIDE_DRAIN, RULES, Rule

Figures = dict[str, float]

TOLERANCES = {
    "dB": 0.1,  # mean luma PSNR
    "% frozen": 0.5,  # of the time
    "ms queued": 5.0,  # the 95th percentile of the packets' waits
    "% share": 2.0,  # of the bytes, for the smaller of two flows
}


_clips: dict[str, Looped] = {}


def decoded_once(scenario: Scenario) -> Looped:
    """Decoding the clip would be a fifth of each run."""
    key = repr(scenario.source)
    if key not in _clips:
        _clips[key] = Looped(scenario)
    return _clips[key]


def run(case: Case) -> Figures:
    with mock.patch("flows.Looped", decoded_once):
        flows = [Flow(scenarios.load(case.built_in, keys), start) for start, keys in case.flows]
    rows = share_link(flows)
    seconds = sum(len(flow.decibels) / flow.fps for flow in flows)
    waits_ms = [ms for row in rows for ms in row.waits_ms]
    return {
        "dB": mean(score for flow in flows for score in flow.decibels),
        "% frozen": 100 * sum(flow.frozen_s for flow in flows) / seconds,
        "ms queued": float(np.percentile(waits_ms or [0], 95)),
        "% share": 100 * smaller_share(flows, rows),
        "wire bytes": sum(flow.sender.counts.wire_bytes for flow in flows),
    }


def smaller_share(flows: Sequence[Flow], rows: Sequence[LinkRow]) -> float:
    """1 for a flow that has no rival."""
    first = flows[0]
    frames = len(first.decibels)
    if first.scenario.channel.tcp_flows:
        rates = [sum(r.carried for r in rows[:frames]), sum(r.competing for r in rows[:frames])]
    else:
        rates = [flow.kbps(flows[-1].starts_s, frames / first.fps) for flow in flows]
    return min(rates) / sum(rates)


class Call(NamedTuple):
    method: str
    arguments: tuple[Any, ...]
    answer: Any


class RecordedDrain:
    """A `Drain` that keeps what it was asked. Asking again costs far less than a run."""

    def __init__(self, terms: Terms) -> None:
        self._terms = terms
        self._drain = Drain(terms)
        self._calls: list[Call] = []
        self.probe = None

    def __getattr__(self, method: str) -> Callable[..., Any]:
        def call(*arguments: Any) -> Any:
            answer = getattr(self._drain, method)(*arguments)
            self._calls.append(Call(method, arguments, answer))
            return answer

        return call

    def differs_without(self, rule: Rule) -> bool:
        with rule.switched_off():
            drain = Drain(self._terms)
            return any(getattr(drain, c.method)(*c.arguments) != c.answer for c in self._calls)


@contextmanager
def recording_drains() -> Iterator[list[RecordedDrain]]:
    drains: list[RecordedDrain] = []

    def make(terms: Terms) -> RecordedDrain:
        drains.append(RecordedDrain(terms))
        return drains[-1]

    with mock.patch(f"{DRAIN}.Drain", make):
        yield drains


def watching(name: str, acted: set[str]) -> AbstractContextManager[Any]:
    """The rule stays on, and is added to `acted` once its replacement would answer otherwise."""
    rule = RULES[name]
    original = rule.original()

    def method(*arguments: Any, **keywords: Any) -> Any:
        answer = original(*arguments, **keywords)
        if name not in acted and answer != rule.off(*arguments, **keywords):
            acted.add(name)
        return answer

    return rule.patch(method)


def run_with_all_on(case: Case) -> tuple[Figures, list[str]]:
    """Run a case, and also return the rules whose absence might change it."""
    acted: set[str] = set()
    with ExitStack() as stack:
        drains = stack.enter_context(recording_drains())
        for name, rule in RULES.items():
            if rule.module not in INSIDE_DRAIN and callable(rule.off):
                stack.enter_context(watching(name, acted))
        figures = run(case)
    assert len(drains) == len(case.flows)
    for name, rule in RULES.items():
        if rule.module in INSIDE_DRAIN:
            if any(each.differs_without(rule) for each in drains):
                acted.add(name)
        elif not callable(rule.off) and (rule.within is None or rule.within in acted):
            acted.add(name)  # a constant or an edit cannot be watched
    return figures, sorted(acted)


def run_without(name: str, case: Case) -> Figures:
    with RULES[name].switched_off():
        return run(case)


class Job(NamedTuple):
    off: str | None  # a rule's name
    case: Case
    watched: str = ""  # with all on: a digest of the rules' names, so that a new one is watched too


def measure(job: Job) -> Any:
    return run_without(job.off, job.case) if job.off else run_with_all_on(job.case)


class Verdict(Enum):
    MATTERS = "matters"
    UNCLEAR = "unclear"
    IDLE = "idle"


class Effect(NamedTuple):
    """The effect of switching a rule off, on one figure in one cell."""

    cell: str
    figure: str
    difference: Estimate

    @property
    def is_large(self) -> bool:
        return abs(self.difference.mean) > TOLERANCES[self.figure]

    @property
    def is_clear(self) -> bool:
        return self.is_large and abs(self.difference.mean) > self.difference.margin

    def __str__(self) -> str:
        return f"{self.difference:+.2f} {self.figure} ({self.cell})"


class Outcome:
    """One rule's differences, run by run."""

    def __init__(self, runs: Sequence[Case], on: Sequence[Figures], off: Sequence[Figures]) -> None:
        self.changed = sum(1 for a, b in zip(on, off, strict=True) if a != b)
        self._by_group = defaultdict[tuple[str, str], list[float]](list)
        by_cell = defaultdict[tuple[str, str], list[float]](list)
        for case, with_rule, without in zip(runs, on, off, strict=True):
            for figure in TOLERANCES:
                difference = without[figure] - with_rule[figure]
                self._by_group[case.group, figure].append(difference)
                by_cell[case.cell, figure].append(difference)
        self.effects = [Effect(*key, estimate(values)) for key, values in by_cell.items()]

    def over(self, group: str, figure: str) -> Estimate:
        return estimate(self._by_group[group, figure])

    @property
    def worst(self) -> Effect:
        """The cell that loses most dB."""
        in_decibels = (effect for effect in self.effects if effect.figure == "dB")
        return min(in_decibels, key=lambda effect: effect.difference.mean)

    @property
    def verdict(self) -> Verdict:
        if any(effect.is_clear for effect in self.effects):
            return Verdict.MATTERS
        if any(effect.is_large for effect in self.effects):
            return Verdict.UNCLEAR
        return Verdict.IDLE


def try_rules(
    names: Sequence[str], runs: Sequence[Case], keep: Path | None, jobs: int | None
) -> dict[str, Outcome]:
    watched = hashlib.sha256(repr(sorted(RULES)).encode()).hexdigest()[:8]
    baselines = store.measure_all(measure, [Job(None, case, watched) for case in runs], keep, jobs)
    needed = {
        (name, number): Job(name, runs[number])
        for number, (_, acted) in enumerate(baselines)
        for name in names
        if name in acted
    }
    print(f"{len(runs)} runs with all rules on, and {len(needed)} with one off", flush=True)
    results = store.measure_all(measure, list(needed.values()), keep, jobs)
    measured = dict(zip(needed, results, strict=True))
    on = [figures for figures, _ in baselines]
    outcomes = {}
    for name in names:
        off = [measured.get((name, number), figures) for number, figures in enumerate(on)]
        outcomes[name] = Outcome(runs, on, off)
    return outcomes


def report(outcomes: dict[str, Outcome]) -> None:
    rows = [
        [
            "rule off",
            "runs changed",
            "grid dB",
            "traces dB",
            "grid % frozen",
            "traces % frozen",
            "traces ms queued",
            "worst cell",
            "verdict",
        ]
    ]
    for name, outcome in outcomes.items():
        rows.append(
            [
                name,
                str(outcome.changed),
                f"{outcome.over(GRID, 'dB'):+.2f}",
                f"{outcome.over(TRACES, 'dB'):+.2f}",
                f"{outcome.over(GRID, '% frozen').mean:+.1f}",
                f"{outcome.over(TRACES, '% frozen').mean:+.1f}",
                f"{outcome.over(TRACES, 'ms queued').mean:+.0f}",
                str(outcome.worst),
                outcome.verdict.value,
            ]
        )
    print_table(rows)

    print("\nClear differences:")
    for name, outcome in outcomes.items():
        if clear := [str(effect) for effect in outcome.effects if effect.is_clear]:
            print(f"  {name}: {'; '.join(clear)}")
    for verdict in (Verdict.UNCLEAR, Verdict.IDLE):
        print(f"\n{verdict.value.capitalize()}:")
        for name, outcome in outcomes.items():
            if outcome.verdict is verdict:
                print(f"  {name} ({RULES[name].target}), which changed {outcome.changed} runs")


def main() -> None:
    parser = store.parser_for(__doc__)
    parser.add_argument("clips", type=Path)
    parser.add_argument("traces", type=Path)
    parser.add_argument("--only", default="", metavar="TEXT")
    arguments = parser.parse_args()
    for name, rule in RULES.items():
        try:
            rule.replacement()
        except (AttributeError, ImportError, ValueError) as error:
            sys.exit(f"{name}: {error}; correct RULES")
    names = [name for name in RULES if arguments.only in name]
    if not names:
        sys.exit(f"no rule has {arguments.only!r} in its name")
    runs = cases(arguments.clips, arguments.traces)
    report(try_rules(names, runs, arguments.keep, arguments.jobs))


if __name__ == "__main__":
    main()
