"""A verdict's figures are those of the seeds that it names."""

from framemend import scenarios
from framemend.reports import verdict
from framemend.scoring.ranking import Ranking, Sample
from support import command, report_in, sets


def said(**scores):
    samples = {
        name: {seed: Sample(*each) for seed, each in enumerate(own, 1)}
        for name, own in scores.items()
    }
    return verdict.of_ranking(Ranking(samples))


def test_a_scheme_with_more_seeds_is_quoted_on_the_shared_ones():
    sentence = said(a=[(36.4, 1), (30.0, 1), (31.0, 1)], b=[(33.9, 1)])
    assert sentence.startswith("On seed 1, a gave 36.4 dB, 2.50 dB more than b.")


def test_seeds_that_all_gave_the_same_are_not_offered_as_evidence():
    sentence = said(a=[(40.0, 1)] * 3, b=[(37.0, 1)] * 3)
    assert "3 seeds" not in sentence and "±" not in sentence and "the same figures" in sentence


def test_level_schemes_own_up_to_unequal_bytes():
    sentence = said(a=[(40.0, 140), (35.0, 140)], b=[(38.0, 100), (36.0, 100)])
    assert "level" in sentence and "40% more bytes than b" in sentence


def test_one_scheme_is_given_with_its_interval():
    assert said(a=[(35.0, 1), (36.0, 1), (37.0, 1)]) == "a gave 36.0 ± 2.5 dB over 3 seeds."


def test_a_scheme_that_fails_on_a_later_seed_is_not_judged_on_the_rest(tmp_path):
    (part := tmp_path / "part.py").write_text(
        "def bad(plane, lost, previous):\n    raise OSError\n"
    )
    keys = {"source.path": "carphone", "source.size": "96x80", "source.frames": 20}
    keys |= {"channel.loss": 0.02, "sender.gop": 30}
    assert not scenarios.run(scenarios.load(None, keys), offline=True).report["damaged_frames"]
    words = ["--schemes", f"plain,{part}:bad", "--offline", "--seeds", 12]
    done = command("compare", *sets(keys), *words, "--out", tmp_path / "out")
    report = report_in(tmp_path / "out")
    assert done.returncode == 1 and "OSError" in report["stopped"]
    assert report["winner"] is None and report["verdict"].startswith("On seed 1, ")
