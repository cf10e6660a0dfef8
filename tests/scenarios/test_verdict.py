"""The sentence that names the winner of a comparison."""

from framemend import scenarios
from framemend.scenarios.reports import words


def report_at(kbps):
    keys = {"source.path": "carphone", "source.frames": 12, "sender.preset": "veryfast"}
    keys |= {"channel.loss": 0, "sender.wire_kbps": kbps}
    return scenarios.run(scenarios.load(None, keys), offline=True).report


def test_a_lead_that_was_bought_with_bytes_says_so():
    poor, rich = report_at(150), report_at(600)
    uneven = words.verdict({"poor": poor, "rich": rich})
    assert uneven.startswith("rich gave the best") and uneven.endswith("but their bytes differed.")
    even = words.verdict({"poor": poor | {"wire_bytes": rich["wire_bytes"]}, "rich": rich})
    assert even.startswith("rich gave the best") and "bytes" not in even
