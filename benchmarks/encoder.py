"""What the default encoder adds to `auto` over a plain x264, on clips off their block grid.

python benchmarks/encoder.py CLIPS TRACES                  the timed grid, then the changing links
python benchmarks/encoder.py CLIPS TRACES --cases grid     one of: grid, links, metrics
python benchmarks/encoder.py CLIPS TRACES --keep FILE      go on from the runs stored there

The plain x264 is `veryfast`, with one reference and a flat quantiser. TUNING had a part in choosing
the encoder's settings, and OTHERS had none. --set KEY=VALUE changes the default encoder's runs, to
try one part alone. The rescaled clips are kept in --scratch.
"""

import argparse
from collections.abc import Sequence
from itertools import product
from pathlib import Path
from statistics import mean
from tempfile import gettempdir
from typing import Any

import numpy as np

import store
from congestion import OUTAGES, RECORDED, STEPS_S, steps_figures
from flows import Flow, share_link
from framemend import scenarios
from framemend.cli.display import print_table
from framemend.common.settings.encoding import BASIC_KEYS
from framemend.scoring.confidence import estimate
from grid import CHANNELS
from off_grid import rescaled

Keys = dict[str, Any]
Run = tuple[str | None, Keys]  # a built-in, and keys on top

CIF = 352, 288
TUNING = {"foreman": 550, "paris": 750, "hall": 400, "stefan": 1120}  # kbit/s
OTHERS = {"football": 1120, "sign_irene": 400, "fourpeople": 300, "bikes": 550}


def measure(run: Run) -> Keys:
    flow = Flow(scenarios.load(*run))
    rows = share_link([flow])
    seconds = len(flow.decibels) / flow.fps
    waits_ms = [ms for row in rows for ms in row.waits_ms]
    figures = {
        "db": mean(flow.decibels),
        "p5": float(np.percentile(flow.decibels, 5)),
        "frozen_s": flow.frozen_s,
        "kbps": flow.sender.counts.wire_bytes / 125 / seconds,
        "queue_ms": float(np.percentile(waits_ms or [0], 95)),
    }
    return figures | (steps_figures(rows, flow.fps) if seconds >= STEPS_S[-1] else {})


def scored(run: Run) -> Keys:
    report = scenarios.run(scenarios.load(*run), offline=True, vmaf=True).report
    return {name: report[name] for name in ("psnr_y_mean", "ssim_mean", "vmaf_mean")}


