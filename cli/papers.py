"""The `reproduce` command, which prints a paper's findings as they come."""

import textwrap
from pathlib import Path

from ..studies.papers import PAPERS
from .arguments import new_folder
from .display import print_table
from .jobs import fail_if_stopped


def reproduce(
    paper: str, data: Path | None, out: Path | None, *, quick: bool, overwrite: bool
) -> None:
    PAPERS.check(paper.lower())
    from ..studies.papers import publish
    from ..studies.papers.findings import Cell, Finding, Table

    folder = out or new_folder(paper.lower())

    def text(cell: Cell) -> str:
        if cell is None:
            return "-"
        return f"{cell:.2f}" if isinstance(cell, float) else str(cell)

    def show(finding: Finding) -> None:
        print(f"\n{finding.title}  [{publish.file_name(finding)}]")
        if isinstance(finding, Table):
            print_table([list(finding.columns), *([*map(text, row)] for row in finding.rows)])
            if finding.note:
                print(textwrap.fill(finding.note, 100))
        print(end="", flush=True)

    if data is None:
        print("On the samples. For published figures beside these, give the paper's own as --data.")
    if quick:
        print("A quick look: so few frames and seeds that the figures are mostly chance.")
    folder, finished = publish.reproduce(
        paper, data, folder, quick=quick, overwrite=overwrite, on_finding=show
    )
    fail_if_stopped(None if finished else "interrupted", folder if folder.exists() else None)
    print(f"\ntables and plots: {folder}")
