"""`auto`, told nothing, against the best fixed scheme, on random settings far from the timed grid.

python benchmarks/wide.py CLIPS                  60 settings; about 20 minutes of CPU
python benchmarks/wide.py CLIPS --first 100      60 others
python benchmarks/wide.py CLIPS --keep FILE      go on from the runs stored there

The fixed schemes know the channel. The best two of them on one seed are scored on three others,
beside `auto`, and the better of the two counts. Whoever overspends is charged for it.
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from fractions import Fraction
from pathlib import Path
from random import Random
from statistics import mean
from tempfile import gettempdir
from typing import Any

from encoder import OTHERS, TUNING

import store
from flows import Flow, Looped, share_link
from framemend import scenarios
from framemend.cli.display import print_table
from framemend.scoring.confidence import estimate
from off_grid import rescaled

Keys = dict[str, Any]

# Each size, with the bits a pixel up to which it is taken. Large ones are spared, to save time.
SIZES = {(176, 144): 0.5, (256, 192): 0.6, (352, 288): 2, (640, 360): 2, (1280, 720): math.inf}
LONGEST_S, SHORTEST_S = 10, 3
MOST_KBITS = 25_000  # in one run, which is shorter at the highest rates
REPAIRED = 1e-6  # where retransmission leaves less loss than this, FEC is not tried
DB_PER_PERCENT = 0.06  # over the budget
CHOOSING_SEED, SCORING_SEEDS = 1, (2, 3, 4)
TOLERANCE_DB = 0.5


def setting(number: int, clips: Path, scratch: Path) -> Keys:
    random = Random(number)

    def between(low: float, high: float) -> float:
        return math.exp(random.uniform(math.log(low), math.log(high)))

    kbps, fps = round(between(100, 20_000)), random.choice((10, 15, 24, 30, 50, 60))
    size = next(size for size, most in SIZES.items() if kbps * 1000 / fps < most * math.prod(size))
    clip = rescaled(clips, random.choice([*TUNING, *OTHERS]), size, scratch)
    # Half are drawn evenly, since small losses would otherwise be most of them.
    loss = between(0.005, 0.4) if random.random() < 0.5 else random.uniform(0.005, 0.4)
    keys = {
        "source.path": str(clip),
        "source.fps": fps,
        "source.seconds": round(max(min(LONGEST_S, MOST_KBITS / kbps), SHORTEST_S), 1),
        "sender.wire_kbps": kbps,
        "sender.preset": "veryfast",  # for all alike, to save time
        "channel.loss": round(loss, 3),
        "channel.delay_ms": round(between(10, 600) / 2),
        "receiver.delay_ms": round(between(50, 2000)),
    }
    if random.random() < 0.5:
        keys["channel.burst_ms"] = round(between(20, 200))
    if random.random() < 0.5:
        keys["channel.jitter_ms"] = round(min(between(2, 30), keys["channel.delay_ms"] / 2))
        keys["channel.jitter_law"] = "normal"
        keys["channel.keep_order"] = random.random() < 0.5
    return keys


def fixed_schemes(keys: Keys) -> dict[str, Keys]:
    loss = keys["channel.loss"]
    entries: dict[str, Keys] = {
        "nack": {"scheme": "nack"},
        "nack-repair": {"scheme": "nack-repair"},
        "plain": {"scheme": "plain", "sender.gop": 4},
    }
    chances = keys["receiver.delay_ms"] // (2 * keys["channel.delay_ms"] + 20)
    if loss ** (1 + chances) < REPAIRED:
        return entries
    for margin in (0.25, 0.55):
        share = round(loss + margin * math.sqrt(loss), 2)
        fec = {"parity.code": "sliding", "parity.share": share, "parity.window_ms": 1000}
        entries[f"repair, {share:.0%} FEC"] = {"scheme": "repair"} | fec
        entries[f"nack-repair, {share:.0%} FEC"] = {"scheme": "nack-repair"} | fec
    return entries


def flow_for(keys: Keys) -> Flow:
    """The clip is played faster or slower, so that no picture is repeated or left out."""
    frames = round(keys["source.seconds"] * keys["source.fps"])
    clip = Looped(
        scenarios.load(None, {"source.path": keys["source.path"], "source.frames": frames})
    )
    clip.format = replace(clip.format, fps=Fraction(keys["source.fps"]))
    clip.expected_frames = frames
    return Flow(scenarios.load(None, keys), clip=clip)


def measure(keys: Keys) -> float:
    flow = flow_for(keys)
    share_link([flow])
    kbps = flow.sender.counts.wire_bytes / 125 / keys["source.seconds"]
    over_percent = max(100 * (kbps / keys["sender.wire_kbps"] - 1), 0)
    return mean(flow.decibels) - DB_PER_PERCENT * over_percent


def described(keys: Keys) -> str:
    text = (
        "{sender_wire_kbps} kbit/s, {source_fps} fps, delay {receiver_delay_ms}, {channel_loss:.1%}"
    )
    text = text.format(**{key.replace(".", "_"): value for key, value in keys.items()})
    if burst_ms := keys.get("channel.burst_ms"):
        text += f" in {burst_ms}"
    text += f", trip {2 * keys['channel.delay_ms']}"
    if jitter_ms := keys.get("channel.jitter_ms"):
        text += f" ± {jitter_ms}" + ("" if keys["channel.keep_order"] else " reordered")
    return text


def main() -> None:
    parser = store.parser_for(__doc__)
    parser.add_argument("clips", type=Path)
    parser.add_argument("--first", type=int, default=0, help="the first setting's number")
    parser.add_argument("--count", type=int, default=60)
    parser.add_argument("--set", action="append", default=[], help="KEY=VALUE, for auto alone")
    parser.add_argument("--scratch", type=Path, default=Path(gettempdir(), "framemend-clips"))
    arguments = parser.parse_args()
    auto = {"scheme": "auto"} | dict(each.split("=", 1) for each in arguments.set)

    def scores(runs: list[Keys]) -> Iterator[float]:
        return iter(store.measure_all(measure, runs, arguments.keep, arguments.jobs))

    numbers = range(arguments.first, arguments.first + arguments.count)
    settings = {number: setting(number, arguments.clips, arguments.scratch) for number in numbers}
    fixed = {number: fixed_schemes(keys) for number, keys in settings.items()}
    choosing = {"seed": CHOOSING_SEED}
    tried = scores([settings[n] | keys | choosing for n in numbers for keys in fixed[n].values()])
    finalists = {}
    for number in numbers:
        by_name = {name: next(tried) for name in fixed[number]}
        finalists[number] = sorted(by_name, key=by_name.__getitem__)[-2:]

    scored = scores(
        [
            settings[n] | keys | {"seed": seed}
            for n in numbers
            for keys in (auto, *(fixed[n][name] for name in finalists[n]))
            for seed in SCORING_SEEDS
        ]
    )
    results = []
    for number in numbers:
        ours = [next(scored) for _ in SCORING_SEEDS]
        theirs = {name: [next(scored) for _ in SCORING_SEEDS] for name in finalists[number]}
        name = max(theirs, key=lambda name: mean(theirs[name]))
        lead = estimate([a - b for a, b in zip(ours, theirs[name], strict=True)])
        row = [f"{number}: {described(settings[number])}", name, f"{lead:+.2f}"]
        results.append((lead.mean, row))

    results.sort()
    print_table([["times in ms", "best fixed", "auto's lead, dB"], *(row for _, row in results)])
    leads = [lead for lead, _ in results]
    behind = sum(lead < -TOLERANCE_DB for lead in leads)
    print(
        f"Mean lead {mean(leads):+.2f} dB. Over {TOLERANCE_DB} dB behind: {behind} of {len(leads)}."
    )


if __name__ == "__main__":
    main()
