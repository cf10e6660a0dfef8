"""Traces as people write them: any style of name, delimiter, time and JSON."""

import csv
import io
import json
from contextlib import suppress
from datetime import datetime, timedelta
from random import Random

import pytest

from framemend import scenarios, traces

# Mbit in each of the first three seconds, then one-way delays and losses.
LINK = pytest.approx([1, 1, 0.5, 0.1, 0.1, 0.02, 0.2, 0.2, 0])
ROWS = "0,1000,0.2,200\n2,500,0,40\n"
STEPS = [
    {"duration_ms": 2000, "bandwidth_kbps": 1000, "loss": 0.2, "latency_ms": 200},
    {"duration_ms": 2000, "bandwidth_kbps": 500, "loss": 0, "latency_ms": 40},
]
WIDE = 'Stamp,Cell,"DL, raw",UL (kbit/s),Ping,Lost\n{},7,9,1000,200,20\n{},7,9,500,40,0\n'
PICKS = "time=stamp, rate=UL (kbit/s), rtt_ms=Ping, Lost=loss_percent"


@pytest.fixture
def scenario(tmp_path):
    def of(text, **keys):
        path = tmp_path / f"{len([*tmp_path.iterdir()])}.txt"
        path.write_text(text)
        return scenarios.load(None, {"channel": keys | {"trace": str(path)}})

    return of


def link(scenario):
    trace, seconds = traces.load(scenario.channel), range(3)
    return [
        *((trace.bytes_before(s + 1) - trace.bytes_before(s)) * 8e-6 for s in seconds),
        *(trace.delay_s(s + 0.5) for s in seconds),
        *(trace.loss(s + 0.5) for s in seconds),
    ]


@pytest.mark.parametrize(
    "text",
    [
        "time_s,rate_kbps,lossRate,rttMs\n" + ROWS,
        "TimeSec,BandwidthKbps,PacketLoss,RoundTripTimeMs\n" + ROWS,
        "time/s,RATEKBPS,lossrate,RTTms\n" + ROWS,
        "elapsedSeconds,kbits_per_second,loss-ratio,rtt (milliseconds)\n" + ROWS,
        "timeS,rateKBps,lossPct,oneWayDelay_seconds\n0,125,20,0.1\n2,62.5,0,0.02\n",
        "# time_s rate_kbps lossRate rttMs\n" + ROWS.replace(",", " "),
        "# time (s), rate (kbit/s), loss, round trip time (ms)\n" + ROWS,
        "Time (s)\tRate (kbit/s)\tLoss rate\tRound trip time (ms)\n" + ROWS.replace(",", "\t"),
        "# time (s) rate [kbit/s] loss rtt (ms)\n" + ROWS.replace(",", " "),
        "Ride 7\ntime_s|rate_kbps|loss|rtt_ms\n" + ROWS.replace(",", "|"),
        "time,rate,loss,rtt\ns,kbps,,ms\n" + ROWS,
        json.dumps(STEPS, indent=2),  # as Sabre has them, whose latency is the round trip
        '[{"time_s": 0, "rate_kbps": 1000, "loss": 0.2, "latency_ms": 100},'
        ' {"time_s": 2, "rate_kbps": 500, "loss": 0, "latency_ms": 20}]',
        "// by bus\n" + json.dumps({"steps": STEPS}),
        "\n".join(map(json.dumps, STEPS)),
        json.dumps({key: [step[key] for step in STEPS] for key in STEPS[0]}),
    ],
)
def test_each_spelling_is_the_same_link_and_nothing_is_passed_over(scenario, text):
    assert link(scenario(text)) == LINK
    assert traces.warnings(scenario(text)) == []


