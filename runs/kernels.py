"""Compiles the numba kernels into their cache, so that no run has to wait for that:
python -m framemend.runs.kernels [SCHEME]..."""

import sys
from pathlib import Path
from tempfile import TemporaryDirectory

from ..common.settings.schemes import SCHEMES
from ..receiver.decoding.warmup import warm_up
from ..sender.stream import Stream
from .jobs.run import Job
from .loading import load

_SMALL = {"source.path": "carphone", "source.frames": 8, "channel.loss": 0.3}


def compile_for(scheme: str) -> None:
    scenario = load(None, _SMALL | {"scheme": scheme})
    stream = Stream(scenario)
    warm_up(stream.scenario, stream.source.format)
    with TemporaryDirectory() as out:  # the page's first plot makes the font cache
        job = Job(Path(out) if scheme == "plain" else None, offline=True)
        if failure := job.carry_out(scenario, None).failure:
            sys.exit(failure)


if __name__ == "__main__":
    for name in sys.argv[1:] or SCHEMES:
        compile_for(name)
