"""What befalls a packet at the far end of a link: loss, then bit errors."""

from collections.abc import Iterator
from random import Random

from ..common.settings import ChannelSettings
from .classify import Parcel
from .loss import LOSS_MODELS


class Impairment:
    def __init__(self, channel: ChannelSettings, seed: str, path: int) -> None:
        model = LOSS_MODELS[channel.model](channel, Random(seed), path)
        self.is_lost = (lambda _parcel: next(model)) if isinstance(model, Iterator) else model
        self._bit_errors = None
        if channel.ber or channel.snr_db is not None:
            from .bit_errors import BitErrors  # numpy loads only when it is needed

            self._bit_errors = BitErrors(channel, Random(f"{seed} bits"))

    def corrupt(self, parcel: Parcel) -> tuple[bytes, int]:
        """The datagram as it leaves, and how many of its bits were flipped."""
        if self._bit_errors is None:
            return parcel.datagram, 0
        return self._bit_errors.corrupt(parcel.datagram, parcel.header_bytes)
