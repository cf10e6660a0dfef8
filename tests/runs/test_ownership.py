"""A comparison does not own what a later command has put in one of its subfolders."""

from framemend import scenarios
from support import report_in

TINY = {"source.path": "carphone", "source.size": "64x48", "source.frames": 4}


def test_a_later_result_in_a_schemes_subfolder_outlives_the_comparison(tmp_path):
    scenario, how = scenarios.load(None, TINY), {"offline": True, "overwrite": True}
    scenarios.compare(scenario, ["plain", "copy"], out=tmp_path, seeds=1, **how)
    later = scenarios.run(scenario, out=tmp_path / "plain", **how)
    scenarios.run(scenario, out=tmp_path, **how)
    assert report_in(tmp_path / "plain") == later.report and not (tmp_path / "copy").exists()
    assert all((tmp_path / "plain" / name).exists() for name in later.report["files"])