def test_no_note_misleads_the_choice_of_delimiter(scenario):
    random, names = Random(1), ["time_s", "rate_kbps", "loss", "rtt_ms", "note"]
    for _ in range(150):
        rows = [names, *(line.split(",") for line in ROWS.split())]
        for row in rows[1:]:
            row.append("a" + "".join(random.choices(' ,;|\t"\n1b', k=random.randrange(12))))
        order, file = random.sample(range(5), 5), io.StringIO()
        writer = csv.writer(file, delimiter=random.choice(",;\t|"), lineterminator="\n")
        writer.writerows([row[at] for at in order] for row in rows)
        assert link(scenario(file.getvalue())) == LINK, file.getvalue()


@pytest.mark.parametrize(
    "layout",
    [
        "%Y-%m-%dT%H:%M:%S.%fZ",
        "%Y-%m-%d %H:%M:%S+05:30",
        "%Y.%m.%d_%H.%M.%S",
        "%d.%m.%Y %H:%M:%S",
        "%m/%d/%y %I:%M:%S %p",
        "%d %b %Y %H:%M:%S",
        "%H:%M:%S",
    ],
)
def test_columns_are_picked_by_header_and_dates_are_read_across_midnight(scenario, layout):
    start = datetime(2023, 12, 31, 23, 59, 59)
    text = WIDE.format(*((start + timedelta(seconds=s)).strftime(layout) for s in (0, 2)))
    assert link(picked := scenario(text, trace_columns=PICKS)) == LINK
    assert traces.warnings(picked) == ["In the trace 0.txt: passed over 'Cell', 'DL, raw'."]


def test_a_change_of_clocks_is_no_gap(scenario):
    text = WIDE.format("2024-03-31T01:59:59+01:00", "2024-03-31T03:00:01+02:00")
    assert link(scenario(text, trace_columns=PICKS)) == LINK


@pytest.mark.parametrize(
    ("text", "keys", "said"),
    [
        ("time_s,rate_kbps,jitterMs,note\n0,9,1,a; b\n", {}, "over 'jitterMs', 'note'."),
        ("time_s,rate_kbps,frameRate,uplinkMbps\n0,9,1,1\n", {}, "'frameRate', 'uplinkMbps'."),
        ("time_s,rate_kbps,rateBps\n0,9,1\n", {}, "over 'rateBps'."),
        ("time_s,delay_ms,rtt_ms\n0,9,1\n", {}, "over 'rtt_ms'."),
        (",time_s,rate_kbps\n0,0,9\n", {}, "over 'column 1'."),
        ("time_s,a_kbps,b_kbps\n0,9,1\n", {"trace_columns": "time_s,b_kbps"}, "over 'a_kbps'."),
        (json.dumps({"by": 1, "all": [STEPS[0] | {"x": [1]}]}), {}, "over 'x', 'by'."),
        (json.dumps([STEPS[0], {"duration_ms": 5}]), {}, "1 of its steps have no loss"),
        (
            '{"uplink": {"trace_pattern": [{"duration": 5, "rtt": 4, "jitter": 1}]}, "down": 1}',
            {},
            "over 'jitter', 'down'.",
        ),
    ],
)
def test_what_is_passed_over_is_named(scenario, text, keys, said):
    assert said in " ".join(traces.warnings(scenario(text, **keys)))


def test_the_traces_of_replies_and_of_later_changes_are_warned_of(tmp_path):
    for name in "ab":
        (tmp_path / name).write_text(f"time_s,delay_ms,{name}\n0,5,1\n")
    later = [{"at_s": 1, "trace": str(tmp_path / "a")}]
    scenario = scenarios.load(None, {"channel.timeline": later, "reply.trace": tmp_path / "b"})
    assert traces.warnings(scenario) == [f"In the trace {n}: passed over '{n}'." for n in "ab"]


