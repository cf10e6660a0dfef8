"""What the sender's transport half is made of, whatever its scheme."""

from collections.abc import Callable, Iterable
from typing import NamedTuple

from .counts import SenderCounts
from .links.bond import Bond
from .pacer import Pacer
from .sending_rate import SendingRate
from .signalling import Signalling
from .supply import FrameSupply


class Parts(NamedTuple):
    """The objects that `Sender` and its back channel share. `halves.py` chooses them once."""

    counts: SenderCounts
    bond: Bond
    signalling: Signalling
    supply: FrameSupply
    pacer: Pacer
    rate: SendingRate


class Step(NamedTuple):
    """Something for `Sender` to do. Times are in seconds from the stream's start."""

    at: float  # infinite for never
    run: Callable[[float, float], Iterable[bytes]]  # takes `at` and the time now; gives datagrams
