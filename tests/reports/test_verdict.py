"""A verdict claims no more than was measured."""

import csv
import random
from statistics import mean

import numpy as np
import pytest
from scipy import stats

from framemend import scenarios
from framemend.reports import verdict
from framemend.runs.drive.trial import Trial
from framemend.runs.jobs.further_seeds import FurtherSeeds
from framemend.runs.results import report as reporting
from framemend.scoring.ranking import Ranking, Sample
from support import command, read_video, report_in, sets, write_video

SHORT = {"source.path": "carphone", "source.size": "96x80", "source.frames": 60}
SHORT |= {"sender.preset": "veryfast", "sender.wire_kbps": 200}
LOSSY = scenarios.load(None, {"channel.loss": 0.1})


def raced(draw, names="ab"):
    """Runs the further seeds of made-up schemes. `draw` gives a scheme's figures on a seed."""
    seeds = FurtherSeeds(dict.fromkeys(names, LOSSY), None, live=False)
    while wanted := seeds.wanted():
        for name, seed in wanted:
            usual = {"wire_bytes": 1000, "dropped_loss": 30, "measured_burst": 1}
            seeds.add(name, seed, usual | draw(name, seed))
    return seeds.reported()


def said(samples, **how):
    ranking = Ranking({name: dict(enumerate(own, 1)) for name, own in samples.items()}, **how)
    return ranking.winner, verdict.of_ranking(ranking)


def compared(out, *words):
    done = command("compare", *words, "--out", out)
    assert done.returncode == 0, done.stderr
    return report_in(out), done.stdout


@pytest.mark.parametrize("names", ["ab", "abcd"])
@pytest.mark.parametrize("law", ["normal", "skewed"])
def test_equal_schemes_get_a_winner_in_few_comparisons(names, law):
    rng = random.Random(1)
    noise = {"normal": lambda: rng.gauss(0, 1), "skewed": lambda: -rng.expovariate(1)}[law]
    races = [raced(lambda *_: {"psnr_y_mean": 35 + noise()}, names) for _ in range(100)]
    assert sum(race["a"]["winner"] is not None for race in races) <= 8


def test_a_true_lead_is_found_and_a_clear_loser_stops_early():
    rng, true_db = random.Random(2), {"a": 35, "b": 35.5, "c": 28}
    draw = lambda name, _: {"psnr_y_mean": rng.gauss(true_db[name], 0.3)}  # noqa: E731
    races = [raced(draw, "abc") for _ in range(40)]
    assert [race["a"]["winner"] for race in races] == ["b"] * 40
    assert {len(race["c"]["numbers"]) for race in races} == {4}


def test_seeds_that_met_no_loss_decide_nothing():
    def draw(name, seed):
        unlucky = seed % 7 == 0
        decibels = {"a": 20 if unlucky else 36, "b": 35}[name]
        return {"psnr_y_mean": decibels, "dropped_loss": int(unlucky), "measured_burst": unlucky}

    assert raced(draw)["a"]["winner"] != "a"


def test_the_interval_is_that_of_a_paired_t_test():
    a, b = [31.0, 35.2, 33.1, 38.4], [30.1, 34.0, 32.4, 37.0]
    ranking = Ranking(
        {n: dict(enumerate(Sample(v, 1) for v in e)) for n, e in [("a", a), ("b", b)]}
    )
    low, high = stats.ttest_rel(a, b).confidence_interval()
    assert ranking.duels["b"].lead == pytest.approx(((low + high) / 2, (high - low) / 2))


@pytest.mark.parametrize(
    ("lead_db", "size", "ceiling", "winner"),
    [
        (0.05, 100, False, None),  # too small to matter
        (0.3, 100, False, "a"),
        (0.3, 103, False, None),  # 3 % more bytes may be worth that
        (3.0, 104, False, "a"),
        (9.0, 140, False, None),
        (3.0, 140, True, "a"),  # the other chose to send less
        (3.0, 60, False, "a"),
    ],
)
def test_unequal_bytes_never_decide(lead_db, size, ceiling, winner):
    a = [Sample(30 + n + lead_db, size) for n in range(5)]
    b = [Sample(30 + n, 100, under_ceiling=ceiling) for n in range(5)]
    found, sentence = said({"a": a, "b": b})
    assert (found, "best picture" in sentence) == (winner, bool(winner))
    assert ("more bytes" in sentence) == (size > 100 and not winner)


