"""How much of the play-out delay goes to the encoder, and which streams can use any.

A stream goes one of two ways. H.264 without look-ahead goes in slices that name their blocks, and
our concealers work on it. Every other goes in whole frames, to its codec's stock decoder.
"""

import math
from fractions import Fraction
from typing import TYPE_CHECKING

from ..errors import BadSetting
from ..video_codecs import SENT_CODECS
from ..video_codecs.record import Structure
from ..wire.messages import MAX_LOOKAHEAD_FRAMES
from .layers import changed, given
from .scenario import Scenario
from .schemes import SCHEMES

if TYPE_CHECKING:  # the router reads scenarios too, and loads no codec
    from ..picture import VideoFormat

# The rule for an unset look-ahead. Its first half second gains most, so the encoder gets that as
# soon as enough is left for repair. Then the buffer grows to a second, which outlasts most stalls
# of a mobile link, and then the encoder gets the rest.
_LEAST_BUFFER_MS = 400.0  # two retransmissions on a round trip of 180 ms
_FIRST_MS = 500.0
_AMPLE_BUFFER_MS = 1000.0
_LEAST_MS = 200.0  # less gains under 0.4 dB, for which our concealers would be given up
_MOST_FRAMES = 40  # more gain next to nothing
_STOCK = "ffmpeg"


def is_whole_frames(scenario: Scenario) -> bool:
    """Whether a settled scenario's stream goes in whole frames."""
    if scenario.sender.codes_blocks:
        return False
    return bool(taken_ms(scenario)) or not suits_concealers(scenario)


def taken_ms(scenario: Scenario) -> float:
    """Return a settled scenario's look-ahead."""
    lookahead_ms = scenario.sender.lookahead_ms
    return lookahead_ms if lookahead_ms and not why_no_lookahead(scenario) else 0.0


def buffer_ms(scenario: Scenario) -> float:
    """Return what a settled scenario leaves of the play-out delay for the network."""
    return max(scenario.receiver.delay_ms - taken_ms(scenario), 0)


def by_rule(delay_ms: float) -> float:
    """Return the look-ahead that a play-out delay gets where none is set."""
    first_ms = min(delay_ms - _LEAST_BUFFER_MS, delay_ms / 2, _FIRST_MS)
    lookahead_ms = max(first_ms, delay_ms - _AMPLE_BUFFER_MS)
    return lookahead_ms if lookahead_ms >= _LEAST_MS else 0.0


def allowed_ms(scenario: Scenario) -> float:
    """Return the look-ahead that the encoder may use, whether it was set or not."""
    if scenario.sender.lookahead_ms is not None:
        return taken_ms(scenario)
    return by_rule(scenario.receiver.delay_ms) if takes_it_unasked(scenario) else 0.0


def takes_it_unasked(scenario: Scenario) -> bool:
    """Whether the stream gets a look-ahead by the rule. One whose concealer or quantiser was chosen
    keeps it, so that a study of those is not also one of B-frames. Late repair with no way back
    gains more from our concealers than from B-frames, since some losses are never repaired."""
    sender = scenario.sender
    relies_on_concealer = scenario.receiver.late_repair and not sender.listens
    if suits_concealers(scenario) and (
        relies_on_concealer or "receiver.conceal" in given(scenario)
    ):
        return False
    return not (sender.qp or why_no_lookahead(scenario))


def why_no_lookahead(scenario: Scenario) -> str | None:
    """Name what the scenario has that rules out a look-ahead, or return None."""
    sender = scenario.sender
    if sender.codec not in (None, *SENT_CODECS):
        return f'sender.codec = "{sender.codec}"'
    return "sender.qp_pattern" if sender.qp_pattern else _needs_slices(scenario)


def structure_of(scenario: Scenario, video: "VideoFormat") -> Structure:
    """Return how the encoder uses its look-ahead. What it cannot use stays with the buffer."""
    return Structure() if video.still else structure_at(scenario, video.fps)


def structure_at(scenario: Scenario, fps: Fraction | float) -> Structure:
    """Return the same for a clip of this frame rate."""
    if (codec := SENT_CODECS.get(scenario.sender.codec or "h264")) is None:
        return Structure()
    most = _MOST_FRAMES if scenario.sender.lookahead_ms is None else MAX_LOOKAHEAD_FRAMES
    return codec.structure(min(math.floor(allowed_ms(scenario) * fps / 1000 + 1e-6), most))


def with_lookahead(scenario: Scenario, video: "VideoFormat") -> Scenario:
    """Return the scenario with the look-ahead that its encoder really takes, and the concealment
    that goes with it. Its codec must be settled. Raises BadSetting for what cannot work."""
    _check(scenario, video)
    frames = structure_of(scenario, video).lookahead
    if frames or taken_ms(scenario):
        whole_ms = math.ceil(frames / video.fps * 10_000) / 10
        scenario = changed(scenario, {"sender.lookahead_ms": whole_ms})
    if is_whole_frames(scenario):
        scenario = changed(scenario, {"receiver.conceal": _STOCK})
    return scenario


def suits_concealers(scenario: Scenario) -> bool:
    """Whether the codec is one into whose references our concealers can write."""
    codec = SENT_CODECS.get(scenario.sender.codec or "h264")
    return bool(codec and codec.closed_loop)


def _needs_slices(scenario: Scenario) -> str | None:
    """Name what the scenario has that works only on H.264 in slices, or return None."""
    sender, receiver = scenario.sender, scenario.receiver
    if sender.descriptions == 2:
        return "two descriptions"
    if scenario.mark.kind != "none":
        return "a watermark"
    if sender.side_share:
        return "a side stream"
    if sender.refresh_frames:
        return "sender.refresh_frames"
    # A scheme that repairs has a concealer only for what is left over, and can do without it.
    preset = SCHEMES[scenario.scheme].preset if scenario.scheme in SCHEMES else {}
    spare = preset.get("receiver.conceal") if receiver.late_repair else None
    if receiver.conceal not in (_STOCK, spare):
        return "a receiver.conceal other than ffmpeg"
    return None


def _check(scenario: Scenario, video: "VideoFormat") -> None:
    sender, delay_ms = scenario.sender, scenario.receiver.delay_ms
    obstacle = "a still" if video.still else _needs_slices(scenario)
    if not (sender.codes_blocks or suits_concealers(scenario)) and obstacle:
        problem = f'= "{sender.codec}" does not work with {obstacle}; use "h264"'
        raise BadSetting("sender.codec", problem)
    if taken_ms(scenario) and not buffer_ms(scenario):
        raise BadSetting(
            "sender.lookahead_ms",
            f"= {sender.lookahead_ms:g} comes out of receiver.delay_ms = {delay_ms:g}, and leaves "
            "nothing for the network; use less, or raise the delay",
        )
