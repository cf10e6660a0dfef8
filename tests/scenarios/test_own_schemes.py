"""Schemes of the user's own, by name, in files and in Python."""

import json

import pytest

from framemend import scenarios
from framemend.cli import arguments, repeating, sweeps
from framemend.common.errors import BadInput
from framemend.common.settings.session_keys import adopt, announced
from framemend.common.wire import messages
from framemend.receiver.core import Receiver
from framemend.runs.jobs import entries
from framemend.runs.loading import variant
from framemend.sender.stream import Stream
from framemend.studies.advice.goal import goal_of
from framemend.studies.advice.question import ask
from framemend.studies.sweep.plan import plan
from support import ROOT, small

FILE = """
scheme = "Grey"
[source]
path = "carphone"
frames = 6
[channel]
loss = 0.3
[schemes.Grey]
scheme = "fec"
receiver.conceal = "parts.py:fill(level=100)"
parity.share = 0.1
[schemes."Darker v1.5"]
scheme = "Grey"
"receiver.conceal.level" = 20
[schemes.steady]
scheme = "nack+gcc"
"""


@pytest.fixture
def file(tmp_path):
    (tmp_path / "parts.py").write_text(
        "def fill(plane, lost, previous, level=0, spare=0):\n    return plane * 0 + level\n"
    )
    (tmp_path / "study.toml").write_text(FILE)
    return tmp_path / "study.toml"


def parts_of(scenario):
    conceal = scenario.receiver.conceal.rpartition(":")[2]
    return scenario.scheme, conceal, scenario.parity.share, scenario.sender.congestion


EXPECTED = {
    "plain": ("plain", "ffmpeg", None, "none"),
    "Grey": ("fec", "fill(level=100)", 0.1, "none"),
    "Darker v1.5": ("fec", "fill(level=20)", 0.1, "none"),
    "steady": ("nack", "ffmpeg", None, "gcc"),
    "steady+drain": ("nack", "ffmpeg", None, "drain"),
    "nack+gcc": ("nack", "ffmpeg", None, "gcc"),
    "fill(level=7)": ("plain", "fill(level=7)", None, "none"),
}


def test_compare_sweep_and_advise_make_the_same_of_each_name(file):
    scenario = scenarios.load(file)
    names = ["plain", "grey", *list(EXPECTED)[2:-1], f"{file.parent}/parts.py:fill(level=7)"]
    compared = {name: e.asked for name, e in entries.plan(scenario, names, live=False).items()}
    runs = plan(scenario, {"scheme": names}, 1, "")
    swept = {run.varied["scheme"]: scenarios.load(None, run.values) for run in runs}
    advised = ask(scenario, names, "delay", goal_of({}, {}), 3).schemes
    for each in (compared, swept, advised):
        assert {name: parts_of(entry) for name, entry in each.items()} == EXPECTED


def test_a_scenario_runs_its_own_scheme_with_typed_keys_on_top(file):
    assert parts_of(scenarios.load(file)) == EXPECTED["Grey"]
    amended = scenarios.load(file, {"receiver.conceal.level": "5"})
    assert parts_of(amended)[1] == parts_of(variant(amended, "Grey")[1])[1] == "fill(level=5)"
    assert parts_of(scenarios.load(amended, {"scheme": "plain"})) == EXPECTED["plain"]
    by_key = scenarios.load(file, {"schemes.darker v1.5.parity.share": 0.3})
    assert parts_of(variant(by_key, "Darker v1.5")[1]) == ("fec", "fill(level=20)", 0.3, "none")
    assert list(entries.plan(by_key, None, live=False)) == ["Grey"]
    assert list(entries.plan(by_key, [], live=False)) == list(EXPECTED)[:4]


@pytest.mark.parametrize(
    ("tables", "cause"),
    [
        ("schemes = 3", "must hold a table for each scheme"),
        ("[schemes]\nmine = 3", "schemes.mine must be a table"),
        ('[schemes."../up"]', "is not a scheme's name"),
        ('[schemes."report.json"]', "is not a scheme's name"),
        ("[schemes.auto]\nsender.gop = 5", "has the name of a built-in scheme"),
        ("[schemes.mine]\n[schemes.Mine]", "differ only in case"),
        ("[schemes.mine]\nreceiver.concel = 1", r"schemes\.mine: .*did you mean receiver\.conceal"),
        ("[schemes.mine]\nsender.gop = -1", r"schemes\.mine: sender\.gop = -1 is not allowed"),
        ('[schemes.mine]\nscheme = "b"\n[schemes.b]\nscheme = "mine"', '"mine" is unknown'),
        ('[schemes.mine]\nscheme = "a.py:f"', "must name a scheme and no file"),
        ("[schemes.mina]", "did you mean mina"),
    ],
)
def test_a_wrong_table_is_refused_by_name(tmp_path, tables, cause):
    (tmp_path / "a.toml").write_text(tables)
    with pytest.raises(BadInput, match=cause):
        variant(scenarios.load(tmp_path / "a.toml"), "mine")