def test_a_run_in_which_the_host_fell_behind_is_left_out():
    a = [Sample(33 + n / 100, 1) for n in range(4)]
    b = [Sample(36, 1), Sample(10, 1, host_fell_behind=True), Sample(36, 1), Sample(36, 1)]
    assert said({"a": a, "b": b})[0] == "b"
    winner, sentence = said({"a": a[:1], "b": b[1:2]})
    assert (winner, sentence) == (None, "The host fell behind, so the schemes could not be ranked.")


def test_the_bad_moments_are_told_of_only_where_they_are_clearly_better():
    def scheme(mean_db, p5_db, frozen_s):
        return [Sample(mean_db + n % 2, 1, None, p5_db[n], frozen_s[n]) for n in range(6)]

    leader = scheme(36, [20] * 6, [1.8, 2.2, 1.5, 2.0, 1.9, 1.4])
    steady = scheme(34, [24, 25, 23, 24, 25, 23], [0.2] * 6)
    lucky = scheme(34, [30, 12, 31, 15, 29, 14], [0, 3.2, 0, 3.0, 0, 0])
    winner, sentence = said({"a": leader, "steady": steady, "lucky": lucky})
    assert winner == "a" and "lucky did better" not in sentence
    assert "frozen for 0.20 s a run against 1.80 s and was 4.0 dB higher" in sentence


@pytest.mark.slow
def test_the_default_comparison_names_a_winner_that_other_seeds_confirm(tmp_path):
    report, printed = compared(tmp_path, "outages", *sets(SHORT), "--schemes", "plain,nack")
    assert report["winner"] == "nack" and report["verdict"] in printed
    seeds = report["runs"]["nack"]["seeds"]
    assert (report["runs"]["nack"]["driver"], seeds["driver"]) == ("live", "offline")
    assert len(seeds["numbers"]) >= 4

    def decibels(name, seed):
        scenario = scenarios.load(tmp_path / name / "report.json", {"seed": seed})
        return scenarios.run(scenario, offline=True).report["psnr_y_mean"]

    assert decibels("nack", seeds["numbers"][-1]) == pytest.approx(seeds["psnr_y_mean"][-1])
    assert mean(decibels("nack", n) - decibels("plain", n) for n in range(100, 120)) > 0


def test_one_seed_tells_only_what_happened(tmp_path):
    words = ["outages", *sets(SHORT), "--schemes", "plain,nack", "--offline", "--seeds", 1]
    report, printed = compared(tmp_path, *words)
    assert report["winner"] is None and report["verdict"].startswith("On seed 1, ")
    assert "best" not in printed and "±" not in printed


@pytest.mark.slow
def test_a_live_run_that_fell_behind_is_judged_by_its_offline_twin(monkeypatch):
    monkeypatch.setattr(reporting, "host_fell_behind", lambda *_: True)
    scenario = scenarios.load("outages", SHORT | {"source.frames": 10})
    live = scenarios.compare(scenario, ["plain", "nack"], seeds=1)["nack"].report
    offline = scenarios.compare(scenario, ["plain", "nack"], seeds=1, offline=True)["nack"].report
    assert live["seeds"]["psnr_y_mean"] == [pytest.approx(offline["psnr_y_mean"])]


@pytest.mark.parametrize("seeds", [[], ["--seeds", 3]])
def test_no_interval_is_printed_where_nothing_varies(tmp_path, seeds):
    words = ["clean", *sets(SHORT), "--schemes", "plain,mdc-dd", "--offline", *seeds]
    report, printed = compared(tmp_path, *words)
    assert report["winner"] == "plain" and "varies with the seed" in printed
    assert "±" not in printed + (tmp_path / "report.html").read_text()


