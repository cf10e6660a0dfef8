"""A long live run of a looped sample: each process's memory, and the play-out clock's drift.

python benchmarks/soak.py [--minutes 10] [--scheme auto] [--scenario cellular] [--size WxH]

It needs Linux, and 400 MB of temporary disk space a minute.
"""

import argparse
import math
import os
import tempfile
import threading
from collections import defaultdict
from pathlib import Path

from memory import kilobytes

from framemend import scenarios
from framemend.cli.display import print_table
from framemend.common.wire import messages
from framemend.scenarios.drive import live
from framemend.scenarios.drive.measured import Measured

FPS = 25  # of bikes
MINUTE = 60 * FPS


def megabytes() -> dict[str, int]:
    """Held by each of our children, by role."""
    found = kilobytes(os.getpid(), "VmRSS")
    return {role: held // 1024 for words, held in found for role in live.ROLES if role in words}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--minutes", type=int, default=10)
    parser.add_argument("--scheme", default="auto")
    parser.add_argument("--scenario", default="cellular")
    parser.add_argument("--size", help="a smaller picture, for a slow host")
    arguments, memory = parser.parse_args(), {}

    def on_progress(frames: int) -> None:
        if frames % MINUTE > MINUTE // 2 and frames // MINUTE not in memory:
            memory[frames // MINUTE] = megabytes()

    with tempfile.TemporaryDirectory() as folder:
        keys = {"source.seconds": 60 * arguments.minutes, "scheme": arguments.scheme}
        scenario = scenarios.load(arguments.scenario, keys | {"source.size": arguments.size})
        live.drive(scenario, Path(folder), threading.Event(), on_progress)
        # Frames are due by the heartbeat that was held up least, so that one must not wander.
        starts = defaultdict(lambda: math.inf)
        for now, datagram in Measured(Path(folder)).arrivals():
            message = messages.parse(datagram) if messages.is_message(datagram) else None
            if isinstance(message, messages.Session) and message.frame is not None:
                minute = message.frame // MINUTE
                starts[minute] = min(starts[minute], now - message.frame / FPS)

    rows = [["minute", *(f"{noun} MB" for noun in live.ROLES.values()), "drift ms"]]
    for minute, held in memory.items():
        drift = f"{1000 * (starts[minute] - starts[0]):+.1f}"
        rows.append(
            [str(minute + 1), *(str(held.get(role, "ended")) for role in live.ROLES), drift]
        )
    print_table(rows)


if __name__ == "__main__":
    main()
