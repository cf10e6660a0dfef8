"""The published contest: the docs say what its runs say, and the runs keep to its terms."""

import csv
import math
from statistics import mean

import pytest
from PIL import Image
from scipy import stats

import contest
import rivals_docs
from support import ROOT

with (ROOT / "docs/rivals.csv").open() as file:
    ROWS = list(csv.DictReader(file))
SCORED = [row for row in ROWS if row["round"] != "0"]


@pytest.mark.parametrize("page", rivals_docs.PAGES, ids=lambda page: page.stem)
def test_the_tables_are_those_of_the_runs(page):
    text = page.read_text()
    assert "<!-- end -->" in text
    assert rivals_docs.filled(text, rivals_docs.Results(ROWS)) == text, "run make docs"


def test_the_plot_is_that_of_the_runs():
    with Image.open(rivals_docs.PLOT) as plot:
        assert plot.info["Source"] == rivals_docs.digest(contest.RUNS), "run make docs"


def test_a_published_lead_can_be_worked_out_from_the_file_alone():
    def scores(entry):
        by_clip = {}
        for row in SCORED:
            if (row["link"], row["delay_ms"], row["entry"].removesuffix("/2")) == (*far, entry):
                excess = float(row["wire_kbps"]) / float(row["budget_kbps"])
                choice = by_clip.setdefault(row["clip"], {}).setdefault(row["entry"], {})
                choice[row["round"]] = float(row["psnr_y_mean"]) - 4 * math.log2(excess)
        better = [
            max(by_clip[clip].values(), key=lambda c: mean(c.values())) for clip in sorted(by_clip)
        ]
        return [choice[round_] for choice in better for round_ in "123"]

    far = "far", "150"
    paired = stats.ttest_rel(scores("auto"), scores("webrtc")).confidence_interval()
    lines = (ROOT / "docs/results.md").read_text().splitlines()
    line = next(line for line in lines if line.startswith("| 10 % loss, 200 ms |"))
    assert f"| {mean(scores('auto')):.1f} |" in line
    assert line.endswith(f"| {mean(paired):+.2f} ± {(paired.high - paired.low) / 2:.2f} |")


def test_all_had_one_seed_and_deadline_and_none_was_scored_on_the_seed_that_chose_for_it():
    terms = {}
    for row in SCORED:
        run = row["link"], row["delay_ms"], row["clip"], row["round"]
        terms.setdefault(run, set()).add((row["seed"], row["deadline_ms"], row["budget_kbps"]))
    assert {len(each) for each in terms.values()} == {1}
    choosing = {row["seed"] for row in ROWS if row["round"] == "0"}
    assert choosing and not choosing & {row["seed"] for row in SCORED}
    assert {row["tries"] for row in SCORED} == {"1"}


def test_no_run_is_there_twice_to_choose_from():
    runs = [(r["link"], r["delay_ms"], r["clip"], r["round"], r["entry"]) for r in SCORED]
    assert len(runs) == len(set(runs))


def test_a_case_that_a_rival_wins_is_named():
    case = contest.cases()[0]
    rows = [row for row in ROWS if case.has(row)]
    better = [row | {"psnr_y_mean": "90"} if row["entry"] == "rist" else row for row in rows]
    said = rivals_docs.blocks(rivals_docs.Results(better))["losses"]
    assert "A rival leads in 1 of the 1 pairs" in said and "RIST by 4" in said