@pytest.mark.slow
def test_seeds_take_different_stretches_of_any_trace_and_queues_count_as_loss(tmp_path):
    (trace := tmp_path / "link.csv").write_text("duration_s,rate_kbps\n5,60\n5,1000\n")
    keys = sets(SHORT | {"channel.trace": trace, "channel.queue_packets": 2})
    words = [*keys, "--schemes", "plain,nack", "--offline", "--seeds", 3]
    report, printed = compared(tmp_path / "out", *words)
    plain = report["runs"]["plain"]
    slow, fast, _ = plain["seeds"]["psnr_y_mean"]
    assert fast > slow + 5 and plain["seeds"]["leads"]["nack"]["margin"] > 0
    packets, loss = plain["packets"], plain["channel"]["measured_loss"]
    assert packets["dropped_loss"] == 0 and f"{loss:.1%}" in printed
    assert loss == pytest.approx(packets["dropped_queue"] / packets["sent"], rel=0.3) and loss > 0.2


@pytest.mark.slow
def test_the_baseline_gets_its_best_key_frame_interval_unless_told():
    keys = SHORT | {"channel.loss": 0.1, "sender.default_gop": 45}

    def plain(**more):
        scenario = scenarios.load(None, keys | more)
        return scenarios.compare(scenario, ["plain", "copy", "nack"], offline=True, seeds=1)

    chosen, told = plain(), plain(**{"sender.gop": 45})
    gops = [each.report["scenario"]["sender"]["gop"] for each in chosen.values()]
    assert gops[0] == gops[1] < 45 and gops[2] == 0 and not chosen["plain"].report["warnings"]
    sent = (Trial(scenarios.load(None, keys | {"sender.gop": gop})) for gop in (gops[0], 45))
    with_chosen, with_told = (mean(each.psnr({"seed": n}) for n in range(20)) for each in sent)
    assert with_chosen > with_told + 1
    assert "far from its best" in " ".join(told["plain"].report["warnings"])


def test_identical_frames_do_not_lift_the_headline(tmp_path):
    run = scenarios.load(None, SHORT)
    scenarios.run(run, out=tmp_path / "run", offline=True, lossless=True)
    pictures = [f.to_ndarray(format="rgb24") for f in read_video(tmp_path / "run/received.y4m")]
    source = write_video(tmp_path / "source.mkv", pictures)
    held = write_video(tmp_path / "held.mkv", pictures[:20] + [pictures[19]] * 15 + pictures[35:])
    done = command("score", held, source, "--in-order", "--out", tmp_path / "out")
    lumas = ([f.to_ndarray()[:80].astype(float) for f in read_video(v)] for v in (source, held))
    pooled_db = 10 * np.log10(255**2 / np.mean(np.subtract(*lumas) ** 2))
    report, page = report_in(tmp_path / "out"), (tmp_path / "out/report.html").read_text()
    assert report["identical_frames"] == 45 and report["psnr_y_mean"] > 75
    for text in (done.stdout, page):
        assert f"{pooled_db:.2f}" in text and f"{report['psnr_y_mean']:.2f}" not in text


def test_a_flawless_seed_does_not_lift_the_figure_over_seeds():
    samples = [Sample(100, 1, 100, identical_frames=1), Sample(30, 1, 30)]
    assert Ranking({"a": dict(enumerate(samples))}).quality("a").mean == pytest.approx(33.01, 0.001)


def test_a_label_says_when_a_schemes_part_was_replaced(tmp_path):
    vary = ["--vary", "scheme=plain,mdc-amhc", "--vary", "receiver.conceal=copy,interpolate"]
    keys = sets(SHORT | {"source.frames": 6, "sender.descriptions": 2})
    done = command("sweep", "wireless", *keys, *vary, "--seeds", 1, "--jobs", 1, "--out", tmp_path)
    with (tmp_path / "results.csv").open() as file:
        labels = [row["scheme"] for row in csv.DictReader(file)]
    assert labels == ["plain", "plain", "mdc-amhc with receiver.conceal=copy", "mdc-amhc"]
    assert labels[2] in done.stdout
    keys += ["--set", "receiver.conceal=copy", "--schemes", "plain,mdc-amhc", "--seeds", 1]
    assert labels[2] in compared(tmp_path / "compared", *keys, "--offline")[1]