@pytest.mark.parametrize(
    ("text", "keys", "cause"),
    [
        (WIDE.format(0, 2), {"trace_columns": "time_s=Stamp,rtt_ms=Pong"}, "did you mean Ping"),
        (WIDE.format(0, 2), {"trace_columns": "time_s=Stamp,rtt=Ping"}, "unit of its rtt"),
        (ROWS, {"trace_columns": "time_s=Stamp"}, "the trace has none"),
        (WIDE.format("1/2/24 23:59", "2/2/24 0:01"), {"trace_columns": PICKS}, "from the month"),
        ("time,rate_kbps\n12:30,5\n12:31,5\n", {}, "line 2 has '12:30'"),
        ('[{"rate_kbps": 5, "duration_s": 1}, {"rate_kbps": 5}]', {}, "step 2 has no duration"),
        ("time_s,loss,rateBps\n0,0,1\n", {}, "'rateBps', which looks like a rate with no unit"),
        ("time_s,rate_kbps,avgRtt\n0,9,1\n", {}, "'avgRtt', which looks like a delay with no"),
        ('[{"rate_kbps": 5}, 7]', {}, "step 2 is not like"),
        ('{"rate_kbps": 5}\n{"rate_kbps": ', {}, "not valid JSON.*line 2"),
        (json.dumps({"up": STEPS, "down": STEPS}), {}, "both 'up' and 'down'"),
    ],
)
def test_what_is_unclear_is_refused(scenario, text, keys, cause):
    with pytest.raises(scenarios.BadInput, match=cause):
        scenario(text, **keys)


def test_rows_that_share_a_second_share_it_evenly(scenario):
    rows = [("00", 1800), ("00", 200), ("01", 600), ("01", 900), ("01", 1500), ("02", 500)]
    text = "time,rate_kbps\n" + "".join(f"10:00:{at},{kbps}\n" for at, kbps in [*rows, rows[-1]])
    assert link(scenario(text))[:3] == pytest.approx([1, 1, 0.5])
    assert traces.warnings(scenario(text)) == []


def test_steps_before_the_first_round_trip_take_that_one(scenario):
    steps = [{"duration_s": 1, "rate_kbps": 9}, {"duration_s": 2, "rate_kbps": 9, "rtt_ms": 80}]
    assert link(scenario(json.dumps(steps)))[3:6] == pytest.approx([0.04] * 3)


def test_an_alphartc_step_keeps_the_last_rtt_and_loss(scenario):
    steps = [
        {"duration": 1000, "capacity": 1000, "rtt": 200, "loss": 0.2},
        {"duration": 1000, "capacity": 1000},
        {"duration": 1000, "capacity": 500, "rtt": 40, "loss": 0},
    ]
    assert link(scenario(json.dumps({"uplink": {"trace_pattern": steps}}))) == LINK


def test_a_rate_holds_up_to_its_time_in_pensieves_files_alone(scenario):
    text = "0 5\n1 5\n11 0.1\n12 5\n"
    kinds = scenario(text), scenario(text, trace_columns="t_s,mbps"), scenario("t_s mbps\n" + text)
    megabits = [traces.load(each.channel).bytes_before(12) * 8e-6 for each in kinds]
    assert megabits == pytest.approx([5 + 10 * 0.1 + 5, 5 + 10 * 5 + 0.1, 5 + 10 * 5 + 0.1])


@pytest.mark.parametrize(
    ("text", "keys"),
    [
        (json.dumps(STEPS), {}),
        ("\n".join(map(json.dumps, STEPS)), {}),
        (WIDE.format("2024-03-01 10:00:00", "2024-03-01 10:00:02"), {"trace_columns": PICKS}),
    ],
)
def test_a_damaged_trace_is_read_or_refused(scenario, text, keys):
    random, read = Random(1), 0
    for _ in range(150):
        at = random.randrange(len(text))
        stray = random.choice([*'"[]{},;:#\n -', "null", "1e999", "9" * 30, ""])
        with suppress(scenarios.BadInput):
            link(scenario(text[:at] + stray + text[at + random.randrange(4) :], **keys))
            read += 1
    assert 0 < read < 150
