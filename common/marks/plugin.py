"""A user's watermark: a class, or any callable that returns an object with the right methods.

`payload`, `embed` and `side_data` run at the sender, and `read` at the receiver. The receiver's own
`plugin` module calls `conceal`.
"""

import math
from collections.abc import Mapping
from numbers import Real
from typing import Any

import numpy as np

from .. import plugins, stopwatch
from ..errors import BadSetting, FramemendError
from ..picture import Mask, Picture, VideoFormat
from ..picture_parts import Offers, PicturePart, View
from ..settings.scenario import Framing
from .base import Marked, Reading, Watermark

_MAX_SIDE_PACKETS = 4096  # of a frame; far more than a budget pays for
_OF_A_READING = ("bits", "error_rate", "detail")


def _offers(*names: str) -> Offers:
    """Return offers that give a copy of each of these entries of a dict."""

    def copy(value: Any, view: View) -> Any:
        if isinstance(value, Picture):
            return view.picture(value)
        return value.copy() if isinstance(value, np.ndarray | dict) else value

    return {name: lambda values, view, name=name: copy(values[name], view) for name in names}


_TO_EMBED = _offers("picture", "subject", "bits", "number", "qp")


class OwnWatermark(Watermark):
    """Holds the object that a user's `mark.kind` made, and calls its methods."""

    table = "mark"
    fills = ()

    def __init__(self, settings: Any, framing: Framing, video: VideoFormat) -> None:
        super().__init__(settings, framing, video)
        self._reference, self._packet_bytes = settings.kind, framing.payload_bytes
        self._shape: tuple[int, ...] | None = None  # of every payload
        stream = {
            "width": video.width,
            "height": video.height,
            "layout": video.layout,
            "is_still": video.still,
            "key": framing.key,
            "packet_bytes": framing.payload_bytes,
        }
        new = PicturePart("mark.kind", settings.kind, plugins.load(settings.kind), _offers(*stream))
        with stopwatch.paused():
            self._own = new.call(stream, Picture(()))
        self.fragile = bool(getattr(self._own, "fragile", False))
        self._payload = self.method("payload", _offers("subject"))
        self._read = self.method("read", _offers("picture", "lost", "number", "side_data"))
        self._embed = self._side_data = None
        if hasattr(self._own, "side_data"):
            self._side_data = self.method("side_data", _TO_EMBED)
        if hasattr(self._own, "embed") or not self._side_data:
            self._embed = self.method("embed", _TO_EMBED)

    def method(self, name: str, offers: Offers) -> PicturePart:
        if not callable(function := getattr(self._own, name, None)):
            raise BadSetting(
                "mark.kind",
                f"made a {type(self._own).__name__}, which has no method {name}; a watermark needs "
                "payload, embed or side_data, read and conceal",
            )
        return PicturePart(f"mark.{name}", self._reference, function, offers)

    def payload(self, subject: Picture) -> Mask:
        return self._bits(self._payload, self._payload.call({"subject": subject}, subject))

    def embed(self, host: Picture, subject: Picture, frame: int, qp: int | None) -> Marked:
        bits = self.payload(subject)
        values = {"picture": host, "subject": subject, "bits": bits, "number": frame, "qp": qp}
        picture = self._embed.make(values, host) if self._embed else host
        if not self._side_data:
            return Marked(picture)
        packets = self._side_data.call(values, host)
        if not isinstance(packets, list | tuple) or len(packets) > _MAX_SIDE_PACKETS:
            raise self._side_data.wrong(packets, f"a list of up to {_MAX_SIDE_PACKETS} packets")
        for packet in packets:
            if not isinstance(packet, bytes):
                raise self._side_data.wrong(packet, "each packet as bytes")
            if not 0 < len(packet) <= self._packet_bytes:
                raise FramemendError(
                    f"your mark.side_data returned a packet of {len(packet)} bytes; "
                    f"use 1 to packet_bytes, which is {self._packet_bytes}"
                )
        return Marked(picture, tuple(packets))

    def read(
        self, picture: Picture, holes: Mask, frame: int, side_data: Mapping[int, bytes]
    ) -> Reading:
        if self._shape is None:
            with stopwatch.paused():
                self.payload(picture)  # for its shape
        values = {"picture": picture, "lost": holes, "number": frame, "side_data": dict(side_data)}
        result = self._read.call(values, picture)
        found = result if isinstance(result, dict) else {"bits": result}
        if "bits" not in found or not found.keys() <= set(_OF_A_READING):
            raise FramemendError(
                f"your mark.read returned a dict of {list(found)}; it must have bits, "
                "and may have error_rate and detail"
            )
        rate = found.get("error_rate")
        if rate is not None and not (isinstance(rate, Real) and 0 <= float(rate) <= 1):
            raise FramemendError(f"your mark.read gave an error_rate of {rate}; use 0 to 1")
        bits = self._bits(self._read, found["bits"])
        return Reading(bits, float(rate or 0), found.get("detail"), is_estimated=rate is not None)

    def render(self, reading: Reading) -> Picture:
        """Draw the bits in black and white: as they lie if that is in rows, or else in a square."""
        bits = reading.bits
        if bits.ndim != 2:
            side = math.isqrt(bits.size - 1) + 1
            bits = np.pad(bits.ravel(), (0, side * side - bits.size)).reshape(side, side)
        return Picture.from_array(bits * np.uint8(255))

    def _bits(self, part: PicturePart, result: Any) -> Mask:
        bits = part.array(result)
        is_binary = bits.dtype.kind in "biuf" and np.all((bits == 0) | (bits == 1))
        if not (bits.ndim and bits.size and is_binary):
            raise part.wrong(result, "an array of bits, each true or false")
        self._shape = self._shape or bits.shape
        if bits.shape != self._shape:
            raise part.wrong(bits, f"bits in the shape of every payload, {self._shape}")
        return bits.astype(np.bool_)


def adapt(reference: str) -> type[Watermark]:
    """Return the class for any user's watermark. It finds which one in its table, `mark`."""
    return OwnWatermark
