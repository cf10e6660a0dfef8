"""What an FEC share and a packet size would be worth, in decibels.

More FEC and smaller packets both cost picture bytes. In return, fewer frames are still damaged
when they are due: smaller packets help because a burst of so many packets then takes fewer bytes.
How many frames that is comes from simulating the sliding code as a debt of bytes: lost media adds
to it, FEC that arrives pays it off, and a frame is whole if the debt is cleared in time. The
simulation draws its own losses, which have nothing to do with those of the run.
"""

import math
from functools import cache
from statistics import mean
from typing import NamedTuple

import numba
import numpy as np
from numpy.typing import NDArray

from ....common.wire import rtp
from ...transport.fec import MAX_WAIT_FRAMES, OVERHEAD_BYTES
from .belief import Belief

FRAGMENT_BYTES = rtp.SYMBOL_NUMBER_BYTES + 2  # in each media packet; 2 for RFC 6184's FU-A
_MEDIA_OVERHEAD = rtp.UDP_IP_BYTES + rtp.HEADER_BYTES + FRAGMENT_BYTES

# What is tried. Finer steps take longer, and change the cost by less than the model's own error.
_PACKET_BYTES = (240, 300, 380, 480, 600, 760, 960, 1200)  # a quarter more each time
_GOPS = (2, 3, 4, 5, 6, 8, 10, 12, 15, 20, 30, 45, 60, 120)
_SHARE_STEP = 0.02
_MAX_SHARE = 0.8  # beyond this, too little is left for the picture
_STEPS_PAST_BEST = 3  # of the share, before the search stops; fewer could stop at a chance dip
_HOPELESS = 0.9  # with more frames damaged than this, the cost has no slope to follow yet

# What is assumed of a clip that has not been seen.
USUAL_HARM_DB = 8.0  # of a lost frame: midway between a calm clip's and a busy one's
USUAL_KEY_FRAMES = 5.0  # what a key frame costs, in ordinary frames
_USUAL_CLIP_S = 10.0  # over which a lost first key frame is averaged

# The price of damage. Higher values buy more protection, and lower ones a finer picture.
_OUTAGE_HARM = 1.9  # of an outage of a second, against that of one lost frame
_GREY_HARM_DB = 25.0  # of having no picture at all
_DEEPENING = 0.3  # each doubling of a spell of damage adds this share of the first frame's harm
_BEYOND_REPAIR_S = 2.0  # counted as damaged when the debt outlives the window
_KEY_DISCOUNT = 0.125  # the share of a key frame's extra bytes that is wasted, at a bit a pixel

_SIMULATED_PACKETS = 40_000  # fewer make the choice depend on the draws; more delay the start
_SIZE_SPREAD = 0.45  # standard deviation of the logarithm of a frame's size


class Situation(NamedTuple):
    """What the model needs to know of a stream."""

    bytes_per_frame: float  # on the wire
    fps: float
    frames_ahead: int
    window_frames: int
    max_packet_bytes: int
    symbol_bytes: int
    paths: int
    db_per_doubling: float  # of the picture's bytes
    harm_db: float  # of a lost frame, concealed
    bits_per_pixel: float = 0.2
    key_frames: float = USUAL_KEY_FRAMES  # what one costs, in ordinary frames


class Protection(NamedTuple):
    """An option, with what the model predicts of it."""

    share: float
    packet_bytes: int
    damaged_share: float  # of frames, as predicted
    cost_db: float  # against no loss and no protection
    gop: int | None = None  # in place of rare key frames


def best(situation: Situation, belief: Belief) -> Protection:
    if belief.loss == 0:
        return Protection(0.0, situation.max_packet_bytes, 0.0, 0.0)
    if belief.burst_ms:
        return _against_outages(situation, belief)
    return min(
        (_best_share(situation, belief, size) for size in _packet_sizes(situation)), key=_cost
    )


def _best_share(situation: Situation, belief: Belief, packet_bytes: int) -> Protection:
    """Find the best FEC share for one packet size. The cost falls and then rises with the share, so
    the search stops once it has turned."""
    share = belief.loss // _SHARE_STEP * _SHARE_STEP
    tried: list[Protection] = []
    while True:
        share += _SHARE_STEP
        tried.append(judge(situation, belief, round(min(share, _MAX_SHARE), 2), packet_bytes))
        best_so_far = min(tried, key=_cost)
        has_turned = min(map(_cost, tried[-_STEPS_PAST_BEST:])) > best_so_far.cost_db
        if share >= _MAX_SHARE or (has_turned and tried[-1].damaged_share <= _HOPELESS):
            return best_so_far