class Bench:
    def __init__(self, arguments: argparse.Namespace) -> None:
        self._arguments = arguments
        self._changes = dict(each.split("=", 1) for each in arguments.set)
        self._rates = {"tuning": TUNING, "others": OTHERS, "all": TUNING | OTHERS}[arguments.which]

    def _clip(self, name: str) -> Keys:
        path = rescaled(self._arguments.clips, name, CIF, self._arguments.scratch)
        return {"scheme": "auto", "source.path": str(path)}

    def _pairs(self, runs: Sequence[Run], how: Any = measure) -> list[tuple[Keys, Keys]]:
        """Return each run's figures with the plain x264, and with the default encoder."""
        both = [(name, keys | more) for name, keys in runs for more in (BASIC_KEYS, self._changes)]
        figures = store.measure_all(how, both, self._arguments.keep, self._arguments.jobs)
        return list(zip(figures[::2], figures[1::2], strict=True))

    def grid(self) -> None:
        """Each clip has seeds of its own."""
        trips = [*map(int, self._arguments.round_trips.split(","))]
        cells = [*product(trips, self._rates, CHANNELS, range(self._arguments.seeds))]
        runs: list[Run] = []
        for trip, clip, channel, number in cells:
            seed = 1 + 10 * [*TUNING, *OTHERS].index(clip) + number
            keys = {"sender.wire_kbps": self._rates[clip], "channel.delay_ms": trip / 2}
            runs.append((None, self._clip(clip) | keys | CHANNELS[channel] | {"seed": seed}))
        results = dict(zip(cells, self._pairs(runs), strict=True))

        def row(label: str, trip: int | None, clips: Sequence[str], channels: Any) -> list[str]:
            pairs = [
                (basic, tuned, tuned["kbps"] / self._rates[clip] - 1)
                for (at, clip, channel, _), (basic, tuned) in results.items()
                if trip in (at, None) and clip in clips and channel in channels
            ]
            gains = (
                estimate([tuned[k] - basic[k] for basic, tuned, _ in pairs]) for k in ("db", "p5")
            )
            over = [each for _, _, each in pairs]
            score = f"{mean(tuned['db'] for _, tuned, _ in pairs):.2f}"
            spent = f"{min(over):+.1%} to {max(over):+.1%}"
            return [label, score, *(f"{gain:+.2f}" for gain in gains), spent]

        clips = [*self._rates]
        rows = [["", "dB", "gain", "in the 5th percentile", "over the budget"]]
        rows += [row(clip, None, [clip], CHANNELS) for clip in clips]
        for trip in trips:
            rows += [row(f"{trip} ms, {name}", trip, clips, [name]) for name in CHANNELS]
            if self._arguments.which == "all":
                rows.append(row(f"{trip} ms, not in tuning", trip, [*OTHERS], CHANNELS))
            rows.append(row(f"{trip} ms, all", trip, clips, CHANNELS))
        print_table(rows)

    def links(self) -> None:
        """Measure changing links on Foreman, which helped in tuning, and on Sign Irene."""
        clips = [clip for clip in ("foreman", "sign_irene") if clip in self._rates]
        cases: dict[str, list[Run]] = {
            "RFC 8867 5.1": [("rfc8867", {})],
            "the same, with outages": [("rfc8867", OUTAGES)],
        }
        for name, (file, _, offsets, _, more) in RECORDED.items():
            link = more | {"channel.trace": str(self._arguments.traces / file)}
            link.pop("sender.wire_kbps", None)  # Starlink's is for 720p, and more than CIF can use
            cases[name] = [("cellular", link | {"channel.trace_offset_s": at}) for at in offsets]
        rows = [["plain x264, default", "dB", "gain", "frozen s", "queue ms, 95 %"]]
        for (name, runs), clip in product(cases.items(), clips):
            pairs = self._pairs([(built_in, keys | self._clip(clip)) for built_in, keys in runs])
            basic, tuned = ({k: mean(p[n][k] for p in pairs) for k in pairs[0][n]} for n in (0, 1))
            rows.append(
                [
                    f"{name}, {clip}",
                    f"{basic['db']:.2f}, {tuned['db']:.2f}",
                    f"{tuned['db'] - basic['db']:+.2f}",
                    f"{basic['frozen_s']:.2f}, {tuned['frozen_s']:.2f}",
                    f"{basic['queue_ms']:.0f}, {tuned['queue_ms']:.0f}",
                ]
            )
        print_table(rows)

    def metrics(self) -> None:
        """Whether SSIM and VMAF agree with PSNR, on the built-in `outages`."""
        runs: list[Run] = [
            ("outages", self._clip(clip) | {"sender.wire_kbps": kbps})
            for clip, kbps in self._rates.items()
        ]
        rows = [["gain in", "PSNR", "SSIM", "VMAF"]]
        for clip, (basic, tuned) in zip(self._rates, self._pairs(runs, scored), strict=True):
            gains = zip(basic, (2, 4, 2), strict=True)
            rows.append([clip, *(f"{tuned[k] - basic[k]:+.{digits}f}" for k, digits in gains)])
        print_table(rows)


def main() -> None:
    parser = store.parser_of_cases(__doc__, ["grid", "links"])
    parser.add_argument("--which", choices=["tuning", "others", "all"], default="all")
    parser.add_argument("--round-trips", default="20,60,200")
    parser.add_argument("--seeds", type=int, default=1, help="for each clip")
    parser.add_argument("--scratch", type=Path, default=Path(gettempdir(), "framemend-clips"))
    arguments = parser.parse_args()
    bench = Bench(arguments)
    for case in arguments.cases.split(","):
        getattr(bench, case)()
        print(flush=True)


if __name__ == "__main__":
    main()
