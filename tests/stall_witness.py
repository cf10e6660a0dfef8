"""Prints the start and end of each time that the host held it up, until its input closes.

It has a sleeping thread on each core, since a hypervisor may take away just one.
"""

import contextlib
import os
import sys
import threading
import time

_NAP_S = 0.01
_STALL_S = 0.05  # the least slack that a live test leaves itself


def _watch(core):
    if core is not None:
        os.sched_setaffinity(0, {core})
    with contextlib.suppress(OSError):  # so that the tests' own load is not taken for the host's
        os.nice(-20)
    woke = time.monotonic()
    while True:
        time.sleep(_NAP_S)
        slept, woke = woke, time.monotonic()
        if woke - slept > _NAP_S + _STALL_S:
            os.write(1, f"{slept} {woke}\n".encode())


def main():
    cores = os.sched_getaffinity(0) if hasattr(os, "sched_getaffinity") else [None]
    for core in cores:
        threading.Thread(target=_watch, args=[core], daemon=True).start()
    os.write(1, b"watching\n")
    sys.stdin.read()  # until pytest has gone


if __name__ == "__main__":
    main()
