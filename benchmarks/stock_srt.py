"""Live `auto` beside the real SRT carrying stock x264 at its best, at the same total delay.

python benchmarks/stock_srt.py CLIPS FOLDER --prepare     choose x264's settings, on any host
python benchmarks/stock_srt.py CLIPS FOLDER               the live runs, on an idle host
python benchmarks/stock_srt.py CLIPS FOLDER --only paris,bikes

The link loses 2 % at random, with 30 ms each way. The delay is `receiver.delay_ms`. x264's
look-ahead and reordering come out of it, and the rest, at least four round trips, is SRT's latency.
Both are scored by one deadline, and all bytes towards the receiver count.

FOLDER keeps the rescaled clips, the encodes and the runs, and nothing that is there is made again.
Delete its `auto.jsonl` after a change to framemend.

The terms favour SRT: its rate factor is found by a search over the whole clip, which no live
encoder can do, and its stream is coded beforehand, so coding and decoding take none of its delay.
"""

import argparse
import asyncio
import math
import tempfile
import threading
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import stock_x264
from stock_x264 import Chooser, Encode

import store
from framemend import scenarios
from framemend.common import udp
from framemend.common.picture import Picture
from framemend.common.settings.encoding import encoding_of
from framemend.common.settings.layers import changed
from framemend.common.settings.scenario import Scenario
from framemend.common.units import BYTES_PER_KBIT
from framemend.runs.drive.deadline import DECODE_MS, deadline_s
from framemend.runs.rivals import carried, links, relay, relay_tools, screen
from framemend.runs.rivals.clip import PingPongClip
from framemend.runs.rivals.interface import Played, Setting, Testbed
from framemend.sender.source import open_source
from off_grid import rescaled

_LINK = {"channel.loss": 0.02, "channel.delay_ms": 30, "channel.priorities": False}
_DELAYS_MS = (1000, 2000)
_LEAST_LATENCY_MS = 4 * 60
_HELD_UP_SHARE = 0.02  # of the frames, beyond which the host has spoilt one of SRT's runs

Figures = dict[str, Any]


class Clip(NamedTuple):
    name: str  # of a sample, or how a file's name begins
    size: tuple[int, int]
    budget_kbps: int


CLIPS = (
    Clip("foreman", (352, 288), 400),
    Clip("paris", (352, 288), 400),
    Clip("sign", (352, 288), 400),
    Clip("bikes", (640, 272), 700),
    Clip("bunny", (1280, 720), 1500),
    Clip("fourpeople", (1280, 720), 1200),
)


class Case(NamedTuple):
    """A clip at a delay, with the stream that SRT is to carry."""

    name: str
    scenario: Scenario  # `auto`'s
    encode: Encode
    slope: float  # dB for each doubling of the wire rate

    @property
    def for_srt(self) -> Scenario:
        fps = float(open_source(self.scenario).format.fps)
        lookahead_ms = 1000 * (self.encode.held + self.encode.reorder) / fps
        return changed(self.scenario, {"scheme": "srt", "sender.lookahead_ms": lookahead_ms})


def cases_of(clip: Clip, clips: Path, folder: Path) -> list[Case]:
    """Return a clip's cases. x264's settings are chosen now, unless the folder has the encodes."""
    made = clips / f"{clip.name}_{clip.size[0]}x{clip.size[1]}.y4m"
    path = made if made.exists() else rescaled(clips, clip.name, clip.size, folder)
    keys = _LINK | {"scheme": "auto", "source.path": str(path), "receiver.decode_ms": DECODE_MS}
    keys["sender.wire_kbps"] = clip.budget_kbps
    source = open_source(scenario := scenarios.load(None, keys))
    preset = encoding_of(scenario, source.format).preset
    chooser = Chooser(source, preset, clip.budget_kbps, folder.absolute() / clip.name)
    return [
        Case(
            f"{clip.name}, {delay_ms / 1000:g} s",
            changed(scenario, {"receiver.delay_ms": delay_ms}),
            chooser.best(math.floor((delay_ms - _LEAST_LATENCY_MS) * source.format.fps / 1000)),
            chooser.slope(),
        )
        for delay_ms in _DELAYS_MS
    ]


def run_auto(case: Case) -> Figures:
    report = scenarios.run(case.scenario).report
    figures = ("psnr_y_mean", "psnr_y_p5", "wire_kbps", "late_frames", "host_fell_behind")
    return {name: report[name] for name in figures}


def run_srt(cases: Sequence[Case], folder: Path) -> dict[str, Figures]:
    """Send these cases side by side, as they are coded already. One that the host spoils is sent
    once more, beside only the others that it spoilt."""
    with tempfile.TemporaryDirectory(dir=folder) as name:
        scratch, copies = Path(name), dict[str, PingPongClip]()
        testbeds = {}
        for case in cases:
            if (path := case.scenario.source.path) not in copies:
                copy = scratch / Path(path).name
                copies[path] = PingPongClip(open_source(case.scenario), copy)
            clip, stop = copies[path], threading.Event()
            testbeds[case.name] = Testbed(case.for_srt, clip, scratch, stop, lambda _: None)

        async def send(batch: Sequence[Case]) -> dict[str, Figures]:
            sending = (_carry(case, testbeds[case.name]) for case in batch)
            sent = zip(batch, await asyncio.gather(*sending), strict=True)
            return {case.name: _score(case, testbeds[case.name], each) for case, each in sent}

        runs = udp.run(send(cases))
        return runs | udp.run(send([c for c in cases if runs[c.name]["host_fell_behind"]]))