def _against_outages(situation: Situation, belief: Belief) -> Protection:
    """Choose between FEC and frequent key frames. Smaller packets are of no use against outages,
    and FEC needs so long to pay one off that key frames with concealment often do better."""
    size, burst_s = situation.max_packet_bytes, belief.burst_ms / 1000
    packets = burst_s * situation.fps * situation.bytes_per_frame / size
    in_packets = Belief.of(belief.loss, 1 + packets)
    shares = (
        round(steps * _SHARE_STEP, 2) for steps in range(2, round(_MAX_SHARE / _SHARE_STEP), 2)
    )
    fec = min((judge(situation, in_packets, share, size) for share in shares), key=_cost)

    starts = belief.loss / (1 - belief.loss) / burst_s / situation.fps  # of outages, for each frame
    # The opening frames, which tell how calm a clip is, say less of what a long spell will bring.
    harm_db = (situation.harm_db + USUAL_HARM_DB) / 2
    harm_db *= _OUTAGE_HARM * min(max(burst_s, 0.02), 0.2) ** 0.25

    # A key frame also sharpens those after it, and stands out less the finer they all are coded.
    extra_frames = (situation.key_frames - 1) * _KEY_DISCOUNT / situation.bits_per_pixel**0.6

    def with_key_frames(gop: int) -> Protection:
        damaged = 1 - (1 - belief.loss) * mean(math.exp(-starts * age) for age in range(gop))
        thinning = math.log2(1 + extra_frames / gop)
        cost = situation.db_per_doubling * thinning + harm_db * damaged
        # If the first key frame is lost there is no picture until the next.
        cost += _GREY_HARM_DB * belief.loss * gop / (_USUAL_CLIP_S * situation.fps)
        return Protection(0.0, size, damaged, cost, gop)

    keys = min(map(with_key_frames, _GOPS), key=_cost)
    return min(keys, fec, key=_cost)


def _cost(option: Protection) -> float:
    return option.cost_db


def _packet_sizes(situation: Situation) -> list[int]:
    limit = situation.max_packet_bytes
    return [*(size for size in _PACKET_BYTES if size < limit), limit]


class _Chain(NamedTuple):
    """Gilbert's two states, on each path."""

    good_to_bad: float
    bad_to_good: float
    paths: int


class _Code(NamedTuple):
    media_bytes: float  # of a frame on average, on the wire
    overhead: float  # FEC bytes for each of those
    packet_bytes: int  # on the wire
    symbol_bytes: int
    frames_ahead: int
    window_frames: int
    beyond_repair_frames: int


def judge(situation: Situation, belief: Belief, share: float, packet_bytes: int) -> Protection:
    chain = _Chain(
        good_to_bad=belief.loss / (1 - belief.loss) / belief.burst,
        bad_to_good=1 / belief.burst,
        paths=situation.paths,
    )
    code = _Code(
        media_bytes=situation.bytes_per_frame * (1 - share),
        overhead=share / (1 - share),
        packet_bytes=packet_bytes + rtp.UDP_IP_BYTES,
        symbol_bytes=situation.symbol_bytes,
        frames_ahead=situation.frames_ahead,
        window_frames=situation.window_frames,
        beyond_repair_frames=round(_BEYOND_REPAIR_S * situation.fps),
    )
    draws, sizes = _draws()
    useful, damaged, depth = _simulate(draws, sizes, chain, code)
    thinning = math.log2(situation.bytes_per_frame / max(useful, 1))
    cost = situation.db_per_doubling * thinning + situation.harm_db * (damaged + _DEEPENING * depth)
    return Protection(share, packet_bytes, damaged, cost)


@cache
def _draws() -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """Return the simulation's random draws and frame sizes. They are the same for every option, so
    that the options do not differ by chance."""
    random = np.random.default_rng(0)
    sizes = random.lognormal(-(_SIZE_SPREAD**2) / 2, _SIZE_SPREAD, _SIMULATED_PACKETS)
    return random.random(_SIMULATED_PACKETS), sizes


@numba.njit(cache=True, nogil=True)
def _simulate(
    draws: NDArray[np.float64], sizes: NDArray[np.float64], chain: _Chain, code: _Code
) -> tuple[float, float, float]:
    """Return a frame's mean picture bytes, chance of damage, and log2 of the damage's age."""
    bad = np.zeros(chain.paths, np.bool_)
    drawn = frame = waited = damaged = 0
    credit = debt = useful = depth = 0.0
    since = -1  # the frame at which the debt began
    while drawn < draws.size:
        wire = code.media_bytes * sizes[frame]
        media = math.ceil(wire / code.packet_bytes)
        useful += max(wire - media * _MEDIA_OVERHEAD, 0)

        # FEC is earned and spent as in `SlidingFec`.
        credit += wire * code.overhead
        waited += 1
        fec_packets = int(credit / code.packet_bytes)
        fec_bytes = float(code.packet_bytes)
        fills_a_symbol = credit > OVERHEAD_BYTES + code.symbol_bytes
        if fec_packets == 0 and waited >= MAX_WAIT_FRAMES and fills_a_symbol:
            fec_packets = 1
            fec_bytes = credit
        credit -= fec_packets * fec_bytes
        if fec_packets:
            waited = 0

        for packet in range(media + fec_packets):
            path = drawn % chain.paths
            if bad[path] and packet < media:
                debt += wire / media - rtp.UDP_IP_BYTES + code.symbol_bytes / 2
                if since < 0:
                    since = frame
            elif not bad[path] and packet >= media:
                debt = max(debt - (fec_bytes - OVERHEAD_BYTES), 0)
            if draws[drawn % draws.size] < (chain.bad_to_good if bad[path] else chain.good_to_bad):
                bad[path] = not bad[path]
            drawn += 1

        if debt == 0:
            since = -1
        elif frame - since >= code.window_frames:
            damaged += code.beyond_repair_frames
            depth += code.beyond_repair_frames * math.log2(code.window_frames + 1)
            debt = 0.0
            since = -1
        elif frame - since >= code.frames_ahead:
            damaged += 1
            depth += math.log2(frame - since - code.frames_ahead + 1)
        frame += 1
    return useful / frame, min(damaged / frame, 1.0), depth / frame
