"""Runs `framemend` commands in forks of one process, which has already loaded the libraries.

Loading them takes longer than most of the tests' commands. `support.command` sends a line of JSON
for each, and gets its exit status back. Tests that use `start`, and those of releases, run the real
executable.
"""

import json
import os
import signal
import sys
import traceback
import warnings

import matplotlib.backends.backend_agg
import matplotlib.figure  # noqa: F401

import framemend.runs.jobs.score  # noqa: F401
from framemend.cli.main import main


def run(words, cwd, env, files, timeout):
    for descriptor, path in enumerate([os.devnull, *files]):
        os.dup2(os.open(path, os.O_RDWR), descriptor)
    os.chdir(cwd)
    os.environ.clear()
    os.environ.update(env)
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


for line in sys.stdin:
    if not (child := os.fork()):
        status = run(*json.loads(line))
        sys.stdout.flush()
        sys.stderr.flush()
        os._exit(status)
    print(os.waitstatus_to_exitcode(os.waitpid(child, 0)[1]), flush=True)
