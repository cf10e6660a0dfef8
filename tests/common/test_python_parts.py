"""Callables from Python: their names, their fingerprints, and the copies that runs call."""

import os
import subprocess
import sys
import threading
from functools import cache, partial

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from framemend import scenarios
from framemend.common import plugins
from framemend.common.errors import BadInput, FramemendError
from framemend.common.plugins import objects
from framemend.common.plugins.references import Reference

PART = """
import dataclasses, enum, functools
import numba, numpy as np

GAIN = 2
TAPS = np.arange(4)

class Mode(enum.Enum):
    FAST = 1

@functools.cache
def weights():
    return 11

@dataclasses.dataclass
class Net:
    depth: int
    def __call__(self, x):
        return x * self.depth + 13

@numba.njit
def compiled():
    return 17

bound = functools.update_wrapper(functools.partial(round, ndigits=19), round)

def make(step, net):
    def part(x, offset=7, *, mode=Mode.FAST):
        known = mode.name in {"a", "b", "c", "FAST"}
        x = bound(x) + compiled()
        return net(x) * GAIN + step + offset + weights() + TAPS.sum() + known
    return part

part = make(3, Net(5))
"""


def defined(source, name="part", cell="<cell>"):
    """Return what a notebook's cell with this source defines."""
    names = {"__name__": "__main__"}
    exec(compile(source, cell, "exec"), names)
    return names[name] if name else names


def test_a_fingerprint_is_the_same_in_a_new_process_and_on_other_lines(tmp_path):
    names = set()
    for seed in (1, 2):
        last = "from framemend.common.plugins import objects\nprint(objects.register(part))"
        (script := tmp_path / f"script{seed}.py").write_text("\n" * seed + PART + last)
        env = os.environ | {"PYTHONHASHSEED": str(seed)}
        names.add(subprocess.check_output([sys.executable, script], text=True, env=env).strip())
    assert names == {objects.register(defined(PART))}


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("make(3,", "make(4,"),
        ("Net(5)", "Net(6)"),
        ("offset=7", "offset=8"),
        ("GAIN = 2", "GAIN = 2.0"),
        ("arange(4)", "arange(5)"),
        ("return 11", "return 12"),
        ("return 17", "return 18"),
        ("ndigits=19", "ndigits=20"),
        ("+ 13", "- 13"),
        ("FAST = 1", "FAST = 2"),
        ('"c"', '"d"'),
        ("TAPS.sum", "TAPS.max"),
    ],
)
def test_any_change_that_a_function_could_see_changes_its_fingerprint(old, new):
    assert objects.register(defined(PART)) != objects.register(defined(PART.replace(old, new)))


def test_a_copy_is_made_once_and_leaves_the_original_alone():
    names = defined("K = 1\nclass Part:\n    def __call__(self):\n        return K", name=None)
    part = names["Part"]()
    first = objects.register(part)
    assert plugins.load(first) is plugins.load(first)
    names["K"] = 2
    assert (part(), plugins.load(first)(), plugins.load(objects.register(part))()) == (2, 1, 2)


def test_a_function_of_an_imported_file_is_known_by_its_content(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    names = []
    for number in (1, 2):
        (tmp_path / "own_helpers.py").write_text(f"def number():\n    return {number}\n")
        names.append(
            objects.register(defined("import own_helpers\npart = lambda: own_helpers.number()"))
        )
        del sys.modules["own_helpers"]
    assert [plugins.load(name)() for name in names] == [1, 2]


def test_a_partials_numbers_show_in_its_name_and_its_text_does_not():
    def scale(x, gain=1, token=""):
        return x * gain, token

    assert plugins.label(objects.register(partial(scale, gain=5))) == "scale(gain=5)"
    name = objects.register(partial(scale, gain=5, token="hunter2"))
    assert "hunter2" not in name
    assert plugins.load(name)(2) == (10, "hunter2")


def test_what_cannot_be_pickled_is_refused_and_the_way_out_works():
    lock, opened = threading.Lock(), cache(lambda: threading.Lock())
    with pytest.raises(BadInput, match=r"lambda cannot be sent .*lock.*functools\.cache"):
        objects.register(lambda: lock)
    opened()
    part = plugins.load(objects.register(lambda: opened()))
    assert part() is part() is not opened()


def test_a_traceback_has_the_users_frames_and_none_of_ours():
    name = objects.register(defined("def inner():\n    1 / 0\ndef part():\n    inner()"))
    with pytest.raises(FramemendError) as caught, plugins.blame(name):
        plugins.load(name)()
    text = str(caught.value)
    assert text.startswith("part: ZeroDivisionError")
    assert text.index("line 4, in part") < text.index("line 2, in inner")
    assert "contextlib" not in text
    assert "common/plugins" not in text


LITERALS = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats(-1e9, 1e9) | st.text(), st.lists
)


@settings(derandomize=True, max_examples=60, deadline=None)
@given(
    st.sampled_from(["a.py", "/b (1)/c+d.py", "e.py:f/g.py", "C:/h.py"]),
    st.dictionaries(st.sampled_from(["a", "radius", "K"]), LITERALS),
)
def test_a_reference_reads_back_as_it_was_written(file, parameters):
    reference = Reference("mine", parameters, file)
    assert plugins.parse(str(reference)) == reference


@settings(derandomize=True, max_examples=200, deadline=None)
@given(st.text("ab=,()'\"[]{}*1. \\\n\0", max_size=12))
def test_any_text_is_a_reference_or_bad_input(call):
    try:
        reference = plugins.parse(f"a.py:f({call})")
    except BadInput:
        return
    assert plugins.parse(str(reference)) == reference


@pytest.mark.parametrize("call", ["(5)", "(a=print(1))", "(a=1, a=2)", "(**{})", "(a=1)(b=2)"])
def test_parameters_are_named_literals(call):
    with pytest.raises(BadInput, match="by name and as a Python literal"):
        plugins.parse(f"a.py:f{call}")


def test_a_files_function_takes_parameters_in_its_text_or_as_keys(tmp_path):
    (file := tmp_path / "a.py").write_text(
        "def f(*planes, K=1, mode='x', n=0):\n return K, mode, n"
    )
    keys = {"receiver.conceal": f"{file}:f(K=2, n=3)", "receiver.conceal.mode": "fast"}
    scenario = scenarios.load(None, keys)
    assert plugins.load(scenario.receiver.conceal)() == (2, "fast", 3)
    again = scenarios.load(scenario, {"receiver.conceal.K": "0.5", "receiver.conceal.n": None})
    assert plugins.load(again.receiver.conceal)() == (0.5, "fast", 0)
    with pytest.raises(BadInput, match="f has no parameter mod; did you mean mode"):
        scenarios.load(scenario, {"receiver.conceal.mod": 1})
    with pytest.raises(BadInput, match=r"receiver\.conceal names none"):
        scenarios.load(None, {"receiver.conceal.mode": 1})
