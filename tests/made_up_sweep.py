"""Sweeps from made-up rows, with no run behind them."""

import random
from itertools import product

from framemend import scenarios
from framemend.common.scenario_files.formats import FORMAT, as_stored
from framemend.reports import folder
from framemend.studies.sweep import sweep_page
from framemend.studies.sweep.summary import Summary

LOSSES = ["0.03", "5%", "0.1", "0.2"]
TWELVE = ["plain", "copy", "bilinear", "ecdh", "mdc-dd", "mdc-cmhc", "mdc-amhc", "mdc-ecdh"]
TWELVE += ["fec", "nack-repair", "auto", "Mine"]
AWKWARD = [
    *("$x$ 50% a_b & #1", r"\input{x} {a}^~<|>", "[first]", "*star", "_hidden"),
    'Müller Łódź α 中 "a--b"',
]


def rows_of(vary, seeds=5, psnr=None):
    """`psnr` takes the values and the seed. Without it, a later value of the first key is better,
    and one of any other key worse."""
    rows = []
    for values, seed in product(product(*vary.values()), range(1, seeds + 1)):
        first, *rest = [each.index(v) for each, v in zip(vary.values(), values, strict=True)] or [0]
        noise = random.Random(seed).gauss(0, 0.3) + random.Random(f"{values}{seed}").gauss(0, 0.15)
        usual = 32 + 0.6 * first - (2.2 - 0.1 * first) * sum(rest) + noise
        db = psnr(*values, seed) if psnr else usual
        figures = {"psnr_y_mean": db, "psnr_y_pooled": db, "ssim_mean": 0.6 + db / 110}
        figures |= {"vmaf_mean": None, "wire_kbps": 300, "wire_bytes": 1e5, "measured_loss": 0.05}
        figures |= {"freezes": 0, "identical_frames": 0, "warnings": "", "error": ""}
        rows.append(dict(zip(vary, values, strict=True)) | {"seed": seed} | figures)
    return rows


def summary_of(vary, seeds=5, psnr=None):
    return Summary(list(vary), rows_of(vary, seeds, psnr))


def store(home, vary, seeds=5):
    """Writes the rows and the report, as a sweep does before it makes its page."""
    rows = rows_of(vary, seeds)
    home.mkdir(exist_ok=True)
    folder.write_csv(home / "results.csv", list(rows[0]), rows)
    report = {"format": FORMAT, "scenario": as_stored(scenarios.load(None, {})), "stopped": None}
    report |= {"sweep": {"vary": vary, "seeds": seeds}, "driver": "offline", "versions": {}}
    folder.write_json(home / "report.json", report | {"files": ["results.csv", *sweep_page.FILES]})
    return home
