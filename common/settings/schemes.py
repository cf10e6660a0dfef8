"""A scheme is a named preset: values for the scenario keys that choose the parts."""

from collections.abc import Collection
from typing import Any, NamedTuple


class Scheme(NamedTuple):
    """A row of `SCHEMES` or `RIVALS`: a line for the manual, and the keys that `resolve`
    presets."""

    summary: str
    preset: dict[str, Any]


class OwnSchemes(NamedTuple):
    """Holds a scenario's `[schemes.NAME]` tables. If its `scheme` named one, that one's keys are
    among the given ones, and `replaced` takes them off again."""

    tables: dict[str, dict[str, Any]]  # each scheme's dotted keys, by its name
    chosen: str | None
    replaced: dict[str, Any]  # what the chosen one's keys were before it, or None

    def after_setting(self, keys: Collection[str]) -> "OwnSchemes":
        """Return what holds once these keys are given anew, and so belong to no scheme."""
        replaced = {key: value for key, value in self.replaced.items() if key not in keys}
        return OwnSchemes(self.tables, None if "scheme" in keys else self.chosen, replaced)


_MDC = {"sender.descriptions": 2, "receiver.conceal": "interpolate"}
_RAW = {"sender.codec": "raw", "receiver.conceal": "bilinear"}
_REPAIR = {"receiver.late_repair": True, "receiver.conceal": "motion"}
_NACK = {"sender.retransmit": True, "sender.gop": 0}
_LISTENING = {"sender.feedback": True, "sender.congestion": "drain", "receiver.nack": "eager"}
NOT_LISTENING = {"sender.feedback": False, "sender.congestion": "none"}
_AMHC = _MDC | {"receiver.blend": "adaptive"}

SCHEMES: dict[str, Scheme] = {
    "plain": Scheme("One stream with FFmpeg's own concealment: the baseline", {}),
    "copy": Scheme("Lost areas come from the previous frame", {"receiver.conceal": "copy"}),
    "bilinear": Scheme(
        "Lost areas are interpolated from their borders", {"receiver.conceal": "bilinear"}
    ),
    "mdc-dd": Scheme("Odd and even frames as two streams; one fills in for the other", _MDC),
    "mdc-cmhc": Scheme(
        "mdc-dd, and the frames after a loss are blended with a constant weight (Ma)",
        _MDC | {"receiver.blend": "constant"},
    ),
    "mdc-amhc": Scheme(
        "mdc-dd, and the frames after a loss are blended with a fading weight (Ma)", _AMHC
    ),
    "ecdh": Scheme("A frame hides a small halftone of itself (Adsumilli)", {"mark.kind": "ecdh"}),
    "mdc-ecdh": Scheme(
        "mdc-amhc, and a frame hides a halftone of its neighbour in the other stream",
        _AMHC | {"mark.kind": "ecdh", "mark.carries": "previous"},
    ),
    "ecsi": Scheme("The halftone of ecdh, sent as side data (Adsumilli)", {"mark.kind": "ecsi"}),
    "qim": Scheme(
        "A half-size halftone, hidden by QIM in complex wavelets (Phadikar)",
        _RAW | {"mark.kind": "qim", "receiver.detect": "impulse", "receiver.conceal": "restore"},
    ),
    "edge": Scheme(
        "A DCT codec with T-codes, and edge classes hidden for concealment (Reddy)",
        {"sender.codec": "tcode", "edge.hide": True, "receiver.conceal": "edge"},
    ),
    "digest": Scheme(
        "A compressed copy, erasure-coded and hidden across the blocks",
        _RAW | {"mark.kind": "digest"},
    ),
    "mdc-pixel": Scheme(
        "mdc-dd, and each pixel is blended by its own error variance",
        _MDC | {"receiver.blend": "pixel"},
    ),
    "side": Scheme(
        "A half-size stream at top priority stands in for what is lost",
        _REPAIR | {"sender.side_share": 0.2},
    ),
    "fec": Scheme("Reed-Solomon FEC over a few frames, more for key frames", {"parity.code": "rs"}),
    "repair": Scheme(
        "Sliding-window FEC; a packet recovered late still stops the error spreading",
        _REPAIR | {"parity.code": "sliding", "sender.gop": 300},
    ),
    "nack": Scheme(
        "Retransmission as WebRTC does it: the picture freezes until a frame is whole",
        _NACK | {"receiver.freeze": True},
    ),
    "nack-repair": Scheme(
        "nack, with concealment and late repair in place of freezes", _NACK | _REPAIR
    ),
    "auto": Scheme(
        "Measures the network, and picks its rate, retransmissions, FEC and key frames",
        _REPAIR | _LISTENING | {"sender.auto": True},
    ),
}

# Other programs, which runs/rivals/ runs. They use none of our parts.
RIVALS: dict[str, Scheme] = {
    "srt": Scheme("Secure Reliable Transport, by libsrt's own tools", {}),
    "rist": Scheme("Reliable Internet Stream Transport, by libRIST's own tools", {}),
    "webrtc": Scheme("A call in Chromium, in H.264 or rival.codec", {}),
    "program": Scheme("Your own two commands, rival.send and rival.receive", {}),
}
BONDING_RIVALS = ("rist",)  # the others take the first link in use
