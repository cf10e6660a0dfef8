"""Runs a paper's reproduction, and writes what it finds."""

from collections.abc import Callable
from dataclasses import asdict
from pathlib import Path
from typing import Any

from ...common.scenario_files.formats import FORMAT
from ...reports import folder, page, plot, sheet
from ...runs import output
from ...runs.batch.pool import Pool
from . import PAPERS
from .findings import Finding, Plot, Table
from .lab import Lab


def reproduce(
    paper: str,
    data: Path | None,
    out: Path,
    *,
    quick: bool,
    overwrite: bool,
    on_finding: Callable[[Finding], None],
) -> tuple[Path, bool]:
    """Return the folder of the findings, and False if Ctrl-C cut them short."""
    measure = PAPERS[paper.lower()]
    findings, finished = [], False
    pool = Pool()
    lab = Lab(data, pool, quick=quick)
    reads = list(data.rglob("*")) if data else []
    with output.claim(output.Request(out, overwrite, reads)) as claim:
        stage = claim.stage
        try:
            for finding in measure(lab):
                findings.append(_write(stage, finding))
                on_finding(finding)
            finished = True
        except KeyboardInterrupt:
            pass
        finally:
            pool.abandon(kill=True)
        if findings:
            if not finished:
                claim.stopped_early()
            report = {"format": FORMAT, "paper": paper.lower(), "quick": quick}
            report |= {"stopped": None if finished else "interrupted", "findings": findings}
            page.write_with_report(stage, report, None)
    return claim.home, finished


def file_name(finding: Finding) -> str:
    return finding.name + (".csv" if isinstance(finding, Table) else ".png")


def _write(stage: Path, finding: Finding) -> dict[str, Any]:
    path = stage / file_name(finding)
    if isinstance(finding, Table):
        rows = (dict(zip(finding.columns, row, strict=True)) for row in finding.rows)
        folder.write_csv(path, finding.columns, rows)
    elif isinstance(finding, Plot):
        plot.write(path, finding.title, finding.panels)
    else:
        sheet.write(path, finding.rows)
        return {"file": path.name, "name": finding.name, "title": finding.title}
    return {"file": path.name} | asdict(finding)
