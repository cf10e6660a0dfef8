import csv
import re

import bjontegaard as independent
import numpy as np
import pytest

from framemend.scoring.bjontegaard import against_first
from support import command, sets


def percent(anchor, other):
    return against_first({"a": anchor, "b": other}, "psnr_y_mean")[0]["percent"]


def theirs(anchor, other):
    columns = *zip(*anchor, strict=True), *zip(*other, strict=True)
    how = {"method": "pchip", "require_matching_points": False, "min_overlap": 0}
    return independent.bd_rate(*columns, **how)


@pytest.mark.parametrize("seed", range(20))
def test_it_agrees_with_an_independent_implementation(seed):
    random = np.random.default_rng(seed)

    def curve():
        count = random.integers(3, 7)
        rates = 100 * np.cumprod(random.uniform(1.3, 2.5, count))
        return list(zip(rates, 30 + np.cumsum(random.uniform(1.5, 4, count)), strict=True))

    anchor, other = curve(), curve()
    assert percent(anchor, other) == pytest.approx(theirs(anchor, other), abs=1e-6)


def test_points_that_overload_a_link_are_left_out_and_curves_apart_have_no_difference():
    anchor = [(100, 30), (200, 33), (400, 36), (800, 39)]
    cheaper = [(0.8 * rate, quality) for rate, quality in anchor]
    assert percent(anchor, [*cheaper, (1600, 25)]) == pytest.approx(-20)
    assert percent(anchor, [(100, 40), (200, 43)]) is None


def test_a_sweep_over_rates_prints_the_difference_of_its_rows(tmp_path):
    keys = {"source.path": "carphone", "source.frames": 12, "sender.preset": "veryfast"}
    vary = ["--vary", "scheme=plain,mdc-dd", "--vary", "sender.qp=38,33,28,23", "--seeds", 1]
    done = command("sweep", *vary, *sets(keys), "--jobs", 1, "--out", tmp_path)
    curves = {"plain": [], "mdc-dd": []}
    with (tmp_path / "results.csv").open(newline="") as file:
        for row in csv.DictReader(file):
            curves[row["scheme"]].append((float(row["wire_kbps"]), float(row["psnr_y_mean"])))
    printed = re.search(r"([-+][\d.]+) %", done.stdout.partition("BD-rate")[2])[1]
    assert float(printed) == pytest.approx(theirs(*curves.values()), abs=0.06)
    assert printed in (tmp_path / "report.html").read_text(encoding="utf-8")
