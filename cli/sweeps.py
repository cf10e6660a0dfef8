"""The `sweep` command: it reads what to vary, and prints the summary."""

import csv
from itertools import islice, product
from typing import TYPE_CHECKING

from ..common.errors import BadInput, FramemendError
from ..common.settings.scenario import Scenario
from . import arguments, display

if TYPE_CHECKING:
    from ..studies.sweep.job import Sweep

# Combinations that are tried, for one that makes the scenario whole. More is slower to refuse.
_TRIED = 1000


def scenario_from(
    name: str | None,
    sets: list[str] | None,
    netem: str | None,
    links: list[str] | None,
    values: dict[str, list[str]],
) -> Scenario:
    """Return the sweep's scenario, which may lack keys that the varied `values` supply."""
    rows = islice(product(*values.values()), _TRIED)
    combinations = ({key: v or None for key, v in zip(values, row, strict=True)} for row in rows)
    return arguments.scenario_from(name, sets, netem, links=links, to_be_varied=combinations)


def carry_out(job: "Sweep") -> None:
    """Run a sweep and print its summary. Raises FramemendError if it stopped, or a run failed."""
    from ..reports.folder import PAGE, RESULTS

    with display.countdown("runs") as progress:
        summary, stopped, out, _ = job.carry_out(progress)
    print(f"\n{summary.verdict()}\n")
    display.print_figures(summary.table(), name_columns=len(summary.keys) or 1)
    if differences := summary.rate_differences():
        print()
        display.print_figures(differences, name_columns=2)
    print("", *summary.notes(), f"report: {out / PAGE}", f"rows:   {out / RESULTS}", sep="\n")
    if stopped:
        raise FramemendError(f"{stopped}; the same command resumes the sweep")
    if summary.failures():
        raise FramemendError(f"some runs failed; see the error column of {out / RESULTS}")


def varied(pairs: list[str], schemes: str = "") -> dict[str, list[str]]:
    """Return each key's values from KEY=A,B,C, after those of `--schemes`. A value with a comma in
    it goes in double quotes, unless that comma is among a function's parameters."""
    names = arguments.names_in(schemes)
    by_key = {"scheme": names} if names else {}
    for pair in pairs:
        key, _, values = pair.partition("=")
        if not values.strip():
            shown = arguments.key_in(pair)
            raise BadInput(f'--vary: "{shown}" is not KEY=A,B,C, such as channel.loss=5%,10%')
        key = key.strip().lower()
        row = next(csv.reader([values.replace("\n", " ")], skipinitialspace=True))
        by_key[key] = list(dict.fromkeys([*by_key.get(key, []), *arguments.with_whole_calls(row)]))
    return by_key
