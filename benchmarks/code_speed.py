"""What a T-code costs against Huffman on one image, choosing the code included.

python benchmarks/code_speed.py [IMAGE]
"""

import argparse
from collections.abc import Callable
from functools import partial
from statistics import median
from time import process_time

from framemend.cli.display import print_table
from framemend.common.codecs.edge import tables
from framemend.common.codecs.edge.codec import HuffmanCodec, Quantiser, TCodeCodec
from framemend.common.settings.scenario import framing_of
from framemend.scenarios import load
from framemend.sender.source import open_source


def milliseconds(jobs: list[Callable[[], object]], rounds: int) -> list[float]:
    """The jobs take turns, so that a busy host slows them alike. The first round compiles."""
    times: list[list[float]] = [[] for _ in jobs]
    for _ in range(rounds + 1):
        for job, taken in zip(jobs, times, strict=True):
            start = process_time()
            job()
            taken.append(1000 * (process_time() - start))
    return [median(taken[1:]) for taken in times]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("image", nargs="?", default="camera")
    parser.add_argument("--rounds", type=int, default=30)
    arguments = parser.parse_args()

    scenario = load(None, {"source.path": arguments.image, "sender.codec": "tcode"})
    source = open_source(scenario)
    picture = next(iter(source))
    symbols = Quantiser(scenario.edge, scenario.mark.key, picture).symbols(picture)

    def ready(kind: type[HuffmanCodec | TCodeCodec]) -> HuffmanCodec | TCodeCodec:
        own = scenario.edge, framing_of(scenario)
        return kind(*own, source.format, kind.parameter_sets(*own, picture))

    def entropy_code(pack: Callable[..., bytes], parse: Callable[..., tables.PrefixCode]) -> None:
        parse(pack(tables.count(symbols), scenario.edge)).encode(symbols)

    kinds = HuffmanCodec, TCodeCodec
    stages = {
        "image to payloads": [lambda kind=kind: ready(kind).encode(picture) for kind in kinds],
        "symbols to bits alone": [
            partial(entropy_code, tables.pack_huffman, tables.parse_huffman),
            partial(entropy_code, tables.pack_tcode, tables.parse_tcode),
        ],
        "payloads to image": [partial(c.decode, c.encode(picture)) for c in map(ready, kinds)],
    }
    rows = []
    for stage, jobs in stages.items():
        huffman, tcode = milliseconds(jobs, arguments.rounds)
        rows.append([stage, f"{huffman:.1f}", f"{tcode:.1f}", f"{tcode / huffman:.2f}"])
    print_table([["", "Huffman ms", "T-code ms", "ratio"], *rows])


if __name__ == "__main__":
    main()
