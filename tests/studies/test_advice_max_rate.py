"""The highest rate, on links of known capacity, and the page that tells of it."""

import html
import re
import shlex
import shutil

import pytest
from made_up_advice import answer_for, search
from PIL import Image

from framemend import scenarios
from framemend.common.settings.links import links_of
from framemend.studies.advice import advice_page, carrying, findings, plain_words, ranking
from framemend.studies.advice.goal import goal_of
from framemend.studies.advice.question import ask
from support import command, report_in, sets

LINKS = {"links.a.rate_kbps": 1000, "links.b.rate_kbps": 2000}


def world(capacity_of, *, adapts=False, decibels=lambda kbps: 40, most_kbps=1e9):
    """Nothing ever freezes, so the goal alone would allow any rate."""

    def figures(run):
        capacity, budget = capacity_of(run.seed), run.sender.wire_kbps
        target = min(budget, 0.8 * capacity) if adapts else budget
        sent = min(target, most_kbps)
        rates = {"wire_kbps": sent, "carried_kbps": min(sent, capacity), "capacity_kbps": capacity}
        quality = {"psnr_y_p5": decibels(sent), "psnr_y_mean": decibels(sent)}
        return rates | quality | {"target_kbps": target, "link_use": min(sent / capacity, 1)}

    return figures


def highest(figures, at_least=None, **keys):
    return search(figures, "max-rate", at_least or {}, "auto", **LINKS, **keys)[0]


@pytest.mark.parametrize(("capacity", "advised"), [(3000, 3000), (2100, 2000), (260, 250)])
def test_a_fixed_rate_stays_within_the_capacity_though_queues_hide_more(capacity, advised):
    advice = highest(world(lambda seed: capacity))
    assert (advice["met"], advice["wire_kbps"]) == (True, advised)
    assert "no room" in advice["ceiling"]


def test_a_ceiling_that_the_controller_never_reaches_is_not_advised():
    advice = highest(world(lambda seed: 2000, adapts=True))
    assert (advice["wire_kbps"], advice["reached"]["carried_kbps"]["mean"]) == (1700, 1600)
    assert "too little" in advice["ceiling"]


@pytest.mark.parametrize(("wasted", "met"), [(0.15, True), (0.3, False)])
def test_a_few_bytes_may_go_to_a_stalled_link_but_not_many(wasted, met):
    def figures(run):
        whole = world(lambda seed: 2000)(run)
        return whole | {"carried_kbps": (1 - wasted) * whole["carried_kbps"]}

    advice = highest(figures)
    assert advice["met"] == met
    assert advice["wire_kbps"] == 2000 if met else "cannot carry" in advice["limit"]["cause"]


def test_traffic_that_does_not_give_way_comes_off_the_capacity():
    assert highest(world(lambda seed: 3000), **{"links.b.cross_kbps": 200})["wire_kbps"] == 2800


def test_a_rate_that_fresh_seeds_refute_is_lowered_and_confirmed_on_others():
    advice = highest(world(lambda seed: 2000 if seed <= 20 else 1000))
    assert advice["refuted"] == [{"at": 2000, "met": 0}]
    assert (advice["wire_kbps"], advice["confirmed"]["seeds"]) == (1000, list(range(31, 41)))


@pytest.mark.parametrize(("needs_kbps", "met"), [(100, True), (600, True), (1500, False)])
def test_a_goal_on_quality_leaves_only_the_rates_between_it_and_the_capacity(needs_kbps, met):
    figures = world(lambda seed: 800, decibels=lambda kbps: 25 + 10 * min(kbps, 800) / needs_kbps)
    advice = highest(figures, {"psnr_y_p5": 35})
    assert advice["met"] == met
    assert advice["wire_kbps"] == 800 or not met


def test_an_encoder_that_cannot_fill_the_links_is_named():
    advice = highest(world(lambda seed: 3000, most_kbps=500))
    assert (advice["wire_kbps"], "encoder" in advice["ceiling"]) == (530, True)


