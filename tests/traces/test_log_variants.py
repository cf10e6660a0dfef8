"""Logs that a script has stamped, filtered or cut short still give the link that they are of."""

import json
from dataclasses import replace
from datetime import datetime, timedelta

import drawn_links as drawn
import pytest
from drawn_links import HOST, Link
from pytest import approx

from framemend.common.errors import BadInput
from framemend.measure import figures
from framemend.traces import logs, recorded


@pytest.fixture
def read(tmp_path):
    """Return a function from a log to the figures of its way there, and its `seconds`."""

    def read(text):
        (tmp_path / "log").write_text(text, encoding="utf-8")
        found = logs.read(tmp_path / "log")
        recorded.as_trace(found)
        return figures.of(found, found.there) | {"seconds": found.length_s}

    return read


# ping

WINDOWS_HEADING = f"Pinging {HOST} with 32 bytes of data:"
WINDOWS_REPLY = f"Reply from {HOST}: bytes=32 time=30ms TTL=57"
STAMPS = [
    "{at:%a %m/%d/%Y %T.%f} {line}",
    "{at:%a %d. %b %T} CET {at:%Y}: {line}",
    "sam. {at:%d} janv. {at:%Y %T} CET: {line}",
    "{at:%A, %B %d, %Y %I:%M:%S %p} {line}",
    "{at:%Y}年{at:%m}月{at:%d}日 {at:%T} {line}",
    "{at:%F %T},{line}",
    "{at:%F %T}|{line}",
    "[{at:%T}]{line}",
    "({at:%T}) {line}",
    "{at:%F_%H-%M-%S} {line}",
    "{at:%Y%m%d-%H%M%S} {line}",
    "{ns} {line}",
    "{s:.6f} {line}",
    "[{s:12.6f}] {line}",
    "+{s:.3f}s: {line}",
    "{minutes:02.0f}:{seconds:06.3f} {line}",
    "{line} {at:%F %T}",
    "{line} [{at:%T}]",
]


