"""Chooses each contestant's settings for a cell, one key at a time.

A rival's are chosen in hindsight, on rounds that are also scored, which favours it. Ours are chosen
on other rounds, and only the encoder and its look-ahead are: all else is `auto`'s own decision.
"""

from collections.abc import Iterable, Mapping, Sequence
from statistics import mean

from bonded_links import spread
from framemend import scenarios
from framemend.common.settings.lookahead import buffer_ms
from framemend.runs import rivals
from framemend.runs.batch.sources import source_of
from framemend.runs.rivals.search import TOLERANCE

from .cells import AUTO, Keys
from .one_run import RELAYS
from .rows import Row, at_budget
from .runs import Runs

_ENCODERS = ("h264", "h265", "av1")
_FIRST_SHARE = 0.9  # of the budget for the encoder; the rest is for headers and repairs
_SHARES_OF_CEILING = (1, 0.7, 0.5, 0.35)
_CLIMBING_FACTOR = 1.2  # of the rate; about 1 dB
_CLIMBING_STEPS = 4  # at most
_GOPS = (60, 180, 30, 12)
_USUAL_LOOKAHEAD_MS, _SHORTER_LOOKAHEADS_MS = 1000, (400, 0)  # at a delay of 2 s
# After a long stall libRIST runs late by a part of its buffer, so a shorter one may do better.
_SHARES_OF_RISTS_BUFFER = (0.85, 0.5)
_CHROMIUM_CODECS = ("av1", "vp9", "vp8", "h264")
_CHROMIUM_SHARE = 1.05  # of the budget. Its encoders stay below the rate that they are given
_CHROMIUM_MOST_SHARE = 1.25  # of a ceiling; beyond it, the link was what held the rate down
_FFMPEG_SLACK_MS = 120  # two frames of variation, and SRT's drift tracer, which it cannot turn off
_FFMPEG_FIRST_LATENCY_MS = 500


class _Chooser:
    """Holds the best setting so far of one entry, and its tries."""

    def __init__(self, runs: Runs, entry: str, first: Keys, rounds: Iterable[int]) -> None:
        self._runs, self._entry = runs, entry
        self.rounds = list(rounds)
        self.best = first
        self._tries: list[Row] = []

    def vary(self, changes: Iterable[Keys]) -> None:
        """Try each change to the best setting, and keep the one that scores most, if any does."""
        self.among([self.best, *(self.best | change for change in changes)])

    def among(self, settings: Sequence[Keys]) -> None:
        cell = self._runs.cell
        tried = zip(settings, self._runs.tried(self._entry, settings, self.rounds), strict=True)
        self.best, self._tries = max(
            tried, key=lambda each: mean(at_budget(cell, row) for row in each[1])
        )

    def vary_key(self, key: str, values: Iterable[object]) -> None:
        self.vary({key: value} for value in values)

    def rate(self, factor: float) -> Keys:
        return {"rival.kbps": round(self.best["rival.kbps"] * factor)}

    def room(self) -> float:
        """Return the factor on the rate that would have met the budget."""
        return self._runs.cell.setting.budget_kbps / mean(
            float(row["wire_kbps"]) for row in self._tries
        )

    def with_final_rate(self) -> Keys:
        """Return the best setting at the budget, or at the rate that does best over all the
        stretches of a recording."""
        if not self._runs.cell.is_recorded:
            return self.best | self.rate(self.room())
        self.rounds, direction = list(self._runs.cell.scored), 0
        for _ in range(_CLIMBING_STEPS):
            before, factors = self.best, [1 / _CLIMBING_FACTOR]
            if abs(self.room() - 1) > TOLERANCE:
                factors.append(min(_CLIMBING_FACTOR, self.room()))
            self.vary([self.rate(each) for each in factors if (each - 1) * direction >= 0])
            if self.best == before:
                break
            direction = self.best["rival.kbps"] - before["rival.kbps"]
        return self.best


def choose(runs: Runs, entry: str) -> Keys:
    if entry in (AUTO, "window"):
        chooser = _Chooser(runs, entry, {"sender.codec": _ENCODERS[0]}, runs.cell.spare)
        _vary_encoder(runs, chooser)
        return chooser.best
    if entry == "rist" and "srt" in runs.cell.setting.rivals:
        return _rist_after_srt(runs)
    return {"srt": _srt, "rist": _bonded_rist, "webrtc": _chromium, "ffmpeg": _ffmpeg}[entry](runs)


def _some_rounds(runs: Runs, count: int) -> list[int]:
    """Return so many scored rounds, evenly spread, or one fewer on a link whose rate is steady."""
    return spread(runs.cell.scored, count if runs.cell.is_recorded else count - 1)


def _first_stream(runs: Runs) -> Keys:
    kbps = round(runs.cell.setting.budget_kbps * _FIRST_SHARE)
    return {"sender.codec": _ENCODERS[0], "rival.gop": _GOPS[0], "rival.kbps": kbps}


def _vary_encoder(runs: Runs, chooser: _Chooser) -> None:
    """Choose the codec. On a link that stalls, first choose how much of a long delay it gets."""
    if runs.cell.is_recorded and runs.cell.setting.delay_ms > _USUAL_LOOKAHEAD_MS:
        chooser.vary_key("sender.lookahead_ms", _SHORTER_LOOKAHEADS_MS)
    chooser.vary_key("sender.codec", _ENCODERS)


