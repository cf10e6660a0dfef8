"""Logs that invite a plausible wrong figure give the right one, or a message with the cause."""

import gzip
import json
from dataclasses import replace

import drawn_links as drawn
import numpy as np
import pytest
from drawn_links import BLOCK, HOST, SRT, Link, interval, text_row
from pytest import approx

from framemend import scenarios, traces
from framemend.common.errors import BadInput
from framemend.measure import figures, replay, results
from framemend.traces import logs, recorded
from framemend.traces.recording import rows
from framemend.traces.recording.combine import combine
from support import command, report_in


@pytest.fixture
def read(tmp_path):
    """Return a function from logs to their figures: those of the way there, with `seconds`, the
    way `back` and the `recording` beside them. The logs must do as traces too."""

    def read(*contents, **how):
        paths = [tmp_path / f"log{number}" for number in range(len(contents))]
        for path, content in zip(paths, contents, strict=True):
            path.write_bytes(content.encode() if isinstance(content, str) else content)
        found = combine([logs.read(path, **how) for path in paths])
        recorded.as_trace(found)
        beside = {"seconds": found.length_s, "back": figures.of(found, found.back)}
        return figures.of(found, found.there) | beside | {"recording": found}

    return read


def without_lines(text, start, end):
    lines = text.splitlines(keepends=True)
    return "".join(lines[:start] + lines[end:])


def is_steady(path, kbps, rel=0.05):
    return (path["rate_kbps_p5"], path["rate_kbps_p95"]) == approx((kbps, kbps), rel=rel)


# iperf3 over TCP

UP = drawn.tcp(Link(3000, seconds=10), reads=1)
DOWN = drawn.tcp(Link(30_000, seconds=10), reads=1, reverse=True)


@pytest.mark.parametrize("kbps", [300, 450, 900, 1000, 1500])
@pytest.mark.parametrize("buffer", [0, 3 * BLOCK])
@pytest.mark.parametrize("at_server", [False, True])
def test_tcps_blocks_are_no_outages(read, kbps, buffer, at_server):
    path = read(drawn.tcp(Link(kbps, seconds=40), buffer=buffer).text(at_server))
    assert is_steady(path, kbps, rel=0.1) and not path["rate_at_least"]


def test_a_sender_that_is_woken_for_two_blocks_at_times_is_steady_too(read):
    test = drawn.tcp(Link(900))
    blocks = [3, 2, 0, 1, 1, 0, 2, 1, 1, 0, 1, 2, 0, 1, 1, 1, 0, 2, 1, 0]
    test.sent_rows = [interval(at, at + 1, n * BLOCK, retransmits=0) for at, n in enumerate(blocks)]
    test.sent = interval(0, 20, 20 * BLOCK, retransmits=0)
    assert is_steady(read(test.text()), 891)


def test_a_true_change_of_rate_stays(read):
    test = drawn.tcp(Link(5000))
    blocks = [5] * 10 + [1, 1, 0, 1, 1] * 2
    test.received_rows = [interval(at, at + 1, n * BLOCK) for at, n in enumerate(blocks)]
    test.received = interval(0, 20, sum(blocks) * BLOCK)
    series = read(test.json(at_server=True))["recording"].there.rate.series
    assert series.values / 125 == approx([5243, 839], rel=0.01)


def test_a_senders_rows_alone_do_not_pass_for_the_rate(read):
    short = drawn.tcp(Link(2000, seconds=6), buffer=4 * BLOCK, reverse=True, streams=3)
    with pytest.raises(BadInput, match=r"only what iperf3 sent.*--get-server-output"):
        read(short.json(at_server=True))
    long = drawn.tcp(Link(2000, seconds=60), buffer=4 * BLOCK, reverse=True)
    assert is_steady(read(long.json(at_server=True)), 2000)


def test_a_server_with_no_column_of_resent_segments_sent_if_its_total_says_so(read):
    test = drawn.tcp(Link(2000, seconds=60), reverse=True)
    for row in (*test.sent_rows, test.sent):
        del row["retransmits"]
    path = read(test.text(at_server=True))
    assert is_steady(path, 2000) and path["recording"].is_reversed


