"""How soon a `lossy_link` is ready, beside a Python that only imports the router's libraries.

python benchmarks/link_start.py

Each is timed from a new interpreter, in turns. The link's time includes importing
`framemend.testing`. `import pydantic` alone would load next to nothing, so the peer asks for the
two names that any use of it needs.
"""

import argparse
import subprocess
import sys
from statistics import median

ROUNDS = 21
LIBRARIES = "import asyncio, msgpack, uvloop; from pydantic import BaseModel, Field; print()"
PEER = f"""
import subprocess, sys, time
started = time.perf_counter()
with subprocess.Popen([sys.executable, "-c", {LIBRARIES!r}], stdout=subprocess.PIPE) as python:
    python.stdout.readline()
    print(time.perf_counter() - started)
"""
LINK = """
import subprocess, sys, time
started = time.perf_counter()
from framemend.testing import lossy_link
with lossy_link(("127.0.0.1", 9), netem="delay 30ms loss 5%"):
    print(time.perf_counter() - started)
"""


def seconds(program: str) -> float:
    return float(subprocess.check_output([sys.executable, "-P", "-c", program]))


def measure() -> tuple[float, float]:
    """The median ratio, and the link's median time."""
    pairs = [(seconds(LINK), seconds(PEER)) for _ in range(ROUNDS)]
    return median(link / peer for link, peer in pairs), median(link for link, _ in pairs)


if __name__ == "__main__":
    argparse.ArgumentParser(description=__doc__).parse_args()
    ratio, link_s = measure()
    print(f"a link is ready in {link_s:.2f} s, {ratio:.2f} times the import of its libraries")
