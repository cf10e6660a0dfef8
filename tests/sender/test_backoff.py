from statistics import mean

from framemend import scenarios
from framemend.runs.drive.trial import Trial
from framemend.sender.transport.backoff import Backoff


def steer(mark_errors, frames=300):
    """The copies of each frame, when the mark's health is this function of frame and copies."""
    backoff, plan = Backoff(), []
    for frame in range(frames):
        shown = frame - 13
        if shown >= 0 and plan[shown]:
            backoff.on_watermark_report(shown, mark_errors(shown, plan[shown]))
        plan.append(backoff.steer(frame).copies)
    return plan


def test_a_mark_that_is_hurt_but_alive_changes_nothing():
    assert set(steer(lambda frame, copies: 0.3)) == {1}


def test_the_rate_falls_step_by_step_and_comes_back_in_one():
    plan = steer(lambda frame, copies: 0.5 if 20 <= frame < 150 else 0.0)
    sent = [copies for copies in plan if copies]
    assert [b for a, b in zip([0, *sent], sent, strict=False) if a != b] == [1, 3, 5, 1]
    for frame, copies in enumerate(plan):  # the copies take the time of the frames left out
        assert not any(plan[frame + 1 : frame + copies])


def test_a_rate_that_keeps_failing_is_tried_ever_less():
    plan = steer(lambda frame, copies: 0.5 if copies == 1 else 0.0, 600)
    assert 0 < plan[400:].count(1) < 0.6 * plan[:200].count(1)


def test_in_a_deep_fade_feedback_pays_though_repeats_are_scored():
    small = {"source.size": "64x48"}
    listening = Trial(scenarios.load("fading", small))
    deaf = Trial(scenarios.load("fading", small | {"sender.feedback": False}))
    with_feedback, without = listening.psnr_by_frame({}), deaf.psnr_by_frame({})
    sent = [frame.packets > 0 for frame in listening.sent]
    assert all(sent[:15]) and sum(sent[30:70]) <= 14 and all(sent[-15:])
    assert len(with_feedback) == len(without) == 120
    assert mean(with_feedback[30:69]) > mean(without[30:69]) + 3
    assert listening.wire_bytes <= deaf.wire_bytes