def stamped(layout, time_s, line):
    at = datetime(2024, 3, 1, 23, 59, 30) + timedelta(seconds=time_s)
    since = {"s": time_s, "minutes": time_s // 60, "seconds": time_s % 60}
    return layout.format(at=at, ns=round((1.7e9 + time_s) * 1e9), line=line, **since) + "\n"


def answer(number, host=HOST):
    return f"64 bytes from {host}: icmp_seq={number} ttl=57 time=30.0 ms"


def windows(lost, layout="{line}"):
    """Return the lines of 100 pings without their totals. Each loss takes 5 s."""
    lines, time_s = [stamped(layout, 0, WINDOWS_HEADING)], 0
    for number in range(100):
        time_s += 5 if number in lost else 1
        line = "Request timed out." if number in lost else WINDOWS_REPLY
        lines.append(stamped(layout, time_s, line))
    return lines


@pytest.mark.parametrize("layout", STAMPS)
def test_any_stamp_gives_the_interval(read, layout):
    came = [number for number in range(1, 501) if not 100 <= number < 150]
    path = read("".join(stamped(layout, number / 5, answer(number)) for number in came))
    assert (path["seconds"], path["loss"]) == approx((100, 0.1), rel=0.02)


def test_an_ipv6_address_is_no_stamp(read):
    path = read("".join(answer(n, "2001:db8::10:12:44") + "\n" for n in range(1, 51)))
    assert (path["seconds"], path["loss"]) == (50, 0)


@pytest.mark.parametrize("layout", STAMPS)
@pytest.mark.parametrize("first", [0, 40, 90])
def test_windows_stamps_give_an_outage_its_length_wherever_it_is(read, layout, first):
    path = read("".join(windows(range(first, first + 10), layout)))
    assert path["seconds"] == approx(140, abs=1)
    assert path["outages_ms"] == approx([47_500], abs=2500)  # ten pings, 5 s apart, were lost


@pytest.mark.parametrize("length_s", [12, 31, 120])
def test_windows_outages_are_neither_short_nor_long_on_average(read, length_s):
    """The link is cut at any moment between two pings, and returns at any moment of a wait."""
    errors_s = []
    for step in range(25):
        start_s = 30.1 + step % 5 / 5
        end_s = 30.5 + length_s + step // 5
        lines, sent_s = [stamped(STAMPS[0], 0, WINDOWS_HEADING)], 0
        while sent_s < end_s + 30:
            is_lost = start_s <= sent_s < end_s
            waited_s, line = (4, "Request timed out.") if is_lost else (0.03, WINDOWS_REPLY)
            lines.append(stamped(STAMPS[0], sent_s + waited_s, line))
            sent_s += 5 if is_lost else 1
        (read_ms,) = read("".join(lines))["outages_ms"]
        errors_s.append(read_ms / 1000 - (end_s - start_s))
    assert sum(errors_s) / len(errors_s) == approx(0, abs=0.1)
    assert max(map(abs, errors_s)) < 3


@pytest.mark.parametrize("layout", ["{:.6f} {}\n", "00:00:{:09.6f} {}\n"])
def test_times_since_the_line_before_are_no_clock(read, layout):
    text = "".join(layout.format(0.2 + n * 7 % 5 / 1e4, answer(n)) for n in range(1, 101))
    with pytest.raises(BadInput, match=r"do not count from one start.*--interval"):
        read(text)
    totals = "100 packets transmitted, 100 received, 0% packet loss, time 19800ms\n"
    assert read(text + totals)["seconds"] == approx(20)


def test_the_numbers_of_lines_are_no_stamps(read):
    text = "".join(f"{n:6}\t{answer(n)}\n" for n in range(1, 101))
    totals = "100 packets transmitted, 100 received, 0% packet loss, time 19800ms\n"
    assert read(text + totals)["seconds"] == approx(20)


@pytest.mark.parametrize("after", ["^C\nC:\\Users\\Иван>\n", "Reply from 192.0.2.1: byt"])
def test_what_follows_windows_ping_is_no_loss(read, after):
    assert read(("".join(windows(range(40, 50))) + after + "\n") * 2)["loss"] == approx(0.1)


def test_a_windows_log_without_its_heading_may_begin_with_losses(read):
    assert read("".join(windows(range(10))[1:]))["loss"] == approx(0.1)


def test_a_log_without_its_heading_may_begin_with_a_long_outage(read):
    lines = [f"Request timeout for icmp_seq {number}" for number in range(540)]
    path = read("\n".join([*lines, *map(answer, range(540, 600))]))
    assert path["loss"] == approx(0.9)


@pytest.mark.parametrize("count", [100, 10_000])
def test_runs_without_headings_follow_each_other(read, count):
    lines = [
        f"[{1.7e9 + began_s + 100 * number / count:.6f}] {answer(number)}\n"
        for began_s, lost in ((0, ()), (700, range(count // 2, count * 7 // 10)))
        for number in range(1, count + 1)
        if number not in lost
    ]
    path = read("".join(lines))
    assert (path["seconds"], path["loss"]) == approx((200, 0.1), rel=0.01)


def test_a_marked_duplicate_begins_no_run(read):
    path = read("".join(f"{answer(n)}\n{answer(n)} (DUP!)\n" for n in range(1, 51)))
    assert (path["seconds"], path["loss"]) == (50, 0)


def test_toyboxs_heading_begins_a_run(read):
    heading = f"Ping {HOST} ({HOST}): 56(84) bytes.\n"
    run = heading + "".join(answer(number) + "\n" for number in range(11, 101))
    assert read(run * 2)["loss"] == approx(0.1)


def test_a_loop_of_single_pings_keeps_the_time_that_it_waited(read):
    lines, time_s = [], 1.7e9
    for number in range(100):
        comes = not 40 <= number < 50
        lines.append(f"PING {HOST} ({HOST}) 56(84) bytes of data.")
        lines += [f"[{time_s:.6f}] {answer(1)}"] if comes else []
        lines.append(f"1 packets transmitted, {comes:d} received, {100 - 100 * comes}% packet loss")
        time_s += 1 if comes else 11
    path = read("\n".join(lines))
    assert path["seconds"] == approx(200)
    assert path["outages_ms"] == approx([110_000], abs=11_000)  # known to within one wait


# iperf3


@pytest.mark.parametrize("seconds", [1, 5])
@pytest.mark.parametrize("form", ["text", "json"])
@pytest.mark.parametrize("is_udp", [False, True])
def test_a_server_repeats_its_last_row_when_the_client_is_interrupted(read, seconds, form, is_udp):
    """Its total then counts the bytes of a further part of a second, but not that time."""
    counts = {"lost_packets": 0, "packets": 250, "jitter_ms": 0.1} if is_udp else {}
    rows = [drawn.interval(at, at + 1, 300_000, **counts) for at in range(seconds)]
    counts = counts | {"packets": 250 * seconds + 200} if is_udp else {}
    total = drawn.interval(0, seconds, 300_000 * seconds + 240_000, **counts)
    if form == "text":
        lines = [drawn.text_row("  5", row) for row in (*rows, rows[-1])]
        lines.append(drawn.text_row("  5", total, "receiver"))
        log = "\n".join([f"Accepted connection from {HOST}, port 40000", *lines])
    else:
        start = {"accepted_connection": {}, "test_start": {"protocol": "UDP" if is_udp else "TCP"}}
        intervals = [{"sum": row} for row in (*rows, rows[-1])]
        log = json.dumps({"start": start, "intervals": intervals, "end": {"sum_received": total}})
    path = read(log)
    assert (path["seconds"], path["rate_kbps"]) == approx((seconds, 2400), rel=0.01)


@pytest.mark.parametrize("streams", [1, 2])
@pytest.mark.parametrize(("target", "is_held"), [(2_340_000, True), (4_000_000, False)])
def test_verbose_text_tells_whether_the_sender_was_held(read, streams, target, is_held):
    test = drawn.tcp(Link(2340, seconds=20), reads=1, streams=streams)
    heading, rest = test.text().split("\n", 1)
    settings = (
        f"      Target Bitrate: {target // streams}\nStarting Test: protocol: TCP, {streams} "
        "streams, 131072 byte blocks, omitting 0 seconds, 20 second test, tos 0"
    )
    client = f"{heading}\n{settings}\n{rest}"
    assert read(client)["rate_at_least"] is is_held
    assert read(f"{client}\nServer output:\n{test.text(True)}")["rate_at_least"] is is_held


def test_the_servers_output_does_not_hide_that_the_client_was_held(read):
    test = replace(drawn.tcp(Link(2340, seconds=20), reads=1), target=2_340_000)
    log = test.document() | {"server_output_text": test.text(True)}
    assert read(json.dumps(log))["rate_at_least"]


def test_the_servers_output_replaces_only_its_own_test(read):
    slow, fast = (drawn.tcp(Link(kbps, seconds=20), reads=1) for kbps in (2340, 6780))
    path = read(f"{slow.text()}\n{fast.text()}\nServer output:\n{fast.text(True)}")
    assert (path["seconds"], path["rate_kbps"]) == approx((40, 4560), rel=0.03)


# SRT


def running_totals(lossy):
    """Return 300 rows as with -fullstats. Those in `lossy` lose a fifth of their packets."""
    rows, lost = [], 0
    for second in range(1, 301):
        lost += 20 * (second in lossy)
        rows.append(f"{1000 * second},7,40,0,{100 * second - lost},{lost},{lost},0,0")
    return rows


@pytest.mark.parametrize("kept", [50, 100, 200])
@pytest.mark.parametrize(("lossy", "lost"), [(range(10, 60), 0), (range(270, 280), 200)])
def test_the_end_of_running_totals_has_only_its_own_losses(read, kept, lossy, lost):
    path = read("\n".join([drawn.SRT, *running_totals(lossy)[-kept - 1 :]]))
    assert (path["seconds"], path["loss"]) == approx((kept, lost / 100 / kept), abs=1e-4)


def test_srt_rows_with_the_newest_first_are_refused(read):
    header, *rows = drawn.srt(Link(seconds=30)).splitlines()
    with pytest.raises(BadInput, match="not in the order of time"):
        read("\n".join([header, *reversed(rows)]))


def test_srt_json_may_be_a_list(read):
    counts = {"link": {"rtt": 40}, "send": {}, "recv": {"packets": 95, "packetsLost": 5}}
    path = read(json.dumps([{"sid": 7, "time": 1000 * at} | counts for at in range(1, 21)]))
    assert (path["seconds"], path["loss"]) == approx((20, 0.05))


def test_an_srt_senders_repeated_requests_are_one_loss(read):
    """Of 200 tries a second, 20 are lost, asked for twice and resent once."""
    rows = [f"{1000 * second},7,{40 + second % 3},200,0,40,20" for second in range(1, 31)]
    header = "Time,SocketID,msRTT,pktSent,pktRecv,pktSndLoss,pktRetrans"
    assert read("\n".join([header, *rows]))["loss"] == approx(0.1)


# irtt


def test_two_runs_of_irtt_in_one_file_are_named(read):
    run = drawn.irtt(Link(seconds=2), is_back=False)
    with pytest.raises(BadInput, match="several runs"):
        read(f"{run}\n{run}")