async def _carry(case: Case, testbed: Testbed) -> relay.Delivery:
    slots, setting = case.encode.slots(), Setting(case.encode.ts_kbps, None)
    return await relay.carry(relay_tools.SRT, testbed, setting, slots, stock_x264.DATAGRAM_BYTES)


def _score(case: Case, testbed: Testbed, delivery: relay.Delivery) -> Figures:
    clip, slots, times = testbed.clip, case.encode.slots(), delivery.times
    sent = [datagram for slot in slots for datagram in slot]
    assert len(set(sent)) == len(sent), "datagrams are told apart by their bytes"
    came = [datagram for datagram in sent if datagram in times]
    ready = carried.ready_times(slots, times, case.encode.reorder)
    played = (
        Played(number, case.encode.held * clip.frame_s + ready[number], picture)
        for number, picture in stock_x264.pictures_in(b"".join(came), clip.format.fps)
    )
    in_time: list[bool] = []

    def on_screen(moment: screen.Moment) -> Picture:
        in_time.append(moment.in_time)
        return moment.picture

    moments = screen.moments(clip, played, deadline_s(testbed.scenario))
    decibels, traffic = stock_x264.scores(clip, map(on_screen, moments)), delivery.router.traffic()
    is_held_up = traffic.held_up > _HELD_UP_SHARE * len(slots)
    return {
        "psnr_y_mean": float(np.mean(decibels)),
        "psnr_y_p5": float(np.percentile(decibels, 5)),
        "wire_kbps": traffic.forward.wire_bytes / BYTES_PER_KBIT / clip.seconds,
        "late_frames": in_time.count(False),
        "undelivered": len(sent) - len(came),
        "host_fell_behind": bool(delivery.why_invalid or is_held_up),
    }


def print_table(cases: Sequence[Case], ours: dict[str, Figures], srts: dict[str, Figures]) -> None:
    headings = ["Case", "`auto`: dB, 5th pct, kbit/s", "SRT: the same", "dB a doubling"]
    headings += ["Lead at equal bytes", "In the 5th pct", "If MPEG-TS were free", "SRT's settings"]
    print("", " | ".join(headings), " | ".join(["---"] * len(headings)), sep="\n")
    for case in cases:
        auto, srt = ours[case.name], srts[case.name]
        bare_kbps = stock_x264.container_free_kbps(case.encode, srt["wire_kbps"])
        leads = [
            auto[figure] - srt[figure] - case.slope * math.log2(auto["wire_kbps"] / kbps)
            for figure, kbps in (
                ("psnr_y_mean", srt["wire_kbps"]),
                ("psnr_y_p5", srt["wire_kbps"]),
                ("psnr_y_mean", bare_kbps),
            )
        ]
        settings = f"{case.encode.recipe}, latency {links.latency_ms(case.for_srt):.0f} ms"
        cells = [case.name, _told(auto), _told(srt), f"{case.slope:.1f}"]
        print(*cells, *(f"{lead:+.2f}" for lead in leads), settings, sep=" | ")


def _told(run: Figures) -> str:
    words = [f"{run['psnr_y_mean']:.2f}", f"{run['psnr_y_p5']:.2f}", f"{run['wire_kbps']:.0f}"]
    words += [f"{run['late_frames']} frames late"] if run["late_frames"] else []
    words += [f"{run['undelivered']} packets lost"] if run.get("undelivered") else []
    words += ["THE HOST FELL BEHIND"] if run["host_fell_behind"] else []
    return ", ".join(words)


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("clips", type=Path, help="the originals, or copies from off_grid.py")
    parser.add_argument("folder", type=Path)
    parser.add_argument("--only", help="the names of clips, with commas between them")
    parser.add_argument("--prepare", action="store_true")
    arguments = parser.parse_args()
    known = {clip.name: clip for clip in CLIPS}
    names = arguments.only.split(",") if arguments.only else known
    if unknown := set(names) - known.keys():
        parser.error(f"--only: {min(unknown)} is none of {', '.join(known)}")
    folder: Path = arguments.folder
    folder.mkdir(parents=True, exist_ok=True)
    cases = [case for name in names for case in cases_of(known[name], arguments.clips, folder)]
    if arguments.prepare:
        return
    if lacking := relay_tools.SRT.missing(cases[0].for_srt):
        parser.error(lacking)

    of_srt, of_auto = folder / "srt.jsonl", folder / "auto.jsonl"

    def is_due(case: Case, kept: Path) -> bool:
        """Whether a run is missing, or was spoilt by the host."""
        run = store.read(kept).get(case.name)
        return not run or run["host_fell_behind"]

    due = [case for case in cases if is_due(case, of_srt)]
    for first in range(0, len(due), relay.SRT.at_once):
        store.append(of_srt, run_srt(due[first : first + relay.SRT.at_once], folder))
    for case in cases:
        if is_due(case, of_auto):
            store.append(of_auto, {case.name: run_auto(case)})
    print_table(cases, store.read(of_auto), store.read(of_srt))


if __name__ == "__main__":
    main()