def test_a_sweep_varies_a_parameter_and_runs_the_baseline_once(file):
    scenario, vary = scenarios.load(file), {"scheme": ["plain", "Grey"]}
    runs = plan(scenario, vary | {"receiver.conceal.level": ["1", "2"]}, 1, "")
    concealers = [parts_of(scenarios.load(None, run.values))[1] for run in runs]
    assert concealers == ["ffmpeg", "ffmpeg", "fill(level=1)", "fill(level=2)"]
    assert len({run.name for run in runs}) == 3
    with pytest.raises(BadInput, match="has a parameter levle"):
        plan(scenario, vary | {"receiver.conceal.levle": ["1", "2"]}, 1, "")


def test_commas_among_parameters_part_no_entries():
    assert arguments.names_in("a,b.py:f(x=1, y=(2,3)),c") == ["a", "b.py:f(x=1, y=(2,3))", "c"]
    assert sweeps.varied(["receiver.conceal=b.py:f(x=1,y=2),copy"], "fec") == {
        "scheme": ["fec"],
        "receiver.conceal": ["b.py:f(x=1,y=2)", "copy"],
    }


def test_a_stored_comparison_repeats_its_own_schemes_but_never_a_python_object(file, tmp_path):
    schemes = {"Grey": "Grey", "plain": "plain", "Mine": lambda plane, lost, previous: plane * 0}
    first = scenarios.compare(
        scenarios.load(file), schemes, offline=True, seeds=1, out=tmp_path / "out"
    )
    report = str(tmp_path / "out" / "report.json")
    scenario, names, _ = repeating.compared(report, scenarios.load(report))
    assert names == list(schemes)
    again = scenarios.compare(scenario, names[:2], offline=True, seeds=1)
    assert [each.frames for each in again.values()] == [first[name].frames for name in names[:2]]

    asks = r"receiver\.conceal was the Python object lambda, which is never stored; give it again"
    with pytest.raises(BadInput, match=rf"schemes\.Mine: {asks}"):
        scenarios.compare(scenario, names, offline=True, seeds=1)
    alone = tmp_path / "out" / "Mine" / "report.json"
    assert len(json.loads(alone.read_text())["scenario"]["receiver"]["conceal"]) < 40
    with pytest.raises(BadInput, match=asks):
        scenarios.load(alone)
    given_again = scenarios.load(alone, {"receiver.conceal": schemes["Mine"]})
    assert scenarios.run(given_again, offline=True).frames == first["Mine"].frames

    (tmp_path / "parts.py").write_text("raise SystemExit('it was run')")
    with pytest.raises(BadInput, match="has changed since this result was made"):
        scenarios.load(report)


def test_a_users_watermark_is_announced_by_one_word_and_never_taken_from_the_network():
    def with_mark(kind):
        scenario = small()
        return scenario.model_copy(update={"mark": scenario.mark.model_copy(update={"kind": kind})})

    keys = announced(with_mark("/home/me/mark.py:mine"))
    assert keys["mark.kind"] == "own"
    assert adopt(with_mark("here.py:mine"), keys).mark.kind == "here.py:mine"
    assert adopt(small(), {"mark.kind": "/tmp/theirs.py:run"}).mark.kind == "own"


def test_a_receiver_without_the_users_watermark_says_what_it_needs():
    mark = {"mark.kind": f"{ROOT}/examples/my_parts.py:BlockMeans"}
    greeting = messages.pack(Stream(scenarios.load(small(), mark)).session)
    assert b"my_parts" not in greeting
    refusals = []
    for scenario in (small(), scenarios.load(small(), mark)):
        receiver = Receiver(scenario)
        receiver.receive(0, greeting)
        refusals.append(receiver.transport.refusal)
    assert "set it to the same FILE.py:FUNCTION at both ends" in refusals[0]
    assert refusals[1] is None
