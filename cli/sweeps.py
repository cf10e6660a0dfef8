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
    from ..reports.folder import PAGE, RESULTS
    from ..studies.sweep.job import Sweep

    job = Sweep(
        scenario,
        values,
        out=options.out,
        seeds=options.seeds,
        live=options.live,
        jobs=options.jobs,
        cluster=options.cluster,
        overwrite=options.overwrite,
        vmaf=options.vmaf,
    )
    with display.countdown("runs") as progress:
        summary, stopped, out = job.carry_out(progress)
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
            shown = arguments.key_in(pair)
            raise BadInput(f'--vary: "{shown}" is not KEY=A,B,C, such as channel.loss=5%,10%')
        key = key.strip().lower()
        row = next(csv.reader([values.replace("\n", " ")], skipinitialspace=True))
        varied[key] = list(dict.fromkeys([*varied.get(key, []), *row]))
    return varied
