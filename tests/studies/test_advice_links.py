"""Advice on several links, against what the routers and the files say."""

import shlex

import pytest
from made_up_advice import GOAL, answer_for, needing, search, trace

from framemend import scenarios
from framemend.common.settings.layers import changed, given
from framemend.common.settings.links import links_of, links_used
from framemend.router.network import Network
from framemend.sender.auto.one_way.belief import configured
from framemend.studies.advice import findings, paste, plain_words, procedure, ranking
from framemend.studies.advice.exposure import Seeds
from framemend.studies.advice.goal import goal_of
from framemend.studies.advice.question import ask
from framemend.studies.advice.trials import PERFECT_LINK

TEN_S = {"source.frames": None, "source.seconds": 10}


def question_for(keys, find="delay", schemes=()):
    scenario = scenarios.load(None, {"source.path": "carphone"} | keys)
    return ask(scenario, schemes, find, goal_of({}, {}), 20)


def starts_s(run):
    """Return where each link's router starts in its trace."""
    return [router._path.link.trace_time(0) for router in Network(run).routers]


def test_links_that_were_recorded_side_by_side_stay_in_step_on_fresh_stretches(tmp_path):
    file = tmp_path / "drive.csv"
    file.write_text("duration_s,a,b\n" + "1,900,400\n1,300,800\n" * 150)
    keys = {f"links.{name}.trace": str(file) for name in "ab"}
    keys |= {f"links.{name}.trace_columns": f"duration_s,rate_kbps={name}" for name in "ab"}
    advice, asked, _ = search(needing(lambda seed: 200), scheme="auto", **keys, **TEN_S)
    starts = {run.seed: starts_s(run) for run in asked}
    assert all(one == other for one, other in starts.values())
    confirming = [starts.pop(seed)[0] for seed in advice["confirmed"]["seeds"]]
    assert advice["confirmed"]["fresh"]
    assert max(start for start, _ in starts.values()) + 10 <= min(confirming)


def test_no_link_confirms_on_a_stretch_that_another_searched(tmp_path):
    keys = {"channel.trace": trace(tmp_path, 600), "channel.paths": 2}
    advice, asked, _ = search(needing(lambda seed: 200), scheme="auto", **keys, **TEN_S)
    starts = {run.seed: [at % 600 for at in starts_s(run)] for run in asked}
    confirming = [at for seed in advice["confirmed"]["seeds"] for at in starts.pop(seed)]
    searched = [at for both in starts.values() for at in both]
    assert advice["confirmed"]["fresh"]
    assert min(abs(one - other) for one in confirming for other in searched) >= 10


def test_one_short_trace_among_the_links_keeps_the_runs_from_being_fresh(tmp_path):
    keys = {"links.a.trace": trace(tmp_path, 600), "links.b.trace": trace(tmp_path, 30)}
    advice, _, _ = search(needing(lambda seed: 200), scheme="auto", **keys, **TEN_S)
    assert not advice["confirmed"]["fresh"]
    assert advice["confirmed"]["independent"] <= 3


def test_each_seed_starts_elsewhere_in_a_links_own_pattern(tmp_path):
    (tmp_path / "losses.txt").write_text("0001" * 2000)
    keys = {"links.a.delay_ms": 10, "links.b.pattern": str(tmp_path / "losses.txt")}
    _, asked, _ = search(needing(lambda seed: 200), scheme="auto", **keys)
    offsets = {links_of(run)[1].scenario.channel.pattern_offset for run in asked}
    assert len(offsets) == len({run.seed for run in asked})


def test_a_run_is_long_enough_for_the_link_whose_outages_are_rarest():
    """At 5 % in outages of 100 ms there is one in two seconds."""
    keys = {"links.a.loss": 0.2, "links.b.loss": 0.05, "links.b.burst_ms": 100, "links.c.loss": 1}
    assert question_for(keys).exposure.seconds == pytest.approx(30, rel=0.3)


def test_auto_joins_a_scheme_that_would_leave_links_idle():
    assert list(question_for({"scheme": "nack"}).schemes) == ["nack"]
    assert list(question_for({"scheme": "nack", "channel.paths": 2}).schemes) == ["nack", "auto"]
    assert list(question_for({"scheme": "mdc-dd", "channel.paths": 2}).schemes) == ["mdc-dd"]


def test_a_fixed_rate_is_lowered_to_what_the_links_carry():
    def figures(run):
        return {"psnr_y_p5": 15, "dropped_queue": 50} if run.sender.wire_kbps > 160 else 23

    keys = {"links.a.rate_kbps": 80, "links.b.rate_kbps": 80}
    advice, _, _ = search(figures, at_least={}, scheme="nack+alternate", **keys)
    assert advice["wire_kbps"] == 150


def test_the_links_are_blamed_and_not_the_encoder():
    def figures(run):
        is_perfect = not any(link.scenario.channel.rate_kbps for link in links_of(run))
        assert is_perfect == (run.description == PERFECT_LINK)
        return 40 if is_perfect else 30

    keys = {"links.a.rate_kbps": 50, "links.b.rate_kbps": 50, "sender.links": "b a"}
    assert search(figures, scheme="auto", **keys)[0]["limit"]["cause"].startswith("the links' rate")


@pytest.mark.parametrize(("scheme", "names"), [("srt", ["a"]), ("rist", ["a", "c"])])
def test_a_rivals_estimate_runs_on_the_links_that_the_rival_takes(scheme, names):
    keys = {f"links.{name}.rate_kbps": 500 for name in "abc"}
    question = question_for(keys)
    rival = changed(question.exposure.scenario, {"scheme": scheme, "rival.weights": "a=1 c=1"})
    goal, seeds = goal_of(GOAL, {}), Seeds(question.exposure)
    first, *_ = next(procedure.estimate(rival, goal, question.ladder, seeds, 3))
    assert [link.name for link in links_used(first)] == names