def _srt(runs: Runs) -> Keys:
    chooser = _Chooser(runs, "srt", _first_stream(runs), _some_rounds(runs, 3))
    if runs.cell.is_recorded:
        chooser.vary(map(chooser.rate, _SHARES_OF_CEILING))
    _vary_encoder(runs, chooser)
    chooser.vary_key("rival.gop", _GOPS)
    options = RELAYS["srt"].variants(_settled(runs, "srt", chooser.best))
    _vary_shares(chooser, "rival.options", options)
    return chooser.with_final_rate()


def _rist_after_srt(runs: Runs) -> Keys:
    """Choose RIST's settings on one link. It carries the same stream as SRT, so the search
    starts from SRT's best."""
    stream = {key: value for key, value in _srt(runs).items() if key != "rival.options"}
    chooser = _Chooser(runs, "rist", stream, _some_rounds(runs, 3))
    _vary_shares(chooser, "rival.options", _rists_options(runs, stream))
    if runs.cell.is_recorded:
        chooser.vary_key("rival.gop", _GOPS)
    return chooser.with_final_rate()


def _bonded_rist(runs: Runs) -> Keys:
    first = _first_stream(runs)
    weights = RELAYS["rist"].weights(_settled(runs, "rist", first))
    # With three rounds, one link could be well in all of them.
    chooser = _Chooser(runs, "rist", first, _some_rounds(runs, 4))
    chooser.among(
        [first | chooser.rate(share) | {"rival.weights": name} for name, share in weights.items()]
    )
    _vary_shares(chooser, "rival.options", _rists_options(runs, first))
    chooser.vary_key("sender.codec", _ENCODERS)
    chooser.vary_key("rival.gop", _GOPS)
    chooser.rounds = list(runs.cell.scored)  # the better link differs from stretch to stretch
    own_share = weights[chooser.best["rival.weights"]]
    others = {name: share / own_share for name, share in weights.items()}
    _vary_shares(chooser, "rival.weights", others)
    return chooser.with_final_rate()


def _rists_options(runs: Runs, setting: Keys) -> dict[str, float]:
    scenario = _settled(runs, "rist", setting)
    shares = _SHARES_OF_RISTS_BUFFER if runs.cell.is_recorded else ()
    buffers = {f"buffer={round(share * buffer_ms(scenario))}": 1.0 for share in shares}
    return {**RELAYS["rist"].variants(scenario), **buffers}


def _vary_shares(chooser: _Chooser, key: str, shares: Mapping[str, float]) -> None:
    """Try each value with the share of the rate that it leaves the encoder."""
    chooser.vary([chooser.rate(share) | {key: value} for value, share in shares.items()])


def _settled(runs: Runs, entry: str, setting: Keys) -> scenarios.Scenario:
    scenario = scenarios.load(None, runs.keys(entry, setting, 0))
    return rivals.settle(scenario, source_of(scenario), live=True)


def _chromium(runs: Runs) -> Keys:
    """Choose Chromium's settings. On a recording it is also tried at two fixed rates: the budget,
    and SRT's best."""
    budget = runs.cell.setting.budget_kbps
    first = {"rival.codec": _CHROMIUM_CODECS[0], "rival.tuning": "no-wait"}
    first["rival.kbps"] = round(budget * _CHROMIUM_SHARE)
    chooser = _Chooser(runs, "webrtc", first, _some_rounds(runs, 2))
    tunings: list[Keys] = [{"rival.tuning": "shipped"}]
    if runs.cell.is_recorded:
        pinned = {"rival.tuning": "no-wait+pinned"}
        tunings += [pinned, pinned | {"rival.kbps": _srt(runs)["rival.kbps"]}]
    else:
        tunings.append({"rival.tuning": "no-wait+flexfec"})
    chooser.vary(tunings)
    chooser.vary_key("rival.codec", _CHROMIUM_CODECS)
    if not runs.cell.is_recorded:
        return chooser.with_final_rate()
    if "pinned" in chooser.best["rival.tuning"]:
        return chooser.best
    return chooser.best | chooser.rate(min(chooser.room(), _CHROMIUM_MOST_SHARE / _CHROMIUM_SHARE))


def _ffmpeg(runs: Runs) -> Keys:
    """Choose FFmpeg's settings, at the rate that was best for SRT. AV1 is left out, as FFmpeg
    cannot put it into MPEG-TS."""
    srt = _srt(runs)
    first = {"sender.codec": "h264", "sender.lookahead_ms": 800, "rival.gop": 60}
    first["rival.kbps"] = srt["rival.kbps"]
    chooser = _Chooser(runs, "ffmpeg", _with_latency(runs, first), _some_rounds(runs, 2))
    lookaheads_ms = _SHORTER_LOOKAHEADS_MS if runs.cell.is_recorded else ()
    changes: list[Keys] = [{"sender.lookahead_ms": each} for each in lookaheads_ms]
    chooser.vary([_with_latency(runs, first | change) for change in changes])
    for change in ({"sender.codec": "h265"}, {"rival.gop": 300}):
        chooser.vary([_with_latency(runs, chooser.best | change)])
    return chooser.best if runs.cell.is_recorded else chooser.with_final_rate()


def _with_latency(runs: Runs, setting: Keys) -> Keys:
    """Give SRT all the delay that FFmpeg's coding, muxing and decoding are seen to leave."""
    row = runs.timed("ffmpeg", setting | {"rival.gop": 60, "latency_ms": _FFMPEG_FIRST_LATENCY_MS})
    left_ms = float(row["deadline_ms"]) - float(row["frame_delay_ms_p95"]) - _FFMPEG_SLACK_MS
    return setting | {"latency_ms": round(_FFMPEG_FIRST_LATENCY_MS + left_ms)}
