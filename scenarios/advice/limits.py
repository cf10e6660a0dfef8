"""What keeps a scheme from a goal, told from the figures of a run that missed it at its best."""

from ...common.settings.scenario import Scenario
from ...common.settings.schemes import RIVALS
from ..rivals.search import has_limit
from .goal import Bound, Figures
from .ladder import RATE, Ladder

_OF_DAMAGE = ("froze", "freezes", "damaged", "late", "incomplete", "never", "skipped", "mae")
_NOTABLE = 0.02  # of the frames or the packets
_LONG_QUEUE = 0.5  # of the play-out delay
_UNSPENT = 0.85  # of the budget


def what_limits(scenario: Scenario, ladder: Ladder, bound: Bound, figures: Figures) -> str:
    """The end of a sentence. `bound` is the one that was missed by most."""
    varied = "rate" if ladder.key == RATE else "delay"
    if not (bound.is_quality or bound.field.startswith(_OF_DAMAGE)):
        return f"{bound.field} hardly follows the {varied}, or moves against the rest of the goal"
    delay_ms, budget = scenario.receiver.delay_ms, scenario.sender.wire_kbps
    if has_limit(scenario.channel) and _fills_the_link(scenario, figures):
        return "the link's rate, which in places is too low for such a picture"
    damaged = max(figures["damaged_frames"], figures["late_frames"] or 0) / figures["frames"]
    if damaged > _NOTABLE or (not bound.is_quality and figures["dropped_loss"]):
        sender = scenario.sender
        if not (
            sender.retransmit or (sender.auto and sender.feedback) or scenario.scheme in RIVALS
        ):
            return "loss, as it sends nothing again; try a scheme that does, such as auto"
        if ladder.key == RATE:
            return f"loss that is not repaired within {delay_ms:g} ms; raise receiver.delay_ms"
        return "loss that is not repaired even with that much delay"
    if not bound.is_quality:
        return f"{bound.field} hardly follows the {varied}"
    if ladder.key == RATE:
        return "the encoder, which gives no more on this clip at the rates that were tried"
    way_out = f"at {budget:g} kbit/s; raise sender.wire_kbps" if budget else "at this sender.qp"
    return f"the encoder, which gives no more {way_out}"


def _fills_the_link(scenario: Scenario, figures: Figures) -> bool:
    budget = scenario.sender.wire_kbps or 0
    return (
        (figures["dropped_queue"] or 0) > _NOTABLE * figures["sent"]
        or (figures["queue_ms_p95"] or 0) > _LONG_QUEUE * scenario.receiver.delay_ms
        or (scenario.sender.congestion != "none" and figures["wire_kbps"] < _UNSPENT * budget)
    )
