"""Bit errors in payloads: a binary symmetric channel, or BPSK over Rayleigh fading."""

from random import Random

import numpy as np

from ..common.settings.channel import ChannelSettings


class BitErrors:
    """Holds one path's generator of bit errors. `Impairment` hands it each payload."""

    def __init__(self, channel: ChannelSettings, random: Random) -> None:
        self._channel = channel
        self._random = np.random.default_rng(random.getrandbits(64))

    def corrupt(self, datagram: bytes, start: int) -> tuple[bytes, int]:
        """Return the datagram with errors from byte `start` on, and how many bits were flipped."""
        payload = np.frombuffer(datagram, np.uint8, offset=start)
        errors = self._draw(payload.size)
        return datagram[:start] + (payload ^ np.packbits(errors)).tobytes(), int(errors.sum())

    def _draw(self, size: int) -> np.ndarray:
        channel, random = self._channel, self._random
        if channel.snr_db is None:
            return random.random((size, 8), np.float32) < (channel.ber or 0)
        # Maximal-ratio combining sums the branches' exponential powers, which gives a gamma law.
        # A fade lasts one byte. The symbol is wrong when the noise outweighs it.
        snr = random.gamma(channel.branches, 10 ** (channel.snr_db / 10) / channel.branches, size)
        return random.standard_normal((size, 8), np.float32) > np.sqrt(2 * snr)[:, None]
