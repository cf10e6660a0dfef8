"""Users' own functions, loaded from their files."""

import gc
import os

import pytest

from framemend.common import plugins
from framemend.common.errors import BadInput

COUNTER = """
from __future__ import annotations

import math
from dataclasses import asdict, dataclass

calls = 0


@dataclass
class Call:
    number: int
    root: float


def call(value):
    global calls
    calls += 1
    return asdict(Call(calls, math.sqrt(value)))


if __name__ == "__main__":
    raise SystemExit("run as a script")
"""


def test_a_function_keeps_its_imports_globals_and_dataclasses(tmp_path):
    (tmp_path / "own.py").write_text(COUNTER)
    reference = f"{tmp_path / 'own.py'}:call"
    assert plugins.load(reference)(9) == {"number": 1, "root": 3}
    gc.collect()
    assert plugins.load(reference)(16) == {"number": 2, "root": 4}


def test_a_file_that_has_changed_is_run_anew(tmp_path):
    file = tmp_path / "own.py"
    for version in (1, 2):
        file.write_text(f"def version():\n    return {version}\n")
        os.utime(file, (version, version))
        assert plugins.load(f"{file}:version")() == version


def test_an_error_on_loading_names_the_line(tmp_path):
    (tmp_path / "own.py").write_text("x = 1\ny = x / 0\n")
    with pytest.raises(BadInput, match=r"own\.py, line 2: ZeroDivisionError"):
        plugins.load(f"{tmp_path / 'own.py'}:anything")
