"""Drives an advice's search with made-up runs, whose true answers are known."""

from collections import defaultdict

from framemend import scenarios
from framemend.studies.advice import findings, procedure
from framemend.studies.advice.exposure import Seeds
from framemend.studies.advice.goal import goal_of
from framemend.studies.advice.question import ask
from framemend.studies.advice.trials import Trials

GOAL = {"psnr_y_p5": 35}


def answer_for(figures_of, find, goal, scheme="nack", **keys):
    """Return a scheme's answer, and every run that it asked for."""
    keys = {"source.path": "carphone", "source.frames": 40, "sender.wire_kbps": 300} | keys
    question = ask(scenarios.load(None, keys), [scheme], find, goal, 20)
    trials = Trials(question.schemes[scheme], question.goal, question.ladder)
    seeds = Seeds(question.exposure)
    steps, asked = procedure.for_our_scheme(trials, seeds, 20, question.excerpt_s), []
    try:
        wanted = next(steps)
        while True:
            asked += wanted
            wanted = steps.send([made_up(each, figures_of(each)) for each in wanted])
    except StopIteration as end:
        return end.value, asked


def search(figures_of, find="delay", at_least=GOAL, scheme="nack", at_most=None, **keys):
    """Return the advice, every run that it asked for, and the values that it might have tried."""
    answer, asked = answer_for(figures_of, find, goal_of(at_least, at_most or {}), scheme, **keys)
    advice = findings.of(answer, None, findings.shared_seeds([answer]))
    return advice, asked, answer.search.trials.ladder.values


def made_up(scenario, figures):
    if not isinstance(figures, dict):
        figures = {"psnr_y_p5": figures, "psnr_y_mean": figures}
    known = {
        "frames": 100,
        "sent": 0,
        "warnings": "",
        "wire_kbps": scenario.sender.wire_kbps,
        "wire_bytes": scenario.seed,
    }
    return defaultdict(int, known | figures)


def needing(delays_ms):
    """Each seed is whole from its own delay on."""
    return lambda run: 40 - 20 * max(1 - run.receiver.delay_ms / delays_ms(run.seed), 0) ** 0.1


def trace(folder, seconds):
    """Write a Mahimahi trace of 1200 kbit/s."""
    path = folder / f"{seconds}.up"
    path.write_text("".join(f"{ms}\n" for ms in range(10, 1000 * seconds + 1, 10)))
    return str(path)