def test_the_best_picture_wins_and_not_the_most_bytes():
    goal = goal_of({}, {"frozen_s": 0})
    worlds = {
        "copies": world(lambda seed: 3000, decibels=lambda kbps: 36),
        "thrifty": world(lambda seed: 2000, decibels=lambda kbps: 39),
        "alike": world(lambda seed: 2500, decibels=lambda kbps: 38.9),
    }
    answers = {n: answer_for(each, "max-rate", goal, **LINKS)[0] for n, each in worlds.items()}
    advice = {name: findings.of(answer, None, set()) for name, answer in answers.items()}
    assert ranking.winner(advice, "max-rate", goal) == "thrifty"
    assert ranking.level_with("thrifty", answers, advice, goal) == ["alike"]


def test_with_no_goal_a_run_lasts_ten_delays_and_may_freeze_for_a_second_in_a_minute():
    scenario = scenarios.load(None, LINKS | {"source.path": "carphone", "receiver.delay_ms": 2000})
    question = ask(scenario, [], "max-rate", goal_of({}, {}), 20)
    assert question.exposure.seconds == pytest.approx(20, abs=0.1)
    assert question.goal.bounds == (("frozen_s", False, pytest.approx(1 / 3, abs=0.01)),)


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"channel.loss": 0.1}, "set channel.rate_kbps"),
        (LINKS | {"links.sat.loss": 0.1}, "set links.sat.rate_kbps"),
        (LINKS | {"scheme": "qim"}, "needs h264, h265 or av1"),
    ],
)
def test_a_question_with_no_highest_rate_is_refused(keys, cause):
    with pytest.raises(scenarios.BadInput, match=cause):
        scenarios.advise(scenarios.load(None, keys | {"source.path": "carphone"}), find="max-rate")


def report_of(advice, **fields):
    asked = {"find": "max-rate", "at_least": {}, "at_most": {}, "relative": None}
    report = {"winner": "auto", "advice": {"auto": advice}, "asked": asked, "links": {}}
    return report | {"run_s": 20} | fields


def test_freezes_are_told_in_seconds_a_minute():
    advice = {"met": True, "delay_ms": 2000, "wire_kbps": 2500, "sent_kbps": 2400}
    advice |= {"reached": {"frozen_s": {"mean": 0.1, "highest": 0.5}}, "confirmed": {"runs": 10}}
    assert plain_words.answer(report_of(advice)) == (
        "You can send at up to 2.5 Mbit/s with a delay of 2 seconds. The picture froze for 0.3 "
        "seconds in a minute on average, and 1.5 seconds in the worst test."
    )


@pytest.mark.parametrize(
    ("run_s", "outages", "doubt"),
    [(20, 15, ""), (20, 0, ""), (6, 15, "only 60 seconds"), (20, 0.2, "luck"), (20, 6.8, "luck")],
)
def test_short_tests_or_few_outages_do_not_promise_a_figure_for_a_minute(run_s, outages, doubt):
    report = report_of(highest(world(lambda seed: 2000)), run_s=run_s, outages=outages)
    report["advice"]["auto"]["reached"]["frozen_s"] = {"mean": 0, "highest": 0}
    how_sure = dict(plain_words.to_expect(report))["How sure"]
    assert doubt in how_sure
    assert ("longer tests" in how_sure) == bool(doubt)
    assert ("0 seconds in a minute" in plain_words.answer(report)) != bool(doubt)


def test_the_run_that_decides_is_plotted_and_a_higher_ceiling_is_called_safe():
    report = report_of(highest(world(lambda seed: 1000 if seed in (8, 9) else 3000, adapts=True)))
    usual, deciding = advice_page.panels(report)[0].curves.values()
    assert (usual[-1], deciding[-1]) == ((3000, 2400), (3000, 800))
    said = dict(plain_words.to_expect(report))["Rate"]
    assert "in the slowest stretch. A higher setting is safe" in said
    assert "Set to 3 Mbit/s, it kept the picture good enough in all 4 tries, and 2 Mbit/s" in said


def test_a_higher_ceiling_is_not_called_safe_if_it_harms_the_deciding_run_or_is_a_fixed_rate():
    calm = world(lambda seed: 1000 if seed in (8, 9) else 3000, adapts=True)

    def figures(run):
        return calm(run) | {"frozen_s": int(run.seed in (8, 9) and run.sender.wire_kbps > 850)}

    assert highest(figures)["safe_ceiling"] is None
    assert search(calm, "max-rate", {}, "nack+soonest", **LINKS)[0]["safe_ceiling"] is None


