"""A long live run of a looped sample: each process's memory, and the play-out clock's drift.

python benchmarks/soak.py [--minutes 10] [--scheme auto]

It needs Linux, and 400 MB of temporary disk space a minute.
"""

import argparse
import math
import os
import tempfile
import threading
from collections import defaultdict
from pathlib import Path

import av
from memory import kilobytes

from framemend import scenarios
from framemend.cli.display import print_table
from framemend.common.wire import messages
from framemend.scenarios.drive import live
from framemend.scenarios.drive.measured import Measured
from framemend.sender.source.samples import locate

FPS, SAMPLE_S = 25, 10  # of bikes
MINUTE = 60 * FPS


def write_looped(path: Path, times: int) -> None:
    with av.open(str(path), "w") as out:
        for lap in range(times):
            with av.open(str(locate("bikes"))) as sample:
                video = sample.streams.video[0]
                copy = out.streams[0] if lap else out.add_stream_from_template(video)
                shift = round(lap * SAMPLE_S / video.time_base)
                for packet in sample.demux(video):
                    if packet.size:
                        packet.pts, packet.dts = packet.pts + shift, packet.dts + shift
                        packet.stream = copy
                        out.mux(packet)


def megabytes() -> dict[str, int]:
    """Held by each of our children, by role."""
    found = kilobytes(os.getpid(), "VmRSS")
    return {role: held // 1024 for words, held in found for role in live.ROLES if role in words}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--minutes", type=int, default=10)
    parser.add_argument("--scheme", default="auto")
    arguments, memory = parser.parse_args(), {}

    def on_progress(frames: int) -> None:
        if frames % MINUTE > MINUTE // 2 and frames // MINUTE not in memory:
            memory[frames // MINUTE] = megabytes()

    with tempfile.TemporaryDirectory() as folder:
        clip = Path(folder, "looped.mp4")
        write_looped(clip, arguments.minutes * 60 // SAMPLE_S)
        scenario = scenarios.load("wireless", {"source.path": clip, "scheme": arguments.scheme})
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
        rows.append([str(minute + 1), *(str(held[role]) for role in live.ROLES), drift])
    print_table(rows)


if __name__ == "__main__":
    main()