def test_the_lines_to_paste_name_each_link_that_is_used_and_keep_text_as_text():
    keys = {f"links.{name}.delay_ms": 10 for name in ("att", "sat", "wifi")}
    keys |= {"scheme": "mdc-dd", "receiver.delay_ms": 250, "mark.key": "it's; secret"}
    lines = paste.our_lines(scenarios.load(None, keys))
    send, receive = (shlex.split(line.command) for line in lines)
    assert send[-4:] == ["--to", "HOST:9000@LOCAL_att", "--to", "HOST:9000@LOCAL_sat"]
    assert "sender.links=att sat" in send
    assert "receiver.delay_ms=250" in receive
    assert "secret" not in str(lines)


def test_each_link_is_described_as_its_settings_and_its_trace_say(tmp_path):
    (tmp_path / "lte.csv").write_text("duration_s,rate_kbps\n54,2000\n6,0\n")
    keys = {"links.lte.trace": str(tmp_path / "lte.csv"), "links.lte.delay_ms": 30}
    keys |= {"links.sat.rate_kbps": 500, "links.sat.loss": 0.1, "links.sat.burst_ms": 200}
    (tmp_path / "dish.csv").write_text("duration_s,loss\n57,0.02\n3,1\n")
    keys |= {"links.dish.trace": str(tmp_path / "dish.csv")}
    links = question_for(keys | {"links.off.loss": 1}).exposure.links
    said = dict(plain_words.links({"links": links, "scenario": {"links": links}}))
    assert "1.8 Mbit/s on average. It stands still for 6 seconds in a minute" in said["lte"]
    assert "60 milliseconds" in said["lte"]
    assert (
        "a steady 500 kbit/s. It cuts out for about 0.2 seconds at a time, and for 6 s"
        in said["sat"]
    )
    assert "stands still for 3 seconds in a minute. Apart from that it loses 2 % of" in said["dish"]
    assert said["off"] == "Nothing gets through it."


def told_of(keys):
    links = question_for(keys).exposure.links
    return dict(plain_words.links({"links": links, "scenario": {"links": links}}))


def test_a_link_stands_still_for_as_long_as_a_runs_report_says(tmp_path):
    """No whole second is empty, and the gap of 0.1 s is too short to count."""
    (tmp_path / "lte.csv").write_text(
        "duration_s,rate_kbps\n0.8,900\n0.4,0\n0.3,900\n0.1,0\n0.4,90\n"
    )
    keys = {"links.lte.trace": str(tmp_path / "lte.csv"), "links.lte.trace_recorded": True}
    keys |= {"links.b.rate_kbps": 100, "source.size": "64x48", "source.seconds": 2}
    scenario = scenarios.load(
        None, keys | {"source.path": "carphone", "sender.scheduler": "alternate"}
    )
    down_s = scenarios.run(scenario, offline=True).report["links"]["lte"]["down_s"]
    exposure = question_for(keys).exposure
    assert 2 * exposure.links["lte"]["stalled_share"] == pytest.approx(down_s, abs=0.04)
    assert down_s == pytest.approx(0.4, abs=0.04)
    assert exposure.outages == pytest.approx(1, abs=0.01)
    assert "or less for 3 seconds in a minute" in told_of(keys)["lte"]


def test_a_measured_outage_is_told_once_and_without_its_files_name(tmp_path):
    (tmp_path / "channel.csv").write_text("duration_s,loss\n57,0\n3,1\n")
    keys = {"links.sat.trace": str(tmp_path / "channel.csv"), "links.sat.model": "trace"}
    said = told_of(keys | {"links.sat.loss": 0.05})["sat"]
    assert "still for 3 seconds in a minute. Apart from that it loses next to no data" in said
    assert "channel.csv" not in said


@pytest.mark.parametrize("feedback", [True, False])
def test_the_field_needs_no_file_of_the_test_and_a_deaf_sender_keeps_its_plan(tmp_path, feedback):
    (tmp_path / "losses.txt").write_text("00000011" * 500)
    keys = {"links.a.trace": trace(tmp_path, 30), "links.b.pattern": str(tmp_path / "losses.txt")}
    keys |= {"source.size": "64x48", "source.seconds": 2, "sender.feedback": feedback}
    question = question_for(keys)
    tested, video = question.schemes["auto"], question.exposure.video
    field = paste.for_the_field(tested, video)
    assert not any(word in str(given(field)) for word in (tmp_path.name, "source."))
    assert [link.name for link in links_used(field)] == ["a", "b"]
    assert feedback or configured(field, video) == pytest.approx(configured(tested, video))


def test_a_scheme_that_overspends_does_not_win_the_least_delay():
    def greedy(run):
        return {"psnr_y_p5": needing(lambda seed: 100)(run), "wire_kbps": 400}

    goal = goal_of(GOAL, {})
    worlds = {"greedy": greedy, "fair": needing(lambda seed: 200)}
    answers = {name: answer_for(each, "delay", goal)[0] for name, each in worlds.items()}
    advice = {name: findings.of(answer, None, set()) for name, answer in answers.items()}
    assert advice["greedy"]["delay_ms"] < advice["fair"]["delay_ms"]
    assert ranking.winner(advice, "delay", goal) == "fair"
    assert ranking.level_with("fair", answers, advice, goal) == []
