"""What our concealers gain over FFmpeg's on GStreamer's OpenH264 streams.

python benchmarks/gstreamer.py CLIP...

It needs gst-launch-1.0 with openh264enc, from GStreamer's "bad" plug-ins.
"""

import argparse
import subprocess
from collections.abc import Iterator
from contextlib import suppress
from itertools import groupby, product
from operator import attrgetter
from pathlib import Path
from random import Random
from statistics import mean
from tempfile import TemporaryDirectory

import av

from framemend import scenarios
from framemend.cli.display import print_table
from framemend.common.picture import Picture
from framemend.common.wire import rtp
from framemend.receiver.core import Receiver
from framemend.runs.drive import y4m
from framemend.runs.drive.offline import replay
from framemend.scoring.confidence import estimate
from framemend.scoring.decibels import psnr
from framemend.scoring.quality import mse
from framemend.sender.source import Source, open_source

FRAMES, SEEDS, LOSS, FU_A = 90, 8, 0.05, 28
CONCEALMENTS = ("guess_mvs+deblock", "favor_inter")  # FFmpeg's default, and plain copying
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


def thinned(packets: list[bytes], seed: int) -> list[rtp.Packet]:
    """The first and last frames are spared, so that both ends are known."""
    random, parsed = Random(seed), [*map(rtp.Packet.parse, packets)]
    ends = parsed[0].timestamp, parsed[-1].timestamp
    return [each for each in parsed if random.random() > LOSS or each.timestamp in ends]


def by_us(packets: list[rtp.Packet]) -> Iterator[Picture]:
    receiver = Receiver(scenarios.load(), from_file=True)
    return (shown.picture for shown in replay(receiver, ((0, each.pack()) for each in packets)))


def by_ffmpeg(packets: list[rtp.Packet], fps: float, concealment: str) -> Iterator[Picture]:
    """Decode with FFmpeg, which also gets cut slices. A frame that it drops is repeated."""
    codec, pictures = av.CodecContext.create("h264", "r"), {}
    codec.thread_count, codec.options = 1, {"ec": concealment, "flags2": "+showall"}
    for stamp, group in groupby(packets, attrgetter("timestamp")):
        stream, follows = b"", None
        for each in group:
            data = each.payload
            if data[0] & 31 != FU_A:
                stream += b"\0\0\1" + data
            elif data[1] & 128:
                stream += b"\0\0\1" + bytes([data[0] & 0xE0 | data[1] & 31]) + data[2:]
            elif each.sequence == follows:
                stream += data[2:]
            else:
                continue
            follows = (each.sequence + 1) % rtp.SEQUENCE_SPAN
        number = round((stamp - packets[0].timestamp) % rtp.TIMESTAMP_SPAN * fps / rtp.CLOCK_HZ)
        with suppress(av.FFmpegError):
            for frame in codec.decode(av.Packet(stream)) if stream else ():
                pictures[number] = Picture.view(frame).copy()
    return (pictures[max(n for n in pictures if n <= frame)] for frame in range(FRAMES))


def score(source: Source, pictures: Iterator[Picture]) -> float:
    return mean(psnr(mse(a.y, b.y)) for a, b in zip(source, pictures, strict=True))


def main(clips: list[str]) -> None:
    rows = [[f"{LOSS:.0%} loss", *CONCEALMENTS, "ours", "over FFmpeg's best"]]
    for clip, (name, encoder) in product(clips, SLICES.items()):
        source = open_source(scenarios.load(None, {"source.path": clip, "source.frames": FRAMES}))
        packets, fps = packets_of(source, encoder), float(source.format.fps)
        kept = [thinned(packets, seed) for seed in range(SEEDS)]
        ours = [score(source, by_us(each)) for each in kept]
        stock = [[score(source, by_ffmpeg(each, fps, ec)) for each in kept] for ec in CONCEALMENTS]
        gain = estimate([a - b for a, b in zip(ours, max(stock, key=mean), strict=True)])
        means = (f"{mean(each):.2f}" for each in (*stock, ours))
        rows.append([f"{Path(clip).stem}, {name}", *means, f"{gain:+.2f}"])
    print_table(rows)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("clips", nargs="*", default=["bikes"])
    main(parser.parse_args().clips)
