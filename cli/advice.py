"""The `advise` command: it puts the question, and prints the answers."""

import shlex
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from ..common.errors import BadInput, FramemendError
from ..common.settings.layers import given
from ..common.settings.scenario import Scenario
from ..reports import folder
from ..scoring import bjontegaard
from ..studies.advice import advice_words, paste
from ..studies.advice.goal import Goal, goal_of
from ..studies.advice.job import Advising
from . import display


def goal_from(at_least: list[str], at_most: list[str]) -> Goal:
    """Return the goal that the FIELD=X of these two flags set."""
    return goal_of(_pairs("--at-least", at_least), _pairs("--at-most", at_most))


def carry_out(job: Advising) -> None:
    """Find the answers and print them. Raises FramemendError if it stopped, or a scheme failed."""
    with display.countdown("runs", estimated=True) as progress:
        report, home = replace(job, on_progress=progress, on_start=_print_terms).carry_out()
    if report["advice"]:
        _print_answers(report, home, job.question.schemes[report["winner"]])
    resume = f"the same command with --out {shlex.quote(str(job.out))} resumes it"
    if report["stopped"]:
        raise FramemendError(f"{report['stopped']}; {resume}")
    if report["failed"]:
        failures = (f"{name} failed: {why}" for name, why in report["failed"].items())
        raise FramemendError("; ".join(failures))


def _print_terms(report: Mapping[str, Any]) -> None:
    print(f"{advice_words.goal(report)}.", *report["notes"], sep="\n", flush=True)


def _print_answers(report: Mapping[str, Any], out: Path, winner: Scenario) -> None:
    for table in filter(None, (advice_words.table(report), bjontegaard.table(report["bd_rate"]))):
        print()
        display.print_figures(table)
    lines = (f"{title}: {command}" for title, command in advice_words.to_paste(report))
    if notes := [*advice_words.notes(report), *lines]:
        print("", *notes, sep="\n")
    print(f"\nreport: {out / folder.PAGE}")
    print(f"try:    {_try_line(out, winner)}")
    print(f"\n{report['summary']}", flush=True)


def _try_line(out: Path, scenario: Scenario) -> str:
    """Return the command that runs the advice. The file holds no secret, so it asks for each."""
    secrets = paste.asking_for_secrets(scenario, given(scenario))
    return shlex.join(["framemend", "run", str(out / folder.ADVISED), *secrets])


def _pairs(flag: str, texts: list[str]) -> dict[str, str]:
    pairs: dict[str, str] = {}
    for text in texts:
        field, equals, value = (part.strip() for part in text.partition("="))
        if not equals:
            raise BadInput(f'{flag}: "{text}" is not FIELD=X, such as psnr_y_p5=35')
        if pairs.setdefault(field, value) != value:
            raise BadInput(f"{flag}: {field} is given twice; keep one")
    return pairs
