"""What a picture will cost that has gone into an encoder with look-ahead, or is about to.

A frame's payload is its complexity times a ratio, and halves with every few steps of the quantiser.
The ratio is learnt from the frames that come out. How a run of B-frames and their reference share
their bytes is the encoder's affair, so it is learnt from whole runs.
"""

import math
from dataclasses import dataclass
from typing import Protocol

from ...common.picture import Picture, VideoFormat
from ...common.video_codecs.record import HELD_QP, SentCodec, Structure
from .frame_costs import KEY_STEPS_PER_HALVING, STEPS_PER_HALVING

# The ratio is averaged over this long. Shorter takes the cheap frames after a fine one for a change
# of content, and the quality swings.
_RATIO_MEMORY_S = 2.0
_FIRST_FRAMES = 24  # the weight of the first guess at it: less follows the first run, which is dear
_COARSEST_LEARNT = 45  # beyond this, bytes go on headers and hardly follow the quantiser
# The complexity of pictures to come is the mean over this long, or since the last cut.
_COMPLEXITY_MEMORY_S = 0.4  # longer is slow to follow a change
_KEPT_COMPLEXITY_MEMORY_S = 3.0  # where a quantiser has to last
# A cut is a picture beyond both of these: times the usual complexity, and of the last cut's.
_CUT_FACTOR = 2.5
_CUT_SHARE = 0.55
_TYPICAL_PROBE_BYTES = 0.009  # for a pixel of the full picture; there complexity equals those bytes
_FIRST_SHARE = 0.25  # of a key frame's complexity, that the next is taken to have until it is seen


@dataclass
class Held:
    """A picture that is meant for the encoder, and has not come out yet."""

    number: int
    picture: Picture
    probe_bytes: int  # from `ComplexityProbe`
    key: bool
    repeats: bool  # it is the picture before it again
    complexity: float = 1.0  # to which its bytes are proportional
    is_cut: bool = False  # a new scene begins with it
    qp: float = HELD_QP

    @property
    def is_intra(self) -> bool:
        """Whether it costs what a key frame does."""
        return self.key or self.is_cut


class Costs(Protocol):
    """Predicts payload bytes for `LookaheadRate`, which shows it each picture and each frame."""

    usual_complexity: float = 1.0

    def see(self, held: Held) -> None:
        """Note a picture that was captured, and fill in its complexity and whether it is a cut."""

    def learn(self, held: Held, size: int) -> None:
        """Note a frame that has come out."""

    @property
    def prepaid(self) -> float:
        """The bytes that have come out already for pictures that have not."""
        return 0.0

    def predicted(self, complexity: float, qp: float) -> float:
        """Return the bytes of predicted frames whose complexities add up to this."""
        ...

    def key(self, qp: float) -> float:
        """Return the bytes of a key frame."""
        ...

    def of(self, held: Held, qp: float) -> float:
        return self.key(qp) if held.is_intra else self.predicted(held.complexity, qp)


class SteadyCosts(Costs):
    """The costs of an encoder that keeps a rate: all frames are alike. The quantiser is then only a
    name for that rate."""

    def __init__(self, usual_bytes: float) -> None:
        self._usual_bytes = usual_bytes

    def predicted(self, complexity: float, qp: float) -> float:
        return self._usual_bytes * complexity * _scale(qp, STEPS_PER_HALVING)

    def key(self, qp: float) -> float:
        return self.predicted(1, qp)


class LearntCosts(Costs):
    """The costs of an encoder that keeps a quality."""

    def __init__(self, codec: SentCodec, structure: Structure, video: VideoFormat) -> None:
        fps = float(video.fps)
        self._typical_bytes = _TYPICAL_PROBE_BYTES * video.width * video.height
        self.usual_complexity = 0.0
        self._codec = codec
        # An encoder that reorders shows where a run ends. The other's runs are all of one length.
        self._run_frames = 1 if structure.reorder else structure.b_frames + 1
        self._keep = math.exp(-1 / (_RATIO_MEMORY_S * fps))
        memory_s = _COMPLEXITY_MEMORY_S if codec.takes_offsets else _KEPT_COMPLEXITY_MEMORY_S
        self._gain = 1 / max(memory_s * fps, 1)
        self._seen = 0  # pictures since the last cut
        self._cut_complexity = 0.0  # of that, or of the first picture
        self._key_bytes = 0.0  # at `HELD_QP`
        self._ratio = codec.usual_cost
        self._weight = 0.0  # behind the ratio
        self._run: list[tuple[Held, int]] = []  # frames with their sizes
        self._run_after = 0  # the number of the picture before it

    def see(self, held: Held) -> None:
        relative = held.probe_bytes / self._typical_bytes
        held.complexity = self._typical_bytes * relative**self._codec.cost_power
        least = max(_CUT_FACTOR * self.usual_complexity, _CUT_SHARE * self._cut_complexity)
        if not held.number or (self._seen and held.complexity > least):
            held.is_cut = True
            self._cut_complexity, self._seen = held.complexity, 0
            self._key_bytes = self._codec.key_cost * held.probe_bytes
            self.usual_complexity = _FIRST_SHARE * held.complexity
        elif not held.repeats:
            self._seen += 1
            change = held.complexity - self.usual_complexity
            self.usual_complexity += max(self._gain, 1 / self._seen) * change

    def learn(self, held: Held, size: int) -> None:
        if held.key:
            self._close_run()
            self._run_after = held.number
            self._key_bytes = size / _scale(held.qp, KEY_STEPS_PER_HALVING)
            return
        self._run.append((held, size))
        last = max(each.number for each, _ in self._run)
        if len(self._run) == last - self._run_after >= self._run_frames:
            self._close_run()
            self._run_after = last

    @property
    def prepaid(self) -> float:
        return sum(size - self.of(held, held.qp) for held, size in self._run)

    def predicted(self, complexity: float, qp: float) -> float:
        return self._ratio * complexity * _scale(qp, STEPS_PER_HALVING)

    def key(self, qp: float) -> float:
        return self._key_bytes * _scale(qp, KEY_STEPS_PER_HALVING)

    def _close_run(self) -> None:
        if not (run := self._run):
            return
        self._run = []
        if any(held.qp > _COARSEST_LEARNT or held.repeats or held.is_cut for held, _ in run):
            return
        weight = sum(held.complexity * _scale(held.qp, STEPS_PER_HALVING) for held, _ in run)
        earlier = self._weight * self._keep ** len(run) or weight * _FIRST_FRAMES / len(run)
        self._weight = earlier + weight
        self._ratio = (earlier * self._ratio + sum(size for _, size in run)) / self._weight


def _scale(qp: float, steps_per_halving: float) -> float:
    return 2 ** ((HELD_QP - qp) / steps_per_halving)
