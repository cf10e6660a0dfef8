"""Runs measured in a pool of processes, each kept in a file so that a benchmark can go on later."""

import argparse
import json
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any


def parser_for(description: str | None) -> argparse.ArgumentParser:
    """Return a parser that has the options of `measure_all`."""
    parser = argparse.ArgumentParser(
        description=description, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("--jobs", type=int)
    parser.add_argument("--keep", type=Path, help="store each run here; delete it after any change")
    return parser


def parser_of_cases(description: str | None, cases: Sequence[str]) -> argparse.ArgumentParser:
    """Return such a parser for a benchmark that runs named cases on clips and traces."""
    parser = parser_for(description)
    parser.add_argument("clips", type=Path)
    parser.add_argument("traces", type=Path, nargs="?", default=Path())
    parser.add_argument("--cases", default=",".join(cases))
    parser.add_argument("--set", action="append", default=[], metavar="KEY=VALUE")
    return parser


def read(keep: Path | None) -> dict[str, Any]:
    return dict(map(json.loads, keep.read_text().splitlines() if keep and keep.exists() else []))


def append(keep: Path | None, new: Mapping[str, Any]) -> None:
    if keep:
        with keep.open("a") as file:
            file.writelines(json.dumps(pair) + "\n" for pair in new.items())


def measure_all(
    measure: Callable[[Any], Any], runs: Sequence[Any], keep: Path | None, jobs: int | None
) -> list[Any]:
    known = read(keep)
    new = [run for run in runs if json.dumps(run) not in known]
    with ProcessPoolExecutor(jobs) as pool:
        for run, figures in zip(new, pool.map(measure, new), strict=True):
            known[json.dumps(run)] = figures
            append(keep, {json.dumps(run): figures})
    return [known[json.dumps(run)] for run in runs]