@pytest.mark.parametrize("block", [1000, BLOCK])
def test_tcp_that_was_held_back_gives_a_lower_bound(read, block):
    totals = [0, *(-(-250_000 * at // block) * block for at in range(1, 11))]
    each = [
        interval(at, at + 1, size, retransmits=0)
        for at, size in enumerate(np.diff(totals).tolist())
    ]
    total = interval(0, 10, totals[-1])
    test = drawn.Iperf("TCP", each, each, total | {"retransmits": 0}, total, target=2_000_000)
    for log in (test.text(), test.json()):
        assert (read(log)["rate_kbps"], read(log)["rate_at_least"]) == (
            approx(2000, rel=0.06),
            True,
        )


def old_bidir():
    both, back = UP.document(), DOWN.document()
    for forth, home in zip(both["intervals"], back["intervals"], strict=True):
        forth["sum@"] = home["sum"]
    both["end"] |= {f"{key}@": value for key, value in back["end"].items()}
    return json.dumps(both, indent=1)


@pytest.mark.parametrize(
    "log",
    [
        old_bidir().replace('@"', '"'),
        old_bidir().replace('@"', '_bidir_reverse"'),
        UP.json() + DOWN.json(),
        DOWN.stream() + UP.stream(),
        UP.text() + DOWN.text(),
        UP.text(at_server=True) + DOWN.text(at_server=True),
    ],
    ids=["old --bidir", "--bidir", "JSON", "streams", "text", "server"],
)
def test_each_test_keeps_its_direction(read, log):
    path = read(log)
    assert (path["rate_kbps"], path["back"]["rate_kbps"]) == approx((3000, 30_000), rel=0.01)
    assert path["seconds"] == 10


FAILED = json.dumps({"start": {"connected": []}, "intervals": [], "end": {}, "error": "refused"})


@pytest.mark.parametrize(
    "log",
    [
        "warning: UDP block size 2048 exceeds TCP MSS 1448\n" + UP.json(),
        UP.stream() + UP.json(),
        FAILED + "\niperf3: error - unable to connect\n" + UP.json(),
        UP.json() + UP.json()[:150],
        "".join(f"[2024-05-27 15:19:42.446880] {line}\n" for line in UP.json().splitlines()),
        json.dumps(UP.document() | {"server_output_json": UP.document(at_server=True)}),
        json.dumps(UP.document() | {"server_output_text": UP.text(at_server=True)}),
        UP.text() + "Server output:\n" + UP.text(at_server=True),
        replace(UP, streams=4).text(),
        UP.stream(at_server=True)[:-30],
        UP.text(at_server=True).partition("- -")[0],
    ],
    ids=[
        "warning",
        "both",
        "retried",
        "cut",
        "dated",
        "server_json",
        "server_text",
        "server",
        "-P",
        "cut_stream",
        "cut_text",
    ],
)
def test_one_test_is_read_once_whatever_surrounds_it(read, log):
    assert (read(log)["rate_kbps"], read(log)["seconds"]) == approx((3000, 10), rel=0.01)


@pytest.mark.parametrize("form", ["text", "json"])
def test_tests_of_one_direction_follow_each_other(read, form):
    tests = UP, drawn.tcp(Link(9000, seconds=20), reads=1)
    path = read("".join(getattr(test, form)() for test in tests))
    assert (path["rate_kbps"], path["seconds"]) == approx((7000, 30), rel=0.01)


@pytest.mark.parametrize("form", ["text", "json"])
def test_omitted_seconds_are_left_out(read, form):
    test = drawn.udp_of([(95, 5)] * 10, 100, jitter_ms=0.01)
    first = test.received_rows[0]
    # As iperf 3.12 prints the row in which it sets its clock back.
    odd = first | {"start": 1, "bits_per_second": first["bits_per_second"] / 2}
    odd |= {"lost_packets": 10, "packets": 200}
    test.received_rows[:1] = [first | {"omitted": True, "lost_packets": 90}, odd]
    path = read(getattr(test, form)(at_server=True))
    assert (path["loss"], path["rate_kbps"], path["seconds"]) == approx((0.05, 912, 10), rel=0.01)


def test_a_download_beside_a_ping_is_the_way_back(read):
    path = read(drawn.ping(Link(), 0.2), DOWN.text())
    assert (path["rate_kbps"], path["back"]["rate_kbps"]) == (None, approx(30_000, rel=0.01))


# iperf3 over UDP

CUT = drawn.udp_of(
    [(100, 0)] * 10 + [(0, 0)] * 2 + [(100, 200)] + [(100, 0)] * 17, 100, jitter_ms=0.01
)


def test_a_gap_belongs_to_the_time_when_nothing_came(read):
    path = read(CUT.text(at_server=True))
    assert path["recording"].there.losses.outages == [approx((10, 12))]
    assert (path["scattered_loss"], path["rate_at_least"]) == (0, True)


@pytest.mark.parametrize("outage", [(8, 3), (17, 3), (12, 8)], ids=str)
def test_a_clients_total_of_an_outage_is_no_limit_on_the_rate(read, outage):
    path = read(drawn.udp(Link(20_000, outage=outage), 100).text())
    assert (path["loss"], path["rate_at_least"]) == (approx(outage[1] / 20, abs=0.005), True)


def test_packets_that_come_late_are_a_stall(read):
    test = drawn.udp_of([(100, 0)] * 5 + [(0, 0)] * 2 + [(300, 0)] + [(100, 0)] * 5, 100)
    path = read(test.text(at_server=True))
    assert (path["loss"], path["stalls"], path["extra_delay_ms_max"]) == (0, 1, approx(2000))


def test_steady_loss_is_the_paths_where_no_queue_was_full_and_else_a_question(read):
    counts = [(88, 12)] * 20
    assert read(drawn.udp_of(counts, 100, jitter_ms=0.2).text(at_server=True))["loss"] == 0.12
    with pytest.raises(BadInput, match=r"12% is the path's own, or that of a flood.*-b 423K"):
        read(drawn.udp_of(counts, 100, jitter_ms=3).text(at_server=True))


def test_loss_by_chance_is_the_paths_even_with_much_jitter(read):
    test = drawn.udp(Link(20_000, loss=0.25), 100)
    for row in test.received_rows:
        row["jitter_ms"] = 20
    assert read(test.text(at_server=True))["loss"] == approx(0.25, abs=0.02)


def test_a_slight_flood_is_a_limit(read):
    path = read(drawn.udp(Link(2000), 222).text(at_server=True))
    assert is_steady(path, 2000) and not path["rate_at_least"] and path["loss"] is None


def test_a_loss_that_is_taken_back_is_none(read):
    assert read(drawn.udp_of([(95, 5), (105, -5)] * 5, 100).text(at_server=True))["loss"] == 0


def test_old_iperf3_counts_overtaken_packets_as_lost_and_says_how_many(read):
    test = drawn.udp_of([(93, 7)] * 10, 100, jitter_ms=0.01, reverse=True)
    total = test.received | interval(0, 10, 1000 * drawn.DATAGRAM)
    text = test.text().partition("- -")[0] + text_row("  5", total)
    text += "\n[SUM]  0.0-10.0 sec  50 datagrams received out-of-order\n"
    document = test.document() | {"end": {"sum": total, "streams": [{"udp": {"out_of_order": 50}}]}}
    document["start"]["version"] = "iperf 3.1.3"
    assert read(text)["loss"] == read(json.dumps(document))["loss"] == 0.02


@pytest.mark.parametrize(("end", "size"), [("server", 0), ("reverse", 6250), ("client", 6250)])
def test_an_old_total_of_udp_is_no_row(read, end, size):
    test = drawn.udp_of([(200, 425)] * 10, 625, reverse=end == "reverse")
    total = test.received | interval(0, 10, size * drawn.DATAGRAM)
    path = read(test.text(at_server=end == "server").partition("- -")[0] + text_row("  5", total))
    assert (path["rate_kbps"], path["seconds"]) == approx((1920, 10), rel=0.01)


# libsrt


def srt(lines, head=SRT):
    return "\n".join([head, *lines, ""])


@pytest.mark.parametrize("case", [str, str.lower, str.upper])
def test_srts_overtaken_packets_are_not_lost(read, case):
    assert (
        read(srt((f"{500 * n},7,48,0,133,33,0,33,33" for n in range(1, 41)), case(SRT)))["loss"]
        == 0
    )


def test_srts_fec_is_not_among_the_packets_that_could_be_lost(read):
    head = f"{SRT},pktRecvUnique,pktRcvFilterExtra,pktRcvFilterSupply"
    assert (
        read(srt((f"{330 * n},7,42,0,159,5,0,0,0,100,64,5" for n in range(1, 19)), head))["loss"]
        == 0.05
    )


@pytest.mark.parametrize("ms", [5, 300])
def test_old_libsrts_first_round_trips_are_no_delay(read, ms):
    path = read(
        srt(f"{10 * n},7,{ms + (100 - ms) * 0.875**n:.3f},0,10,0,0,0,0" for n in range(1, 1001))
    )
    assert (path["round_trip_ms"], path["extra_delay_ms_max"]) == approx((ms, 0), abs=0.01)


@pytest.mark.parametrize("sockets", [(9, 8, 7), (7, 7, 7)])
def test_srts_connections_follow_each_other(read, sockets):
    parts = zip(sockets, (30, 40, 30), (20, 0, 20), strict=True)
    path = read(
        srt(
            f"{1000 * n},{socket},40,0,100,{lost},0,{lost},0"
            for socket, count, lost in parts
            for n in range(1, count + 1)
        )
    )
    assert (path["seconds"], path["loss"]) == approx((100, 0.12))


def test_the_time_until_a_broken_connection_is_made_again_is_an_outage(read):
    lines = (
        f"2024-03-01T10:00:{began + n:02}+0000,{1000 * n},{began},40,0,100,0,0,0,0"
        for began in (0, 28)
        for n in range(1, 21)
    )
    path = read(srt(lines, f"Timepoint,{SRT}"))
    assert (path["seconds"], path["outages_ms"]) == (48, [8000])


def test_a_spreadsheets_row_of_sums_is_no_connection(read):
    lines = [
        *(f"x,{n}000,7,40,0,100,0,0,0,0" for n in range(1, 4)),
        "Total,6000,21,120,0,300,0,0,0,0",
    ]
    assert read(srt(lines, f"Timepoint,{SRT}"))["seconds"] == 3


def test_of_a_relays_two_sockets_the_receiver_counts(read):
    both = (f"{n}000,7,40,0,100,3,0,3,0\n{n}000,8,9,900,0,0,0,0,0" for n in range(1, 21))
    path = read(srt(both))
    assert (path["seconds"], path["loss"], path["round_trip_ms"]) == (20, 0.03, 40)


# ping and irtt

TEN_LOST = Link(outage=(49, 10), seconds=120)


def test_iputils_2018_misprints_its_time(read):
    path = read(drawn.ping(TEN_LOST, 1, total=319))
    assert (path["seconds"], path["outages_ms"]) == (120, [10_000])
    on_a_lan = drawn.ping(replace(TEN_LOST, round_trip_ms=0.3), 1, total=319)
    with pytest.raises(BadInput, match=r"misprint.*--interval"):
        read(on_a_lan)
    assert read(on_a_lan, interval_s=1)["seconds"] == 120
    assert read(drawn.ping(Link(seconds=1), 0.01))["seconds"] == approx(1)


@pytest.mark.parametrize(("length_s", "stamp"), [(400, "-D"), (400, "none"), (700, "-D")])
def test_an_outage_longer_than_the_sequence_numbers(read, length_s, stamp):
    log = drawn.ping(Link(outage=(5, length_s), seconds=length_s + 10), 0.01, stamp=stamp)
    for text in [log, log.partition("\n\n")[0]] if stamp == "-D" else [log]:
        path = read(text)
        assert (path["seconds"], path["burst_ms"] / 1000) == approx(
            (length_s + 10, length_s), abs=0.1
        )


def test_a_host_that_slept_is_no_outage(read):
    log = drawn.ping(Link(), 0.2, stamp="-D").replace("[170000001", "[170000091")
    assert (read(log)["seconds"], read(log)["loss"]) == (approx(20), 0)


def test_pings_in_flight_at_ctrl_c_are_no_outage(read):
    assert read(drawn.ping(Link(round_trip_ms=80, outage=(4.93, 1), seconds=5), 0.01))["loss"] == 0


REPLY, TIMED_OUT = f"Reply from {HOST}: bytes=32 time=30ms TTL=57", "Request timed out."


def statistics(sent, lost):
    return [
        "",
        f"Ping statistics for {HOST}:",
        f"    Packets: Sent = {sent}, Received = {sent - lost}, Lost = {lost} (1% loss),",
        "Approximate round trip times in milli-seconds:",
        "    Minimum = 30ms, Maximum = 30ms, Average = 30ms",
    ]


def test_windows_goes_on_after_ctrl_break(read):
    lines = [f"Pinging {HOST} with 32 bytes of data:", *[REPLY] * 20, *statistics(20, 0)]
    lines += ["Control-Break", *[TIMED_OUT, REPLY, REPLY, REPLY] * 20, *statistics(100, 20)]
    path = read("\r\n".join([*lines, "Control-C", "^C", "C:\\Users\\me>"]))
    assert (path["loss"], path["seconds"]) == (0.2, 100)


@pytest.mark.parametrize(
    ("encoding", "lines"),
    [
        (
            "cp949",
            "Ping {} 32바이트 데이터 사용:|요청 시간이 만료되었습니다.|"
            "{}의 응답: 바이트=32 시간=33ms TTL=114|{}에 대한 Ping 통계:|"
            "    패킷: 보냄 = 20, 받음 = 15, 손실 = 5 (25% 손실),",
        ),
        (
            "cp932",
            "{} に ping を送信しています 32 バイトのデータ:|要求がタイムアウトしました。|"
            "{} からの応答: バイト数 =32 時間 =33ms TTL=114|{} の ping 統計:|"
            "    パケット数: 送信 = 20、受信 = 15、損失 = 5 (25% の損失)、",
        ),
        (
            "cp850",
            "Envoi d'une requête 'Ping'  {} avec 32 octets de données :|Délai dépassé.|"
            "Réponse de {} : octets=32 temps=33 ms TTL=114|Statistiques Ping pour {}:|"
            "    Paquets : envoyés = 20, reçus = 15, perdus = 5 (perte 25%),",
        ),
    ],
    ids=["Korean", "Japanese", "French"],
)
def test_windows_first_pings_are_lost_in_any_language(read, encoding, lines):
    heading, lost, reply, *end = lines.replace("{}", HOST).split("|")
    path = read("\r\n".join([heading, *[lost] * 5, *[reply] * 15, "", *end, ""]).encode(encoding))
    assert (path["loss"], path["round_trip_ms"]) == (0.25, 33)


@pytest.mark.parametrize("dialect", drawn.PINGS)
def test_ping_in_any_language_with_and_without_its_summary(read, dialect):
    dies = drawn.ping(Link(outage=(15, 5)), 1, dialect)
    assert read(dies)["outages_ms"] == [5000]
    path = read(drawn.ping(TEN_LOST, 1, dialect).partition("\n\n")[0])
    assert (path["loss"], path["round_trip_ms"]) == (approx(10 / 120, abs=1e-5), 30)


def test_a_summary_that_cannot_be_read_is_not_passed_over(read):
    with pytest.raises(BadInput, match="totals that cannot be read"):
        read(drawn.ping(TEN_LOST, 1).replace(",", " |"))


def test_a_fast_ping_with_no_times_needs_its_interval(tmp_path):
    log = tmp_path / "ping.txt"
    log.write_text(drawn.ping(Link(outage=(5, 0.2), seconds=10), 0.01, "macOS"))
    refused = command("measure", log, "--out", tmp_path / "a")
    assert refused.returncode == 2 and "--interval SECONDS" in refused.stderr
    assert command("measure", log, "--interval", 0.01, "--out", tmp_path / "a").returncode == 0
    assert report_in(tmp_path / "a")["path"]["burst_ms"] == approx(200, abs=11)
    scenario = scenarios.load(None, {"channel.trace": log, "channel.trace_step_ms": 10})
    assert traces.load(scenario.channel).length_s == approx(10)


def test_irtts_server_says_which_way_a_long_outage_was(read):
    log = drawn.irtt(Link(outage=(5, 3)), is_back=True, per_s=100)
    path = read(gzip.compress(log.encode()))
    assert (path["loss"], path["back"]["loss"]) == (0, 0.15)


def test_a_long_outage_in_a_capture_is_no_restart(read, tmp_path):
    drawn.capture(Link(outage=(3, 40), seconds=46), tmp_path / "made")
    assert read((tmp_path / "made").read_bytes())["outages_ms"] == [approx(40_000, rel=0.01)]


# Traces


@pytest.mark.parametrize("none", ["", "NaN"])
def test_a_dishs_dead_second_has_no_latency_and_its_traffic_is_no_rate(read, tmp_path, none):
    head = "datetimestamp_utc,pop_ping_drop_rate,pop_ping_latency_ms,downlink_throughput_bps"
    lines = (
        f"2027-01-01T00:00:{s:02},{f'1.0,{none}' if s == 1 else '0.0,31.5'},119" for s in range(20)
    )
    path = read("\n".join([head, *lines]))
    assert (path["loss"], path["outages_ms"], path["round_trip_ms"]) == (0.05, [1000], 31.5)
    trace = traces.load(scenarios.load(None, {"channel.trace": tmp_path / "log0"}).channel)
    assert [trace.loss(s + 0.5) for s in range(20)] == [0, 1, *[0] * 18]
    assert (trace.has_rate, trace.delay_s(1.5)) == (False, approx(0.01575))


def test_a_live_row_still_needs_its_delay(read):
    with pytest.raises(BadInput, match="line 3 has '' for its delay"):
        read("time_s,delay_ms,loss\n0,10,0\n1,,0.5\n2,10,0\n")


def test_a_mahimahi_trace_combines_with_a_ping(read):
    link = Link(1200, outage=(5, 2))
    path = read(drawn.mahimahi(Link(1200)), drawn.ping(link, 0.2))
    assert is_steady(path, 1200)
    assert (path["round_trip_ms"], path["outages_ms"]) == (30, [approx(2000)])


# The two checks


@pytest.mark.parametrize(
    ("log", "cause"),
    [
        (without_lines(drawn.ping(Link(), 0.2), 20, 40), "20 lost packets.*give 0.*ping -D"),
        (drawn.ping(Link(), 0.2, stamp="-D", total=60_000), "19.8 s.*give 60"),
        (without_lines(UP.text(), 4, 8), "6 s.*give 10.*iperf3 -c"),
        (replace(UP, received=interval(0, 10, 9e6)).json(True), "3000 kbit/s.*give 7200"),
        (without_lines(CUT.text(True), 14, 15), "2700 packets.*give 3000"),
        (drawn.irtt(Link(), is_back=False).replace('sent": 1000', 'sent": 1500'), "irtt client"),
        (
            srt((f"{n}000,7,9,0,100,0,0,0,0,150" for n in range(1, 21)), f"{SRT},pktRecvUnique"),
            "2000 packets.*give 3000.*srt-live-transmit",
        ),
    ],
    ids=["ping's loss", "ping's time", "time", "rate", "count", "irtt", "SRT"],
)
def test_a_log_that_disagrees_with_its_own_totals_is_refused(read, log, cause):
    with pytest.raises(BadInput, match=cause):
        read(log)


@pytest.mark.parametrize(
    ("trace", "cause"),
    [
        ("duration_s,rate_kbps,loss\n18,3000,0\n2,3000,0", "0 % loss, but the log gives 10"),
        ("duration_s,rate_kbps,loss\n20,3000,0.1", "0 s of outages"),
        ("duration_s,rate_kbps,loss\n18,1500,0\n2,1500,1", "1500 kbit/s"),
        ("duration_s,rate_kbps,loss\n9,3000,0\n1,3000,1", "10 s, but the log gives 20"),
        ("duration_s,rate_kbps,loss,delay_ms\n18,3000,0,50\n2,3000,1,0", "45 ms of mean delay"),
    ],
)
def test_a_trace_that_does_not_give_the_summary_is_not_written(
    read, tmp_path, monkeypatch, trace, cause
):
    recording = read(drawn.ping(Link(outage=(5, 2)), 0.2), UP.json())["recording"]
    monkeypatch.setattr(replay, "trace_of", lambda way, length_s: trace)
    with pytest.raises(BadInput, match=f"{cause}.*a good log comes from ping"):
        results.write(tmp_path, recording, probed=False, stopped=None)
    assert not (tmp_path / "channel.csv").exists()


def test_a_shorter_log_loops_without_bending_its_loss(read):
    long = drawn.tcp(Link(3000, seconds=25))
    recording = read(drawn.ping(Link(outage=(1, 4)), 0.2), long.json())["recording"]
    trace = recorded.as_trace(recording)
    chances = [*map(trace.loss, np.arange(0, rows.length_s(recording), 0.01))]
    assert np.mean(chances) == approx(0.2, abs=0.02)
