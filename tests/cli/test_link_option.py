"""--link NAME=SCENARIO takes a link from a scenario's channel."""

import json

import pytest

from framemend import scenarios
from framemend.cli.arguments import scenario_from
from framemend.common.scenario_files.formats import as_stored
from framemend.common.settings.links import links_of
from support import ROOT, command

MEASURED = str(ROOT / "tests/release/format3/measurement/channel.toml")


def links(*pairs, base=None, sets=()):
    scenario = scenario_from(base, list(sets), links=list(pairs))
    return {link.name: link.scenario for link in links_of(scenario)}


@pytest.mark.parametrize(
    "source", [MEASURED, "cellular", "satellite", "rfc8867", "long-haul", "wired", "fading"]
)
def test_a_link_is_the_channel_of_its_scenario(source):
    link, alone = links("other=wireless", f"it={source}")["it"], scenarios.load(source)
    assert (link.channel, link.reply) == (alone.channel, alone.reply)


def test_a_report_can_be_a_link(tmp_path):
    alone = scenarios.load("cellular")
    (tmp_path / "report.json").write_text(json.dumps({"format": 4, "scenario": as_stored(alone)}))
    assert links(f"a={tmp_path / 'report.json'}")["a"].channel == alone.channel


def test_names_keep_their_order_in_any_case_and_set_goes_on_top():
    found = links("Sat=satellite", "ATT=wired", sets=["links.Att.trace=" + MEASURED[:-4] + "csv"])
    assert list(found) == ["sat", "att"]
    assert (found["att"].channel.rate_kbps, found["att"].channel.delay_ms) == (None, 30)


def test_a_link_replaces_the_scenarios_own_of_that_name(tmp_path):
    (base := tmp_path / "two.toml").write_text("[links.a]\nloss = 0.5\n[links.b]\ndelay_ms = 7\n")
    found = links("c=wired", "a=clean", base=str(base))
    assert list(found) == ["a", "b", "c"]
    assert found["a"].channel == scenarios.load("clean").channel


def test_python_takes_links_too():
    scenario = scenarios.load(links={"A": "clean", "b": MEASURED})
    assert list(scenario.links) == ["a", "b"]


@pytest.mark.parametrize(
    ("pairs", "message"),
    [
        (["cellular"], '"cellular" is not NAME=SCENARIO'),
        (["a="], "is not NAME=SCENARIO"),
        (["=clean"], '"" is not a link\'s name'),
        (["at.t=clean"], '"at.t" is not a link\'s name'),
        (["a=clean", "A=wired"], 'two links are named "a"'),
        ([f"n{n}=clean" for n in range(9)], "use 8 at most"),
        (["a=marked"], "a: marked has links of its own"),
        (["a=celular"], 'a: "celular" is neither'),
    ],
)
def test_a_bad_link_is_refused(pairs, message, tmp_path):
    done = command("run", *(f"--link={pair}" for pair in pairs), cwd=tmp_path)
    assert done.returncode == 2
    assert done.stderr.startswith("framemend: --link: ")
    assert message in done.stderr
