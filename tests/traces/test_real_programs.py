"""The real iperf3, ping and srt-live-transmit cross shaped links, and their logs give those links.

All links run side by side, once for this module.
"""

import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import shaped_link
from pytest import approx
from shaped_link import CUT_AT_S, CUT_S, Link, iperf3, ping, srt

from framemend.common.errors import BadInput
from framemend.traces import logs, recorded

pytestmark = [
    pytest.mark.slow,
    pytest.mark.skipif(bool(shaped_link.lacking()), reason=shaped_link.lacking() or ""),
]

# Each link's kbit/s, and the flags.
FILLING = [
    (300, ""),
    (300, "-R -J"),
    (1000, "-J"),
    (3000, "-R -P 2"),
    (20_000, "-O 1"),
    (20_000, "-R -J"),
    (300, "-u -b 700k -l 500 -J"),
    (2000, "-u -b 3M -R -J"),
    (2000, "-u -b 5M --get-server-output"),
    (20_000, "-u -b 45M -R"),
]
LOSING = [
    (300, "-u -b 200k -l 500"),
    (2000, "-u -b 1M -R"),
    (2000, "-u -b 1M -J"),
    (20_000, "-u -b 2M -R -J"),
]
HELD = [(20_000, "-b 2M"), (20_000, "-b 2M -R"), (20_000, "-b 2M -J")]
ONE_IN = 20


def cases(program, rows, loses_one_in=0, cuts=(False, True)):
    return [(program, Link(kbps, loses_one_in, cut), flags) for kbps, flags in rows for cut in cuts]


CASES = {
    "filling": cases(iperf3, FILLING),
    "losing": cases(iperf3, LOSING, ONE_IN),
    "held": cases(iperf3, HELD, cuts=[False]),
    "ping": cases(ping, [(300, "-D"), (20_000, "-O")], ONE_IN),
    "srt": cases(srt, [(2000, "-pf:csv"), (20_000, "-pf:json")], ONE_IN),
    "srt sender": cases(srt, [(2000, "-pf:csv"), (20_000, "-pf:json")]),
}


def each_of(kind):
    names = [f"{link.kbps} {flags}{' cut' * link.is_cut}" for _, link, flags in CASES[kind]]
    return pytest.mark.parametrize("case", CASES[kind], ids=names)


@pytest.fixture(scope="module")
def read(request, tmp_path_factory):
    """Run the cases that were selected, and return a function from a case and an end to its way."""
    items = [item for item in request.session.items if item.module is request.module]
    folders = {item.callspec.params["case"]: tmp_path_factory.mktemp("link") for item in items}
    with ThreadPoolExecutor(len(folders)) as pool:
        runs = {}
        for case, folder in folders.items():
            program, link, flags = case
            runs[case] = pool.submit(program, link, flags, folder)
            time.sleep(0.3)  # so that building one link does not hold up the others

    def read(case, end):
        runs[case].result()
        recording = logs.read(folders[case] / end)
        recorded.as_trace(recording)
        assert recording.is_reversed == ("-R" in case[2])
        return recording.there

    return read


def receiver(flags):
    return "client" if "-R" in flags else "server"


def assert_losses(losses, link, scattered, blur_s=0.3):
    lengths_s = [CUT_S] if link.is_cut else []
    assert losses.outage_lengths_s == approx(lengths_s, abs=blur_s)
    down = sum(lengths_s) / losses.scattered.end_s
    assert losses.share == approx(down + (1 - down) * scattered, abs=0.015)


@each_of("filling")
def test_iperf3_gives_the_rate(read, case):
    _, link, flags = case
    for end in {"client", receiver(flags)}:
        rate = read(case, end).rate
        assert not rate.at_least
        if end != receiver(flags) and "-u" in flags and "server-output" not in flags:
            up = 1 - link.is_cut * CUT_S / shaped_link.SECONDS  # it has only the total
            assert rate.series.mean / 125 == approx(up * link.kbps, rel=0.1)
            continue
        times_s = np.arange(0.25, rate.series.end_s, 0.5)
        kbps = rate.series.at(times_s) / 125
        # TCP's timer doubles, so it may stay silent for as long again as the cut lasted.
        is_near_cut = (times_s > CUT_AT_S - 2) & (times_s < CUT_AT_S + 2 * CUT_S + 2) & link.is_cut
        assert kbps[~is_near_cut].all()
        assert np.count_nonzero(kbps == 0) / 2 >= link.is_cut * (CUT_S - 1)
        assert np.median(kbps[kbps > 0]) == approx(link.kbps, rel=0.1)


@each_of("losing")
def test_iperf3_gives_the_loss(read, case):
    _, link, flags = case
    way = read(case, receiver(flags))
    assert way.rate.at_least
    assert_losses(way.losses, link, 1 / ONE_IN)
    at_client = read(case, "client")
    assert at_client.rate.at_least and at_client.losses.share == approx(way.losses.share, abs=0.015)


@each_of("held")
def test_iperf3_that_is_held_back_gives_a_lower_bound(read, case):
    rate = read(case, "client").rate
    assert rate.at_least and rate.series.values / 125 == approx(2000, rel=0.1)


@each_of("ping")
def test_ping_gives_the_loss_of_both_ways(read, case):
    assert_losses(read(case, "client").losses, case[1], 1 - (1 - 1 / ONE_IN) ** 2)


@each_of("srt")
def test_srt_gives_the_loss(read, case):
    assert_losses(read(case, "server").losses, case[1], 1 / ONE_IN)
    with pytest.raises(BadInput, match="round trip under 15 ms"):
        read(case, "client")


@each_of("srt sender")
def test_srts_sender_gives_the_outages(read, case):
    at_sender = read(case, "client").losses  # which places an outage only to a row
    assert at_sender.outage_lengths_s == approx([CUT_S] * case[1].is_cut, abs=1)
