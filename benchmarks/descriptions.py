"""Two descriptions against other one-way schemes on `one-way`. docs/papers.md has the results.

    python benchmarks/descriptions.py [--set KEY=VALUE]

Each scheme gets the key-frame interval that does best on the clip, on other seeds than those that
score it. `auto` chooses its own.
"""

import argparse
from statistics import mean

from framemend import scenarios
from framemend.cli.display import print_table
from framemend.common.settings.layers import changed, given
from framemend.runs.batch import tasks
from framemend.runs.drive.trial import Trial
from framemend.runs.loading import variant
from framemend.scoring.confidence import estimate

CLIPS = {
    "carphone": {"sender.wire_kbps": 200},
    "bikes": {"source.size": "320x136", "source.frames": 125, "sender.wire_kbps": 300},
    "bunny": {"source.size": "256x144", "source.frames": 125, "sender.wire_kbps": 300},
}
PAPER = "mdc-amhc"
ENTRIES = (PAPER, "plain", "plain+duplicate", "repair+alternate", "auto", "auto+duplicate")
GOPS = (4, 8, 16, 30, 60, 0)  # a search starts in the middle, and goes on while it gains
CHOOSING, SCORING = range(1001, 1017), range(1, 49)
FIGURES = ("psnr_y_mean", "psnr_y_pooled", "psnr_y_p5", "frozen_s", "wire_kbps")


def best_gop(scenario: scenarios.Scenario) -> int:
    scores: dict[int, float] = {}
    at = len(GOPS) // 2
    while untried := {at - 1, at, at + 1} & set(range(len(GOPS))) - scores.keys():
        for each in untried:
            trial = Trial(changed(scenario, {"sender.gop": GOPS[each]}))
            scores[each] = mean(trial.psnr({"seed": seed}) for seed in CHOOSING)
        at = max(scores, key=scores.__getitem__)
    return GOPS[at]


def scored(scenario: scenarios.Scenario) -> list[dict[str, float]]:
    values = given(scenario)
    coded = tasks.encode(values, {})
    return [tasks.run(values | {"seed": seed}, {}, coded, False, False) for seed in SCORING]


def row(runs: list[dict[str, float]], paper: list[dict[str, float]]) -> list[str]:
    pairs = list(zip(paper, runs, strict=True))
    leads = (estimate([a[f] - b[f] for a, b in pairs]) for f in ("psnr_y_mean", "psnr_y_p5"))
    means = (f"{mean(run[field] for run in runs):.2f}" for field in FIGURES)
    return [*means, *(f"{lead:+.2f}" for lead in leads)]


def main(values: dict[str, str]) -> None:
    heading = ["gop", *FIGURES, f"lead of {PAPER}", "at the 5th percentile"]
    everywhere = {name: list[dict[str, float]]() for name in ENTRIES}
    for clip, keys in CLIPS.items():
        base = scenarios.load("one-way", {"source.path": clip, **keys, **values})
        rows, runs = [[clip, *heading]], {}
        for name in ENTRIES:
            scenario, gop = variant(base, name)[1], "-"
            if not scenario.sender.auto:
                gop = best_gop(scenario)
                scenario = changed(scenario, {"sender.gop": gop})
            runs[name] = scored(scenario)
            everywhere[name] += runs[name]
            rows.append([name, str(gop), *row(runs[name], runs[PAPER])])
        print_table(rows)
        print(flush=True)
    # The clips share a seed's outages, so a seed counts once.
    by_seed = {
        name: [
            {field: mean(run[field] for run in runs[at :: len(SCORING)]) for field in FIGURES}
            for at in range(len(SCORING))
        ]
        for name, runs in everywhere.items()
    }
    rows = [[name, *row(runs, by_seed[PAPER])] for name, runs in by_seed.items()]
    print_table([["all clips", *heading[1:]], *rows])


if __name__ == "__main__":
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("--set", action="append", default=[], metavar="KEY=VALUE")
    main(dict(pair.split("=", 1) for pair in parser.parse_args().set))
