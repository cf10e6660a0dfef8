"""Runs `framemend` commands in forks of one process, which has already loaded the libraries.

Loading them takes longer than most of the tests' commands. `support.command` sends a line of JSON
for each, and gets its exit status back. Tests that use `start`, and those of releases, run the real
executable.
"""

import gc
import json
import os
import signal
import sys
import tempfile
import traceback
import warnings

import scipy.special  # noqa: F401

import framemend.cli.advice
import framemend.cli.arguments
import framemend.cli.jobs
import framemend.cli.measure
import framemend.cli.roles
import framemend.cli.sweeps  # noqa: F401
from framemend.cli.main import main
from framemend.runs.kernels import compile_for


def run(words, cwd, env, files, timeout):
    for descriptor, path in enumerate([os.devnull, *files]):
        os.dup2(os.open(path, os.O_RDWR), descriptor)
    os.chdir(cwd)
    os.environ.clear()
    os.environ.update(env)
    tempfile.tempdir = None  # so that it follows this command's environment
    signal.alarm(timeout)
    warnings.filterwarnings("error", category=DeprecationWarning, module="framemend")
    sys.argv = ["framemend", *words]
    try:
        main()
    except SystemExit as end:
        return end.code or 0
    except BaseException:
        traceback.print_exc()
        return 1
    return 0


compile_for("plain")  # a first run loads numba's kernels and Matplotlib's fonts
gc.freeze()  # or each fork's collector would go through all of it, and copy its pages

for line in sys.stdin:
    if not (child := os.fork()):
        status = run(*json.loads(line))
        sys.stdout.flush()
        sys.stderr.flush()
        os._exit(status)
    print(os.waitstatus_to_exitcode(os.waitpid(child, 0)[1]), flush=True)
