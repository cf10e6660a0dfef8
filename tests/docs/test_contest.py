"""The contest's rules: which stretches it takes, how it reads its runs, and how it chooses."""

import math

import numpy as np
import pytest
from scipy import stats

from headline import choices, figures, rows, stretches
from headline.cells import AUTO, CELLS, THRIFTY

CALL = CELLS[0]._replace(seconds=10, rounds=3)
WIDE, NARROW = 1000, 100  # kbit/s, beside a ceiling of 500


def rates(seconds, *stalls):
    """Return one link's rates. A stall has a start, an end and a rate."""
    link = np.full(2 * seconds, WIDE)
    for start_s, end_s, kbps in stalls:
        link[round(2 * start_s) : round(2 * end_s)] = kbps
    return link


THREE_STALLS = (2, 2.5, NARROW), (4, 4.5, NARROW), (9, 9.5, NARROW)


@pytest.mark.parametrize(
    ("links", "starts_s"),
    [
        ([rates(10, *THREE_STALLS)], [0]),
        ([rates(10, *THREE_STALLS[:2])], []),
        ([rates(10, *THREE_STALLS[:2]), rates(10, THREE_STALLS[2])], [0]),
        ([rates(10, *THREE_STALLS, (0.5, 1, NARROW))], []),
        ([rates(10, *THREE_STALLS, (4, 8.5, 0))], []),
        ([rates(10, *THREE_STALLS, (4, 8.5, 0)), rates(10)], [0]),
    ],
    ids=["three", "two", "on two links", "at the start", "a long outage", "of one link"],
)
def test_a_stretch_has_several_stalls_and_no_long_outage(links, starts_s):
    assert stretches.suitable_starts_s(CALL, np.array(links)) == starts_s


def test_no_two_stretches_overlap():
    link = rates(60, *((at + 1, at + 1.5, NARROW) for at in np.arange(0, 60, 2.5)))
    assert stretches.suitable_starts_s(CALL, np.array([link])) == [0, 10, 20, 30, 40, 50]


def scored(entry, kbps, decibels, frozen_s=0):
    same = {"cell": CALL.name, "entry": entry, "purpose": rows.SCORED, "budget_kbps": 500}
    same |= {"wire_kbps": kbps, "frozen_s": frozen_s}
    return [same | {"round": at, "psnr_y_mean": each} for at, each in enumerate(decibels)]


def cell_with(rival):
    """`auto` gains 3 dB with each doubling of its bytes."""
    ours = {AUTO: scored(AUTO, 400, [35, 36, 37], 1), THRIFTY: scored(THRIFTY, 100, [29, 30, 31])}
    return figures.Figures(CALL, ours | {"srt": rival})


@pytest.mark.parametrize(
    ("kbps", "decibels", "said", "meets"),
    [
        (400, 36, "1.00", False),
        (400, 33, "2.00", True),
        (200, 33, "1.00", False),
        (290, 33, "1.45", False),
        (400, 39, "0.50", False),
        (150, 20, "over 1.5", True),
    ],
)
def test_bytes_are_compared_at_the_rivals_picture(kbps, decibels, said, meets):
    cell = cell_with(scored("srt", kbps, [decibels] * 3))
    assert (str(cell.bytes_of("srt")), cell.meets_the_aim("srt")) == (said, meets)


@pytest.mark.parametrize(("frozen_s", "meets"), [(1.9, False), (2, True)])
def test_freezing_twice_as_long_meets_the_aim_too(frozen_s, meets):
    cell = cell_with(scored("srt", 400, [36] * 3, frozen_s))
    assert cell.frozen_s("srt") == pytest.approx(6 * frozen_s)
    assert cell.meets_the_aim("srt") == meets


def test_a_lead_pairs_the_rounds_and_charges_for_bytes_over_the_ceiling():
    theirs = np.array([38.0, 39.5, 39.0])
    lead = cell_with(scored("srt", 1000, theirs)).lead("srt")
    paired = stats.ttest_rel([35, 36, 37], theirs - 4).confidence_interval()
    assert (lead.mean - lead.margin, lead.mean + lead.margin) == pytest.approx(tuple(paired))


class MadeUpRuns:
    """SRT on a link where 300 kbit/s, H.265 and a key frame in 30 do best."""

    cell = CELLS[0]

    def keys(self, entry, setting, round_):
        return {"scheme": entry, "source.path": "carphone", "source.frames": 2} | setting

    def tried(self, entry, settings, rounds):
        return [[self.row(setting) for _ in rounds] for setting in settings]

    def row(self, setting):
        kbps = setting["rival.kbps"]
        decibels = 35 - 5 * abs(math.log2(kbps / 300))
        decibels += (setting["sender.codec"] == "h265") + (setting["rival.gop"] == 30)
        return {"psnr_y_mean": decibels, "wire_kbps": kbps, "budget_kbps": 500}


def test_a_rival_gets_its_best_settings():
    chosen = choices.choose(MadeUpRuns(), "srt")
    assert (chosen["sender.codec"], chosen["rival.gop"]) == ("h265", 30)
    assert chosen["rival.kbps"] == pytest.approx(300, rel=0.1)
