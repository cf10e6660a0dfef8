"""Makes the traces of the built-in scenarios `cellular`, `satellite` and `bonded`, or others.

python examples/make_traces.py FOLDER [SEED]

They are made up from the figures below, and record no real link.
"""

import argparse
import math
from collections.abc import Iterator
from pathlib import Path
from random import Random

STEP_MS, STEPS = 100, 600


def cellular(random: Random) -> Iterator[str]:
    """A log-normal rate with a median of 1500 kbit/s. Its logarithm has a slow part (deviation
    0.45, memory 3 s) and a quick one (0.25, none). Once in 20 s it stalls for 0.2 to 1.2 s."""
    yield "time_ms,rate_kbps"
    slow, keep, stalled = 0.0, math.exp(-STEP_MS / 3000), 0
    for step in range(STEPS):
        slow = keep * slow + random.gauss(0, 0.45 * math.sqrt(1 - keep**2))
        stalled = random.randint(2, 12) if random.random() < STEP_MS / 20_000 else stalled - 1
        kbps = 1500 * math.exp(slow + random.gauss(0, 0.25))
        yield f"{step * STEP_MS},{0 if stalled > 0 else kbps:.0f}"


def satellite(random: Random) -> Iterator[str]:
    """Each 15 s, 100 ms are lost to a handover. Then the rate is drawn anew from 1 to 6 Mbit/s,
    and the delay from 20 to 60 ms. They waver by 10 % and 3 ms, and 0.5 % of packets are lost."""
    yield "time_ms,rate_kbps,delay_ms,loss"
    kbps = delay_ms = 0.0
    for step in range(STEPS):
        if handover := step * STEP_MS % 15_000 == 0:
            kbps, delay_ms = random.uniform(1000, 6000), random.uniform(20, 60)
        now = kbps * random.gauss(1, 0.1), delay_ms + random.gauss(0, 3)
        yield f"{step * STEP_MS},{now[0]:.0f},{now[1]:.0f},{1 if handover and step else 0.005}"


def with_outages(lines: Iterator[str], random: Random, every_s: float) -> Iterator[str]:
    """Once in `every_s`, the link is out of reach for 1 to 3 s. A modem keeps its packets
    meanwhile, so its rate is 0. A dish, whose trace has a column of losses, loses them."""
    header = next(lines)
    yield header
    left = 0
    for line in lines:
        if left <= 0 and random.random() < STEP_MS / 1000 / every_s:
            left = random.randint(10, 30)
        if left > 0:
            line = line.rpartition(",")[0] + (",1" if header.endswith("loss") else ",0")
        left -= 1
        yield line


def traces(seed: int) -> dict[str, Iterator[str]]:
    """Return the lines of each trace, by its file's name without the ending."""
    made = {kind.__name__: kind(Random(seed)) for kind in (cellular, satellite)}
    for name, kind in {"lte1": cellular, "lte2": cellular, "sat": satellite}.items():
        random = Random(f"{name} {seed}")
        made[f"bonded-{name}"] = with_outages(kind(random), random, every_s=20)
    return made


if __name__ == "__main__":
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("folder", type=Path)
    parser.add_argument("seed", type=int, nargs="?", default=1)
    arguments = parser.parse_args()
    for name, lines in traces(arguments.seed).items():
        with (arguments.folder / f"{name}.csv").open("x") as file:
            file.writelines(f"{line}\n" for line in lines)
