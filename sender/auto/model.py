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

from ...common.wire import rtp
from ..transport.fec import MAX_WAIT_FRAMES, OVERHEAD_BYTES
from .channel import Belief

_MEDIA_OVERHEAD = rtp.UDP_IP_BYTES + rtp.HEADER_BYTES + rtp.SYMBOL_NUMBER_BYTES + 2  # 2 for FU-A
_PACKET_BYTES = (240, 300, 380, 480, 600, 760, 960, 1200)
_SHARE_STEP, _MAX_SHARE = 0.02, 0.8
_MOVES = ((0, 0), (1, 0), (-1, 0), (3, 0), (-3, 0), (0, 1), (0, -1))  # in share and in size
_GOPS = (2, 3, 4, 5, 6, 8, 10, 12, 15, 20, 30, 45, 60, 120)
_OUTAGE_HARM = 1.9  # of an outage of a second, against that of one lost frame
_USUAL_HARM_DB, _GREY_HARM_DB, _USUAL_CLIP_S = 8.0, 25.0, 10.0
_KEY_DISCOUNT = 0.125
_SIMULATED_PACKETS = 40_000
_SIZE_SPREAD = 0.45  # standard deviation of the logarithm of a frame's size
_DEEPENING = 0.3  # each doubling of a spell of damage adds this share of the first frame's harm
_BEYOND_REPAIR_S = 2.0  # counted as damaged when the debt outlives the window


class Situation(NamedTuple):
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
    key_frames: float = 5.0  # what one costs, in ordinary frames


class Protection(NamedTuple):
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
    options = []
    for size in _sizes(situation):
        # The cost falls and then rises with the share, so the search stops once it has turned.
        share, tried = belief.loss // _SHARE_STEP * _SHARE_STEP, []
        while len(tried) < 4 or min(tried[-3:]) == min(tried) or options[-1].damaged_share > 0.9:
            share += _SHARE_STEP
            options.append(judge(situation, belief, round(min(share, _MAX_SHARE), 2), size))
            tried.append(options[-1].cost_db)
            if share >= _MAX_SHARE:
                break
    return min(options, key=_cost)


def _against_outages(situation: Situation, belief: Belief) -> Protection:
    """Smaller packets are of no use here. And FEC needs so long to pay off an outage that frequent
    key frames, with concealment between them, often do better."""
    size, burst_s = situation.max_packet_bytes, belief.burst_ms / 1000
    packets = burst_s * situation.fps * situation.bytes_per_frame / size
    in_packets = Belief.of(belief.loss, 1 + packets)
    shares = (
        round(steps * _SHARE_STEP, 2) for steps in range(2, round(_MAX_SHARE / _SHARE_STEP), 2)
    )
    fec = min((judge(situation, in_packets, share, size) for share in shares), key=_cost)

    starts = belief.loss / (1 - belief.loss) / burst_s / situation.fps  # of outages, for each frame
    # The opening frames, which tell how calm a clip is, say less of what a long spell will bring.
    harm_db = (situation.harm_db + _USUAL_HARM_DB) / 2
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


def nearby_best(situation: Situation, belief: Belief, start: Protection) -> Protection:
    """As `best`, by going downhill from an earlier choice: quick enough for mid-stream."""
    if belief.loss == 0:
        return best(situation, belief)
    sizes = _sizes(situation)
    score = cache(
        lambda steps, at: judge(situation, belief, round(steps * _SHARE_STEP, 2), sizes[at])
    )
    # Below about one and a half times the loss, all shares fail alike and there is no slope.
    top = round(_MAX_SHARE / _SHARE_STEP)
    here = (
        min(math.ceil(max(start.share, 1.5 * belief.loss) / _SHARE_STEP), top),
        sizes.index(start.packet_bytes),
    )
    while True:
        near = [(here[0] + more, here[1] + larger) for more, larger in _MOVES]
        there = min(
            (p for p in near if 0 < p[0] <= top and 0 <= p[1] < len(sizes)),
            key=lambda p: score(*p).cost_db,
        )
        if there == here:
            return score(*here)
        here = there


def _sizes(situation: Situation) -> list[int]:
    limit = situation.max_packet_bytes
    return [*(size for size in _PACKET_BYTES if size < limit), limit]


def judge(situation: Situation, belief: Belief, share: float, packet_bytes: int) -> Protection:
    useful, damaged, depth = _simulate(
        *_draws(),
        belief.loss / (1 - belief.loss) / belief.burst,
        1 / belief.burst,
        situation.paths,
        situation.bytes_per_frame * (1 - share),
        share / (1 - share),
        packet_bytes + rtp.UDP_IP_BYTES,
        situation.symbol_bytes,
        situation.frames_ahead,
        situation.window_frames,
        round(_BEYOND_REPAIR_S * situation.fps),
    )
    thinning = math.log2(situation.bytes_per_frame / max(useful, 1))
    cost = situation.db_per_doubling * thinning + situation.harm_db * (damaged + _DEEPENING * depth)
    return Protection(share, packet_bytes, damaged, cost)


@cache
def _draws() -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """The same for every option, so that their differences are not chance."""
    random = np.random.default_rng(0)
    sizes = random.lognormal(-(_SIZE_SPREAD**2) / 2, _SIZE_SPREAD, _SIMULATED_PACKETS)
    return random.random(_SIMULATED_PACKETS), sizes


@numba.njit(cache=True, nogil=True)
def _simulate(
    draws: NDArray[np.float64],
    sizes: NDArray[np.float64],
    good_to_bad: float,
    bad_to_good: float,
    paths: int,
    media_bytes: float,
    overhead: float,
    packet_bytes: int,
    symbol_bytes: int,
    ahead: int,
    window: int,
    beyond_repair: int,
) -> tuple[float, float, float]:
    """For each frame on average: picture bytes, the chance of damage, and log2 of its age."""
    bad = np.zeros(paths, np.bool_)
    drawn = frame = waited = damaged = 0
    credit = debt = useful = depth = 0.0
    since = -1  # the frame at which the debt began
    while drawn < draws.size:
        wire = media_bytes * sizes[frame]
        media = math.ceil(wire / packet_bytes)
        useful += max(wire - media * _MEDIA_OVERHEAD, 0)
        credit, waited = credit + wire * overhead, waited + 1
        fec_packets, fec_bytes = int(credit / packet_bytes), float(packet_bytes)
        if (
            fec_packets == 0
            and waited >= MAX_WAIT_FRAMES
            and credit > OVERHEAD_BYTES + symbol_bytes
        ):
            fec_packets, fec_bytes = 1, credit
        credit, waited = credit - fec_packets * fec_bytes, waited * (fec_packets == 0)

        for packet in range(media + fec_packets):
            path = drawn % paths
            if bad[path] and packet < media:
                debt += wire / media - rtp.UDP_IP_BYTES + symbol_bytes / 2
                since = frame if since < 0 else since
            elif not bad[path] and packet >= media:
                debt = max(debt - (fec_bytes - OVERHEAD_BYTES), 0)
            if draws[drawn % draws.size] < (bad_to_good if bad[path] else good_to_bad):
                bad[path] = not bad[path]
            drawn += 1

        if debt == 0:
            since = -1
        elif frame - since >= window:
            damaged, depth = damaged + beyond_repair, depth + beyond_repair * math.log2(window + 1)
            debt, since = 0.0, -1
        elif frame - since >= ahead:
            damaged, depth = damaged + 1, depth + math.log2(frame - since - ahead + 1)
        frame += 1
    return useful / frame, min(damaged / frame, 1.0), depth / frame
