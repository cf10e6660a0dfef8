"""Each scheme at each key-frame interval, on one scenario at equal wire bytes.

python benchmarks/key_frames.py wireless
"""

import argparse
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from itertools import product

from framemend.cli.arguments import scenario_from
from framemend.cli.display import print_table
from framemend.common.settings import changed
from framemend.scenarios.drive.trial import Trial
from framemend.scenarios.results.confidence import estimate

INTERVALS = (2, 3, 5, 10, 30)


def measure(arguments: argparse.Namespace, cell: tuple[str, int]) -> str:
    scenario = scenario_from(arguments.scenario, arguments.set)
    trial = Trial(changed(scenario, {"scheme": cell[0], "sender.gop": cell[1]}))
    return f"{estimate([trial.psnr({'seed': s}) for s in range(1, arguments.seeds + 1)]):.1f}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("scenario")
    parser.add_argument("--set", action="append", metavar="KEY=VALUE")
    parser.add_argument("--schemes", default="plain,mdc-amhc,mdc-ecdh")
    parser.add_argument("--seeds", type=int, default=8)
    arguments = parser.parse_args()

    schemes = arguments.schemes.split(",")
    with ProcessPoolExecutor() as pool:
        cells = pool.map(partial(measure, arguments), product(schemes, INTERVALS))
        rows = [[scheme, *(next(cells) for _ in INTERVALS)] for scheme in schemes]
    print_table([["dB at sender.gop", *map(str, INTERVALS)], *rows])


if __name__ == "__main__":
    main()