def test_a_dead_link_is_neither_used_nor_capacity():
    dead = {"links.off.rate_kbps": 5000, "links.off.loss": 1}
    scenario = scenarios.load(None, LINKS | dead | {"source.path": "carphone", "scheme": "auto"})
    assert carrying.without_dead_links(scenario, {"capacity_kbps": 8000})["capacity_kbps"] == 3000
    question = ask(scenario, [], "max-rate", goal_of({}, {}), 20)
    assert max(question.ladder.values) == 3000
    report = report_of(highest(world(lambda seed: 3000), **dead), links=question.exposure.links)
    assert (
        "uses a and b together. It also tries off" in dict(plain_words.to_expect(report))["Method"]
    )


@pytest.fixture(scope="module")
def advised(tmp_path_factory):
    out = tmp_path_factory.mktemp("advice")
    keys = {"source.path": "carphone", "source.size": "64x48", "sender.preset": "veryfast"}
    keys |= {"source.seconds": 4, "receiver.delay_ms": 1000, "channel.delay_ms": 20}
    keys |= {"links.modem.rate_kbps": 80, "links.modem.description": "<b>Ours</b>"}
    keys |= {"links.dish.rate_kbps": 120, "links.dish.loss": "1%"}
    how = "--find", "max-rate", "--seeds", 3, "--jobs", 1, "--schemes", "nack+soonest"
    done = command("advise", *sets(keys), *how, "--out", out)
    assert done.returncode == 0, done.stderr
    return out


def test_two_real_links_carry_more_than_either_and_no_more_than_both(advised):
    advice = report_in(advised)["advice"]["nack+soonest"]
    assert advice["met"]
    assert 150 <= advice["wire_kbps"] <= 200
    assert 0.9 * advice["wire_kbps"] <= advice["reached"]["carried_kbps"]["mean"] <= 200


def test_advised_toml_has_the_links_and_repeats_the_worst_moment(advised):
    moments = report_in(advised)["moments"]
    scenario = scenarios.load(advised / "advised.toml", {"seed": moments["seed"]})
    rates = [(link.name, link.scenario.channel.rate_kbps) for link in links_of(scenario)]
    assert rates == [("modem", 80), ("dish", 120)]
    run = scenarios.run(scenario, offline=True).report
    assert run["worst_frame"] == moments["worst"]["frame"]
    assert run["psnr_y_worst"] == pytest.approx(moments["worst"]["psnr_y"])
    assert moments["typical"]["psnr_y"] > moments["worst"]["psnr_y"]
    assert Image.open(advised / "moments.png").entropy() > 3


def test_the_line_for_the_field_names_a_file_without_the_tests_size_and_length(advised):
    sending = report_in(advised)["advice"]["nack+soonest"]["commands"][0]["command"]
    field = scenarios.load(advised / shlex.split(sending)[2])
    assert (field.source.size, field.source.seconds) == (None, None)
    assert field.sender == scenarios.load(advised / "advised.toml").sender
    assert [link.name for link in links_of(field)] == ["modem", "dish"]


def test_the_page_puts_the_answer_first_and_no_jargon_before_the_engineers_part(advised, tmp_path):
    copy = shutil.copytree(advised, tmp_path / "copy")
    (copy / "report.html").unlink()
    assert command("report", copy).returncode == 0
    page = (copy / "report.html").read_text(encoding="utf-8")
    plain = page[page.index("<h1>") : page.index("For the engineer")]
    text = html.unescape(re.sub(r"<[^>]*>", " ", plain))
    kbps = report_in(copy)["advice"]["nack+soonest"]["wire_kbps"]
    assert text.strip().startswith(
        f"You can send at up to {kbps:g} kbit/s with a delay of 1 second"
    )
    assert all(words in text for words in ("in a minute", "modem", "<b>Ours</b>", "steady 120"))
    assert "picture size of 64x48, for 4 seconds" in text
    assert "data:image/png" in plain
    assert not re.search(r"psnr|\bdB\b|seed|_", text, re.IGNORECASE)
