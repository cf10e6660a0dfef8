"""What one of a sweep's runs of `auto` spends beyond the codec, at CIF under outages.

python benchmarks/sweep_run.py CLIP [--preset veryfast] [--seeds 12]

The peer encodes the same pictures with PyAV, with like settings, and decodes them. The two take
turns, so that the host's changing speed falls on both. The digest is of the runs' figures.
"""

import argparse
import hashlib
import json
import time
from fractions import Fraction
from statistics import median

import av

from framemend import scenarios
from framemend.common.settings.encoding import encoding_of
from framemend.common.settings.layers import given
from framemend.runs.batch import tasks
from framemend.sender.source import open_source

KBPS = 600
CODEC_SHARE = 0.85  # of the budget; the rest goes on headers and repair


def bare_s(frames: list[av.VideoFrame], preset: str, references: int) -> float:
    started = time.process_time()
    encoder, decoder = av.CodecContext.create("libx264", "w"), av.CodecContext.create("h264", "r")
    encoder.width, encoder.height, encoder.pix_fmt = frames[0].width, frames[0].height, "yuv420p"
    encoder.time_base, encoder.framerate = Fraction(1, 30), Fraction(30)
    encoder.thread_count = decoder.thread_count = 1
    params = f"bitrate={round(KBPS * CODEC_SHARE)}:keyint=infinite:scenecut=0:ref={references}"
    params += ":weightp=0:slice-max-size=1172"
    encoder.options = {"preset": preset, "tune": "psnr,zerolatency", "x264-params": params}
    for number, frame in enumerate(frames):
        frame.pts, frame.time_base = number, encoder.time_base
        for packet in encoder.encode(frame):
            decoder.decode(packet)
    return time.process_time() - started


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("clip")
    parser.add_argument("--preset", default="veryfast")
    parser.add_argument("--seeds", type=int, default=12)
    arguments = parser.parse_args()
    keys = {"scheme": "auto", "source.path": arguments.clip, "source.size": "352x288"}
    keys |= {"sender.preset": arguments.preset, "sender.wire_kbps": KBPS}
    scenario = scenarios.load("outages", keys)
    source = open_source(scenario)
    frames = [picture.to_frame() for picture in source]
    references = encoding_of(scenario, source.format).references

    tasks.run(given(scenario), {}, None, False, False)  # a worker's first run loads its parts
    ratios, digest = [], hashlib.sha256()
    for seed in range(1, arguments.seeds + 1):
        started = time.process_time()
        figures = tasks.run(given(scenario) | {"seed": seed}, {}, None, False, False)
        run_s = time.process_time() - started
        ratios.append(run_s / bare_s(frames, arguments.preset, references))
        digest.update(json.dumps([figures[name] for name in tasks.FIGURES]).encode())
    print(
        f"a run takes {median(ratios):.2f} times a bare encode and decode "
        f"({min(ratios):.2f} to {max(ratios):.2f}); figures {digest.hexdigest()[:12]}"
    )


if __name__ == "__main__":
    main()
