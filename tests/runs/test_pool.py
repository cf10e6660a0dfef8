"""Worker processes start wherever the caller runs."""

import subprocess
import sys

SCRIPT = """
import multiprocessing
from framemend.runs.batch.pool import Pool

def in_a_worker(number):
    pool = Pool(1)
    try:
        return pool.submit(abs, number).result()
    finally:
        pool.abandon(kill=True)

if __name__ == "__main__":
    with multiprocessing.Pool(1) as theirs:
        print(theirs.map(in_a_worker, [-7]))
"""


def test_a_pool_works_within_the_callers_own_pool(tmp_path):
    (script := tmp_path / "study.py").write_text(SCRIPT)
    done = subprocess.run([sys.executable, script], capture_output=True, text=True, timeout=60)
    assert (done.returncode, done.stdout) == (0, "[7]\n"), done.stderr
