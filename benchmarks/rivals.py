"""`auto` beside the real SRT, RIST and Chromium: live, one run at a time, on an idle Linux host.

python benchmarks/rivals.py CLIPS TRACES --runs FILE     every case of contest.py
python benchmarks/rivals.py CLIPS TRACES --runs FILE --links far --clips bikes --entries auto,srt
python benchmarks/rivals_docs.py --runs FILE             the tables

Each run is added to FILE as it ends, and none that is there is made again. A rival's settings are
chosen in round 0, and scored in rounds 1 to 3, which have other seeds.
"""

import argparse
import math
import multiprocessing
import re
import tempfile
from collections.abc import Sequence
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from statistics import mean
from typing import Any, NamedTuple

import contest
from contest import CHOOSING, CLIPS, FOURTH, LINKS, SCORING, SECOND, SHIPPED, THIRD, Case, Keys, Row
from framemend import scenarios
from framemend.runs.drive.deadline import DECODE_MS, deadline_s
from framemend.runs.rivals import relay, search
from framemend.runs.rivals.interface import Setting
from headline.rows import append, read
from host_watch import HostWatch
from off_grid import rescaled
from stretch import starting_at

_MAX_REPEATS = 2  # of a run that the host disturbed. The last one counts, whatever it scored
_DISAPPOINTING_DB = 0.5  # below what a setting scored when it was chosen
_RELAYS = {"srt": relay.SRT, "rist": relay.RIST}
_FRAMES = 300
_CODECS = ("h264", "vp8", "vp9", "av1")
# Chromium's rate, as a share of the budget. Its encoders stay below what they are given.
_FIRST_SHARE = 1.05
_MAX_SHARE_OF_CEILING = 1.25  # on a recording; beyond it, the link was what held the rate down
_FIGURES = {  # with their decimals
    **dict.fromkeys(("psnr_y_mean", "psnr_y_p5", "vmaf_mean", "frozen_s", "psnr_y_any_delay"), 3),
    **dict.fromkeys(("wire_kbps", "deadline_ms", "frame_delay_ms_p50", "frame_delay_ms_p95"), 1),
}


class Runs:
    """Makes one case's runs, or finds them in the file."""

    def __init__(self, case: Case, clip: Path, traces: Path, file: Path) -> None:
        self.case = case
        self._clip = clip
        self._traces = traces
        self._file = file

    def get(self, entry: str, round_: int, asked: Keys) -> Row:
        case = self.case
        name = {"link": case.link, "delay_ms": case.delay_ms, "clip": case.clip.name}
        name |= {"round": round_, "entry": entry}
        name["asked"] = " ".join(f"{key}={value}" for key, value in asked.items())
        name = {column: str(value) for column, value in name.items()}
        for row in read(self._file):
            if name.items() <= row.items():
                return row
        keys = self.keys(round_) | {"scheme": re.split("[+/]", entry)[0]} | asked
        row = name | measure(keys, is_scored=round_ != CHOOSING)
        append(self._file, row, contest.COLUMNS)
        print(*name.values(), f"{row['psnr_y_mean']} dB, {row['wire_kbps']} kbit/s", flush=True)
        return row

    def keys(self, round_: int) -> Keys:
        """Return a round's keys. No scored round shares a seed or a stretch with another."""
        link, clip = LINKS[self.case.link], self.case.clip
        place = CLIPS.index(clip) * (1 + len(SCORING)) + round_
        keys = link.keys | {
            "seed": 1 + place,
            "source.path": str(self._clip),
            "source.frames": _FRAMES,
            "sender.wire_kbps": clip.budget_kbps,
            "receiver.delay_ms": self.case.delay_ms,
            "receiver.decode_ms": DECODE_MS,
        }
        if not link.trace:
            return keys
        keys["channel.trace"] = str(self._traces / link.trace)
        if round_ == CHOOSING and link.choosing_s is not None:
            return starting_at(keys, link.choosing_s)
        return starting_at(keys, link.first_s + place * link.stretch_s)


