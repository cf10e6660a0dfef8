"""One deadline for our schemes and for other programs."""

from random import Random

import pytest

from framemend import scenarios
from framemend.router.settling import SettlingRouter
from framemend.runs.drive import deadline
from framemend.runs.jobs import entries
from support import small


@pytest.mark.parametrize("seed", range(10))
def test_the_screen_holds_the_newest_picture_that_is_due_and_ready(seed):
    random = Random(seed)
    ready_s = sorted(n / 10 + random.uniform(0, 0.6) for n in range(30))
    expected = [
        max((k for k in range(n + 1) if ready_s[k] <= n * 0.1 + 0.3), default=None)
        for n in range(30)
    ]
    assert list(deadline.on_screen(ready_s, 0.1, 0.3)) == expected


def traced(tmp_path):
    (tmp_path / "trace.csv").write_text("time_s,rate_kbps,delay_ms\n0,900,20\n1,0,70\n2,900,10\n")
    keys = {"channel.trace": str(tmp_path / "trace.csv"), "channel.trace_offset_s": 1}
    return scenarios.load(None, keys | {"channel.delay_ms": 5})


def test_it_counts_from_the_delay_that_the_path_has_at_the_start(tmp_path):
    assert deadline.deadline_s(scenarios.load("outages")) == pytest.approx(0.030 + 0.150 + 0.025)
    assert deadline.deadline_s(traced(tmp_path)) == pytest.approx(0.075 + 0.150 + 0.025)


def test_a_rival_connects_over_that_delay_even_if_the_link_is_stalled(tmp_path):
    router = SettlingRouter(traced(tmp_path))
    router.receive(3.0, b"hello")
    assert (router.poll(3.074), [each.datagram for each in router.poll(3.076)]) == ([], [b"hello"])


@pytest.mark.parametrize(("schemes", "ms"), [(["plain", "srt"], 25), (["plain", "copy"], None)])
def test_our_schemes_keep_to_it_beside_another_program(schemes, ms):
    planned = entries.plan(small(sender__wire_kbps=300, source__frames=2), schemes, live=True)
    assert [entry.scenario.receiver.decode_ms for entry in planned.values()] == [ms, ms]


@pytest.mark.real_clock
def test_our_own_picture_is_not_scored_if_it_is_decoded_too_late(tmp_path):
    (tmp_path / "slow.py").write_text(
        "import time\n"
        "def conceal(plane, lost, previous):\n"
        "    time.sleep(0.4 * (plane.shape == (144, 176)))\n"
        "    return plane\n"
    )
    cut = [{"at_s": 0.5, "loss": 1}, {"at_s": 0.52, "loss": 0}]
    keys = {"channel__timeline": cut, "receiver__conceal": f"{tmp_path}/slow.py:conceal"}
    keys |= {"sender__gop": 1, "receiver__delay_ms": 200}
    patient = scenarios.run(small(**keys), offline=True)
    strict = scenarios.run(small(**keys, receiver__decode_ms=60))
    (lost,) = [row["frame"] for row in patient.frames if row["lost_share"]]
    held = [
        row["frame"]
        for row, own in zip(strict.frames, patient.frames, strict=True)
        if row["psnr_y"] != own["psnr_y"] or row["repeated"]
    ]
    assert held == list(range(lost, held[-1] + 1)) and 4 <= len(held) < 20
    assert all(strict.frames[n]["late"] for n in held)
    assert "not decoded by the deadline" in " ".join(strict.report["warnings"])
