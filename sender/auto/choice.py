"""What `auto` spends beyond one copy of each lost packet: FEC, or more copies at the last chance.

Each candidate is priced in dB. Its bytes are taken from the picture. What it fails to repair in
time leaves frames damaged until a later copy comes. The model is rough, and it only has to rank
the candidates: where two are close, either will do.
"""

import math
from collections.abc import Iterator
from statistics import fmean
from typing import NamedTuple

# Of the play-out delay, noticing a loss and coding take this much before a copy can be asked for.
NOTICE_S = 0.02
_ASK_AGAIN_S = 0.01  # beyond a round trip, from one copy to the next: half of the receiver's timer

_DB_PER_DOUBLING = 4.3  # of the picture's bytes; x264 gives 3 to 5.5, by the clip
# A concealed frame has this times the coding error, for each bit a pixel that it had. It fits what
# damage costs on the timed grid. More turns FEC on at a lower loss.
_DAMAGE_PER_BIT = 14
# A held picture has this times that damage. Less freezes on long paths; more only costs bytes.
_FREEZE_FACTOR = 30

_FEC_MARGINS = (0.5, 1, 1.5, 2, 2.5, 3, 4)  # standard deviations of the loss, on top of its mean
_FEC_YIELD = 0.85  # the rest goes on headers and on padding to whole symbols; more leaves FEC short
_MAX_FEC_SHARE = 0.7  # beyond this, too little is left for the picture
# The picture keeps at least this share of the bytes that arrive. Less follows the model, which asks
# for too much FEC at a heavy loss; more leaves FEC short.
_LEAST_PICTURE_SHARE = 0.6
_WHILE_MISSING = (0.1, 0.5, 0.9)  # points in a wait for a copy, at which FEC may have ended it
_MAX_LAST_COPIES = 3  # with more, FEC is cheaper
_MAX_COPY_SHARE = 0.45  # of the bytes; `Retransmitter` drops what is beyond a half


class Path(NamedTuple):
    """What `Listener` has measured of the path, for `best`."""

    loss: float
    outage_s: float  # what runs of loss last beyond chance; 0 if losses are independent
    round_trip_s: float


class Traffic(NamedTuple):
    """The stream that is to be protected, as `Listener` describes it to `best`."""

    fps: float
    delay_s: float  # of play-out
    fec_window_s: float
    packets_per_s: float  # of video and FEC
    bits_per_pixel: float  # of those
    freezes: bool = False  # the receiver holds its picture for a missing packet


class Choice(NamedTuple):
    """The protection that `best` picks, and `Listener` applies."""

    fec_share: float = 0.0  # of the wire bytes
    last_copies: int = 1  # of a packet, when no later copy could be in time


def best(path: Path, traffic: Traffic) -> Choice:
    if not 0 < path.loss < 1:
        return Choice()
    chosen, least_db = Choice(), math.inf
    for choice in _candidates(path, traffic):
        cost_db = -_DB_PER_DOUBLING * math.log2(1 - _repair_share(choice, path, traffic))
        if cost_db < least_db:  # else its bytes alone rule it out
            cost_db += _damage_db(choice, path, traffic)
        if cost_db < least_db:
            chosen, least_db = choice, cost_db
    return chosen


def _candidates(path: Path, traffic: Traffic) -> Iterator[Choice]:
    yield Choice()
    if not path.outage_s and _chances(path, traffic):  # an outage would take all the copies
        for copies in range(2, _MAX_LAST_COPIES + 1):
            if _repair_share(Choice(last_copies=copies), path, traffic) < _MAX_COPY_SHARE:
                yield Choice(last_copies=copies)
    deviation = math.sqrt(_variance(path, traffic, traffic.delay_s))
    most = min(1 - _LEAST_PICTURE_SHARE * (1 - path.loss), _MAX_FEC_SHARE)
    for margin in _FEC_MARGINS:
        yield Choice(fec_share=min(path.loss + margin * deviation, most))


def _repair_share(choice: Choice, path: Path, traffic: Traffic) -> float:
    """Return the share of the wire bytes that FEC or copies take under this choice."""
    if choice.fec_share:
        return choice.fec_share
    spare_copies = (choice.last_copies - 1) * path.loss ** _chances(path, traffic)
    return 1 - 1 / (1 / (1 - path.loss) + spare_copies)


def _chances(path: Path, traffic: Traffic) -> int:
    """Return how many times in turn a packet can go again, and still be in time."""
    left_s = traffic.delay_s - NOTICE_S - path.round_trip_s
    return max(1 + math.floor(left_s / (path.round_trip_s + _ASK_AGAIN_S)), 0)


def _variance(path: Path, traffic: Traffic, span_s: float) -> float:
    """Return the variance of the share that is lost in this time. It comes from the number of
    packets, and from the number of outages, as for a two-state Markov chain."""
    loss = path.loss
    span_s = max(min(span_s, traffic.fec_window_s), 1 / traffic.fps)
    by_packets = loss * (1 - loss) / max(traffic.packets_per_s * span_s, 1)
    return by_packets + 2 * loss * (1 - loss) ** 2 * path.outage_s / span_s


def _beyond_fec(share: float, path: Path, traffic: Traffic, span_s: float) -> float:
    """Return the share of the lost packets that FEC has not rebuilt after this time, by a normal
    law."""
    if not share:
        return 1.0
    variance = _variance(path, traffic, span_s)
    around_a_loss = path.loss + variance / path.loss  # more is lost there than on average
    bearable_loss = _FEC_YIELD * share
    if not path.outage_s and not _chances(path, traffic):
        # What is wasted does not have to arrive. Elsewhere this would pick FEC where copies do
        # better, since the normal law flatters FEC there.
        bearable_loss /= bearable_loss + 1 - share
    return math.erfc((bearable_loss - around_a_loss) / math.sqrt(2 * variance)) / 2


def _damage_db(choice: Choice, path: Path, traffic: Traffic) -> float:
    loss, chances = path.loss, _chances(path, traffic)
    cycle_s = path.round_trip_s + _ASK_AGAIN_S
    copy_fails = loss
    if path.outage_s:  # the same outage may take it
        copy_fails += (1 - loss) * math.exp(-cycle_s / path.outage_s)
    missed = loss * copy_fails ** (chances + choice.last_copies - 1)

    # A packet that misses its frame is missing until the next copy, or the one after that.
    next_copy_s = NOTICE_S + path.round_trip_s + chances * cycle_s - traffic.delay_s
    missing_s = next_copy_s + 1 / (2 * traffic.fps) + cycle_s * loss / (1 - loss)
    spans_s = [traffic.delay_s + part * missing_s for part in _WHILE_MISSING]
    missed *= fmean([_beyond_fec(choice.fec_share, path, traffic, span_s) for span_s in spans_s])
    run_packets = 1 + path.outage_s * traffic.packets_per_s
    runs_at_once = missed * traffic.packets_per_s / run_packets * (missing_s + path.outage_s)
    damaged_share = -math.expm1(-runs_at_once)  # of the frames shown
    if not damaged_share:
        return 0.0

    frames_missing = missed * traffic.fps * missing_s / damaged_share  # in such a frame's past
    bits = traffic.bits_per_pixel * (1 - choice.fec_share)
    damage = frames_missing * _DAMAGE_PER_BIT * bits * (1 + bits)
    return damaged_share * 10 * math.log10(1 + damage * (_FREEZE_FACTOR if traffic.freezes else 1))