def measure(keys: Keys, *, is_scored: bool) -> Row:
    """A run that is scored is repeated if the host disturbed it, and for no other reason."""
    repeats = 0
    while True:
        fresh = multiprocessing.get_context("spawn")
        with HostWatch() as host, ProcessPoolExecutor(1, fresh) as pool:
            row = pool.submit(_run, keys, is_scored).result()
        if not (is_scored and host.found.spoils_the_run) or repeats == _MAX_REPEATS:
            break
        repeats += 1
    return row | {
        "repeats": str(int(row["repeats"]) + repeats),
        "stall_ms": f"{host.found.stall_ms:.0f}",
        "stolen": f"{host.found.stolen:.3f}",
        "processor": _processor(),
    }


def _run(keys: Keys, is_scored: bool) -> Row:
    scenario = scenarios.load(None, keys)
    report = scenarios.run(scenario, vmaf=is_scored).report
    rival = report["rival"] or {}
    figures = report | rival | {"deadline_ms": deadline_s(scenario) * 1000}
    row: dict[str, Any] = {
        "seed": scenario.seed,
        **{name: rival.get(name) for name in ("codec", "options", "gop", "encoder_kbps")},
        "tries": len(rival["tries"]) if rival else 1,
        "budget_kbps": keys["sender.wire_kbps"],
        **{name: _rounded(figures.get(name), digits) for name, digits in _FIGURES.items()},
        "late_frames": report["late_frames"],
        "repeats": rival.get("repeats", 0),
        "warnings": " ".join(_gist(each) for each in report["warnings"]),
        "version": rival.get("version") or f"PyAV {report['versions']['av']}",
    }
    return {column: "" if value is None else str(value) for column, value in row.items()}


def _rounded(value: float | None, digits: int) -> float | None:
    return None if value is None else round(value, digits)


def _gist(warning: str) -> str:
    return re.split(r", so |, which |[;:] |\. ", warning)[0].rstrip(".") + "."


def _processor() -> str:
    found = re.search(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())
    return f"{multiprocessing.cpu_count()} x {found[1] if found else 'unknown'}"


class Choice(NamedTuple):
    """The keys that fix an entry's settings. One seed can mislead, so a rival has a second choice,
    which is scored too if the first disappoints."""

    first: Keys
    second: Keys | None = None
    expected_db: float = -math.inf  # of the first; infinite if the second is always to be scored
    always: Sequence[Keys] = ()  # up to two more choices, which are scored in any case


def choose(runs: Runs, entry: str) -> Choice:
    """`auto` has no settings, and is told nothing."""
    if entry == "auto":
        return Choice({})
    if entry == "webrtc":
        return _choose_for_chromium(runs)
    if entry == SHIPPED:
        return Choice(_for_budget(runs, _try_chromium(runs, SHIPPED, "h264", "shipped")))
    row = runs.get(entry, CHOOSING, {})  # by `compare`'s own search
    best = Setting(float(row["encoder_kbps"]), int(row["gop"]), row["options"])
    others = []
    if LINKS[runs.case.link].trace:  # other stretches may stall or lose where this one did not
        scenario = scenarios.load(None, runs.keys(CHOOSING))
        others = search.with_other_options(best, _RELAYS[entry], scenario)
    second = _fixing(search.with_shorter_gop(best))
    return Choice(_fixing(best), second, contest.at_budget(row), [*map(_fixing, others)])


def _fixing(setting: Setting) -> Keys:
    keys: Keys = {"rival.kbps": round(setting.kbps), "rival.gop": setting.gop}
    if setting.options:
        keys["rival.options"] = setting.options
    return keys


