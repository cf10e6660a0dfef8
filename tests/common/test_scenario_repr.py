"""A scenario that is printed, as in a notebook, shows no more than its report would."""

from framemend import scenarios


def test_a_printed_scenario_shows_no_secret():
    keys = {"source.path": "http://me:Zq8x@127.0.0.1:9/Zq8x", "mark.key": "Zq8x"}
    scenario = scenarios.load(None, keys | {"rival.options": "a=Zq8x", "rival.send": ["x", "Zq8x"]})
    for shown in (repr(scenario), str(scenario)):
        assert "Zq8x" not in shown and "http://127.0.0.1:9" in shown
    assert scenario.mark.key == "Zq8x"
