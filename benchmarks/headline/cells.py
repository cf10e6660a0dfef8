"""The terms of the contest. A cell is one setting on one link, and a round is one stretch of its
recording, or one seed of a made-up link."""

from typing import Any, NamedTuple

Keys = dict[str, Any]

CLIPS = {"sign_irene": "Sign Irene", "fourpeople": "FourPeople", "bikes": "`bikes`"}
AUTO = "auto"
THRIFTY = "auto, with fewer bytes"  # shows at what rate it gives a rival's picture
AIM = 1.5  # times our bytes, which the best rival should need
SPARE_ROUNDS = 2  # after the scored ones. Our own encoder is chosen on these


class Setting(NamedTuple):
    title: str
    delay_ms: int  # of play-out
    size: tuple[int, int]
    budget_kbps: int  # on the wire; on a recording, a ceiling
    rivals: tuple[str, ...]


class Cell(NamedTuple):
    name: str
    setting: Setting
    title: str  # of the link
    links: dict[str, Keys]  # the keys of `[channel]` for each
    seconds: int  # of a run
    rounds: int  # that are scored
    from_s: int = 0  # where the part of the recording begins that had no part in tuning

    @property
    def is_recorded(self) -> bool:
        return any("trace" in keys for keys in self.links.values())

    @property
    def scored(self) -> range:
        return range(self.rounds)

    @property
    def spare(self) -> range:
        return range(self.rounds, self.rounds + SPARE_ROUNDS)


CALL = Setting("Call", 150, (512, 288), 500, ("srt", "webrtc"))
CONTRIBUTION = Setting("Contribution", 2000, (640, 360), 1500, ("srt", "rist", "ffmpeg"))
FIELD = Setting("Field", 500, (640, 360), 1500, ("rist", "window"))

_MODEM = {"queue_ms": 1000}
_EVDO = _MODEM | {"trace": "Verizon-EVDO-driving.down", "delay_ms": 50}
# Each carrier's column, and half of its median ping on that drive.
_DRIVE = _MODEM | {"trace": "drive_uplinks.csv"}
_ATT = _DRIVE | {"trace_columns": "time_s,rate_mbps,-", "delay_ms": 32}
_VERIZON = _DRIVE | {"trace_columns": "time_s,-,rate_mbps", "delay_ms": 29}
_SECOND_HOUR_S = 3600
_OUTAGES = {"loss": 0.1, "burst_ms": 50, "delay_ms": 30}
_GOOD = {"loss": 0.02, "delay_ms": 30}

CELLS = (
    Cell("call-3g", CALL, "recorded 3G", {"only": _EVDO}, 45, 8),
    Cell("call-outages", CALL, "10 % loss in outages", {"only": _OUTAGES}, 21, 6),
    Cell(
        "contribution-cellular",
        CONTRIBUTION,
        "one recorded carrier",
        {"only": _VERIZON},
        45,
        8,
        _SECOND_HOUR_S,
    ),
    Cell("contribution-good", CONTRIBUTION, "2 % loss", {"only": _GOOD}, 21, 3),
    Cell(
        "field-cellular",
        FIELD,
        "two recorded carriers",
        {"att": _ATT, "verizon": _VERIZON},
        45,
        8,
        _SECOND_HOUR_S,
    ),
)
