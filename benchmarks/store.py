"""Runs measured in a pool of processes, each kept in a file so that a benchmark can go on later."""

import json
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any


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
