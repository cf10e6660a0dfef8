"""The tables and the plot of the contest that headline_measure.py runs.

python benchmarks/headline_docs.py --runs FILE [--plot FILE.png]

A cell counts once all its runs are in.
"""

import argparse
from pathlib import Path

from headline import figures, plot, rows, tables


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("--runs", type=Path, default=rows.PUBLISHED)
    parser.add_argument("--plot", type=Path)
    arguments = parser.parse_args()
    runs = rows.read(arguments.runs)
    if not (cells := figures.of_whole_cells(runs)):
        parser.error(f"{arguments.runs} has no cell with all its runs")
    makers = tables.aims, tables.contestants, tables.by_clip, tables.settings
    print(*(make(cells) for make in makers), tables.record(runs), sep="\n\n")
    if arguments.plot:
        plot.draw(cells, arguments.plot, arguments.runs.name)


if __name__ == "__main__":
    main()
