"""What our concealers gain over FFmpeg's on GStreamer's OpenH264 streams.

python benchmarks/gstreamer.py CLIP...

It needs gst-launch-1.0 with openh264enc, from GStreamer's "bad" plug-ins.
"""

import subprocess
import sys
from itertools import product
from pathlib import Path
from random import Random
from statistics import mean
from tempfile import TemporaryDirectory

from framemend import scenarios
from framemend.cli.display import print_table
from framemend.common.wire import rtp
from framemend.receiver.core import Receiver
from framemend.scenarios.drive import y4m
from framemend.scenarios.drive.offline import replay
from framemend.scenarios.scoring.confidence import estimate
from framemend.scenarios.scoring.quality import mse, psnr
from framemend.sender.source import Source, open_source

FRAMES, SEEDS, LOSS = 90, 4, 0.05
SLICES = {"one slice": [], "4 slices": ["slice-mode=n-slices", "num-slices=4"]}


def packets_of(source: Source, encoder: list[str], more: tuple[str, ...] = ()) -> list[bytes]:
    """`more` are elements after the payloader."""
    with TemporaryDirectory() as folder:
        y4m.write(Path(folder, "in.y4m"), source.format, source)
        elements = [
            *(["filesrc", "location=in.y4m"], ["y4mdec"]),
            ["openh264enc", "gop-size=30", "bitrate=800000", "multi-thread=1", *encoder],
            *(["rtph264pay", "config-interval=-1", "mtu=1200"], *map(str.split, more)),
            *(["rtpstreampay"], ["filesink", "location=out"]),
        ]
        words = [word for element in elements for word in ("!", *element)][1:]
        how = {
            "cwd": folder,
            "timeout": 120,
            "capture_output": True,
        }  # OpenH264 grumbles at the end
        subprocess.run(["gst-launch-1.0", "-q", *words], check=True, **how)
        data, packets = Path(folder, "out").read_bytes(), []
    while data:  # each follows its length (RFC 4571)
        end = 2 + int.from_bytes(data[:2])
        packets, data = [*packets, data[2:end]], data[end:]
    return packets


def score(source: Source, packets: list[bytes], seed: int, keys: dict[str, str]) -> float:
    random, stamps = Random(seed), [rtp.Packet.parse(each).timestamp for each in packets]
    ends = stamps[0], stamps[-1]  # these frames are spared, so that both ends are known
    kept = (
        p for p, at in zip(packets, stamps, strict=True) if random.random() > LOSS or at in ends
    )
    receiver = Receiver(scenarios.load(None, keys), from_file=True)
    pairs = zip(source, replay(receiver, ((0, each) for each in kept)), strict=True)
    return mean(psnr(mse(picture.y, shown.picture.y)) for picture, shown in pairs)


def main(clips: list[str]) -> None:
    rows = [[f"{LOSS:.0%} loss", "FFmpeg's, dB", "our gain"]]
    for clip, (name, encoder) in product(clips, SLICES.items()):
        source = open_source(scenarios.load(None, {"source.path": clip, "source.frames": FRAMES}))
        packets = packets_of(source, encoder)
        stock, ours = (
            [score(source, packets, n, keys) for n in range(SEEDS)]
            for keys in ({"scheme": "plain"}, {})
        )
        gain = estimate([a - b for a, b in zip(ours, stock, strict=True)])
        rows.append([f"{Path(clip).stem}, {name}", f"{mean(stock):.2f}", f"{gain:+.2f}"])
    print_table(rows)


if __name__ == "__main__":
    main(sys.argv[1:] or ["bikes"])
