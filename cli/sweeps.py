"""`sweep`."""

import csv
from dataclasses import dataclass
from itertools import islice, product
from pathlib import Path

from ..common.errors import BadInput, FramemendError
from . import arguments, display

# Combinations that are tried, for one that makes the scenario whole. More is slower to refuse.
_TRIED = 1000


@dataclass(frozen=True)
class SweepOptions:
    """The flags of `sweep` that say how it runs."""

    out: Path
    seeds: int
    live: bool
    jobs: int | None
    cluster: str | None
    overwrite: bool
    vmaf: bool


def sweep(
    name: str | None,
    sets: list[str] | None,
    netem: str | None,
    vary: list[str],
    options: SweepOptions,
) -> None:
    values = _varied(vary)
    rows = islice(product(*values.values()), _TRIED)
    combinations = ({key: v or None for key, v in zip(values, row, strict=True)} for row in rows)
    scenario = arguments.scenario_from(name, sets, netem, to_be_varied=combinations)
    from ..scenarios.reports.folder import PAGE, RESULTS
    from ..scenarios.sweep.job import Sweep

    out = options.out
    job = Sweep(
        scenario,
        values,
        out=out,
        seeds=options.seeds,
        live=options.live,
        jobs=options.jobs,
        cluster=options.cluster,
        overwrite=options.overwrite,
        vmaf=options.vmaf,
    )
    if job.format == 1:
        print(f"{out} was begun by an earlier release, so it goes on as that would have: auto does")
        print("not retransmit, and the way back has no delay. Another --out gives today's results.")
    elif job.format == 2:
        print(f"{out} was begun by an earlier release, so it goes on with that one's encoder and")
        print("rules for auto. Another --out gives today's results.")
    with display.countdown("runs") as progress:
        summary, stopped = job.carry_out(progress)
    print(f"\n{summary.verdict()}\n")
    display.print_table(summary.table())
    if differences := summary.rate_differences():
        print()
        display.print_table(differences)
    print("", *summary.notes(), f"page: {out / PAGE}", f"rows: {out / RESULTS}", sep="\n")
    if stopped:
        raise FramemendError(f"{stopped}; the same command resumes the sweep")
    if summary.failures():
        raise FramemendError(f"some runs failed; see the error column of {out / RESULTS}")


def _varied(pairs: list[str]) -> dict[str, list[str]]:
    """A value with a comma in it goes in double quotes."""
    varied: dict[str, list[str]] = {}
    for pair in pairs:
        key, _, values = pair.partition("=")
        if not values.strip():
            raise BadInput(f'--vary: "{pair}" is not KEY=A,B,C, such as channel.loss=5%,10%')
        key = key.strip().lower()
        row = next(csv.reader([values.replace("\n", " ")], skipinitialspace=True))
        varied[key] = list(dict.fromkeys([*varied.get(key, []), *row]))
    return varied
