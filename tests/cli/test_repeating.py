"""`run` and `compare` on a report that is not a single run's."""

from support import ROOT, command, report_in

TINY = ("source.path=carphone", "source.size=64x48", "source.frames=6", "channel.paths=2")


def test_a_comparison_is_repeated_with_its_own_entries(tmp_path):
    sets = [word for each in TINY for word in ("--set", each)]
    quick = ("--offline", "--seeds", 1, "--out")
    entries = ("--schemes", "plain+duplicate,copy", "--each-link")
    assert command("compare", *sets, *entries, *quick, tmp_path / "a").returncode == 0
    assert command("compare", tmp_path / "a/report.json", *quick, tmp_path / "b").returncode == 0
    first, again = (report_in(tmp_path / name)["runs"] for name in "ab")
    assert [*again] == ["plain+duplicate", "copy", "1-alone", "2-alone"]
    for name, run in first.items():
        assert again[name]["wire_bytes"] == run["wire_bytes"], name


def test_an_advices_report_is_not_run_in_place_of_the_advice(tmp_path):
    report = ROOT / "tests/release/format3/advice/report.json"
    done = command("run", report, "--offline", "--out", tmp_path)
    assert done.returncode == 2 and "advised.toml" in done.stderr