def _choose_for_chromium(runs: Runs) -> Choice:
    """Every tuning with H.264, then every codec with the best tuning, then the best codec with
    the second best. Codecs are not compared as shipped, where a long wait can hide a good one.
    AV1 codes best, so it is always scored."""
    tunings = ["no-wait", "no-wait+flexfec", "shipped"]
    if LINKS[runs.case.link].trace:
        tunings += ["no-wait+pinned", "no-wait+flexfec+pinned"]
    tried = [_try_chromium(runs, "webrtc", "h264", tuning) for tuning in tunings]
    ranked = [row["options"] for row in _best_first(tried)]
    best = next(tuning for tuning in ranked if tuning != "shipped")
    other = next(tuning for tuning in ranked if tuning != best)
    by_codec = [_try_chromium(runs, "webrtc", codec, best) for codec in _CODECS]
    codec = _best_first(by_codec)[0]["codec"]
    tried += [*by_codec, _try_chromium(runs, "webrtc", codec, other)]

    first, *others = _best_first(tried)
    if first["codec"] == "av1":
        second, expected_db = others[0], contest.at_budget(first)
    else:
        second, expected_db = next(row for row in others if row["codec"] == "av1"), math.inf
    return Choice(_for_budget(runs, first), _for_budget(runs, second), expected_db)


def _best_first(rows: list[Row]) -> list[Row]:
    return sorted(rows, key=contest.at_budget, reverse=True)


def _try_chromium(runs: Runs, entry: str, codec: str, tuning: str) -> Row:
    kbps = round(runs.case.clip.budget_kbps * _FIRST_SHARE)
    return runs.get(entry, CHOOSING, _call(codec, tuning, kbps))


def _for_budget(runs: Runs, tried: Row) -> Keys:
    """That try's settings, at the rate that would have met the budget."""
    budget = runs.case.clip.budget_kbps
    kbps = float(tried["encoder_kbps"]) * budget / float(tried["wire_kbps"])
    if LINKS[runs.case.link].trace:
        kbps = min(kbps, budget * _MAX_SHARE_OF_CEILING)
    return _call(tried["codec"], tried["options"], round(kbps))


def _call(codec: str, tuning: str, kbps: int) -> Keys:
    return {"rival.codec": codec, "rival.tuning": tuning, "rival.kbps": kbps}


def score(runs: Runs, entries: list[str]) -> None:
    choices = {entry: choose(runs, entry) for entry in entries}
    scores: dict[str, list[float]] = {entry: [] for entry in entries}
    for round_ in SCORING:  # in turn, so that a slow minute of the host is shared
        for entry, choice in choices.items():
            scores[entry].append(contest.at_budget(runs.get(entry, round_, choice.first)))
    for entry, choice in choices.items():
        if choice.second and mean(scores[entry]) < choice.expected_db - _DISAPPOINTING_DB:
            for round_ in SCORING:
                runs.get(entry + SECOND, round_, choice.second)
        for suffix, keys in zip((THIRD, FOURTH), choice.always, strict=False):
            for round_ in SCORING:
                runs.get(entry + suffix, round_, keys)


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("clip_folder", type=Path, metavar="CLIPS")
    parser.add_argument("trace_folder", type=Path, metavar="TRACES")
    parser.add_argument("--runs", type=Path, required=True, help="a CSV file, new or begun")
    parser.add_argument("--links", default=",".join(LINKS))
    parser.add_argument("--clips", default=",".join(clip.name for clip in CLIPS))
    parser.add_argument("--delays", help="play-out delays in ms; all, unless some are named")
    parser.add_argument("--entries", help="all, unless some are named")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory(prefix="framemend-") as folder:
        for case in contest.cases():
            if case.link not in arguments.links or case.clip.name not in arguments.clips:
                continue
            if arguments.delays and str(case.delay_ms) not in arguments.delays.split(","):
                continue
            clip = rescaled(arguments.clip_folder, case.clip.name, case.clip.size, Path(folder))
            runs = Runs(case, clip, arguments.trace_folder.absolute(), arguments.runs)
            wanted = arguments.entries.split(",") if arguments.entries else case.entries
            score(runs, [entry for entry in case.entries if entry in wanted])


if __name__ == "__main__":
    main()
