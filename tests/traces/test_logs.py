"""Other programs' logs give the figures of the path that they were made from."""

import gzip
import json
import shutil
import socket
import subprocess
import tracemalloc
import warnings
from contextlib import suppress
from datetime import datetime, timedelta
from random import Random

import dpkt
import numpy as np
import pytest

import sample_logs as sample
from framemend import scenarios
from framemend.common.errors import BadInput
from framemend.measure import figures, results
from framemend.traces import logs
from framemend.traces.recording.combine import combine
from network import running
from support import free_ports


@pytest.fixture
def read(tmp_path):
    def read(*contents):
        paths = [tmp_path / f"log{number}" for number in range(len(contents))]
        for path, content in zip(paths, contents, strict=True):
            path.write_bytes(content.encode() if isinstance(content, str) else content)
        return combine([*map(logs.read, paths)])

    return read


def there(recording):
    return figures.of(recording, recording.there)


def back(recording):
    return figures.of(recording, recording.back)


def dated(seconds):
    return f"[{datetime(2024, 5, 27, 23, 59, 55) + timedelta(seconds=seconds):%F %T.%f}] "


IN_RUSSIAN = sample.windows_ping().replace("Request timed out", "Превышен интервал ожидания")
IN_CHINESE = (
    (sample.windows_ping().replace(" TTL=57", " ").replace("bytes=32 time", "时间"))
    .replace("Pinging 198.51.100.7 with 32 bytes of data", "正在 Ping ::1 具有 32 字节的数据")
    .replace("Request timed out.", "请求超时。")
)
PINGS = {
    "Linux": (sample.linux_ping(), 200),
    "-D -O": (sample.linux_ping(stamp=lambda s: f"[{1.7e9 + s:.6f}] ", says_lost=True), 200),
    "dated, no summary": (sample.linux_ping(stamp=dated).partition("\n\n")[0], 200),
    "stamps from a buffer": (sample.linux_ping(stamp=lambda s: dated(s // 4 * 4)), 200),
    "decimal commas": (sample.linux_ping().replace(".0 ms", ",0 ms"), 200),
    "gzipped": (gzip.compress(sample.linux_ping().encode()), 200),
    "macOS": (sample.macos_ping(), 1000),
    "Windows": (sample.windows_ping(), 1000),
    "PowerShell": (sample.windows_ping().encode("utf-16"), 1000),
    "Russian Windows": (IN_RUSSIAN.encode("cp866"), 1000),
    "IPv6 in Chinese": (IN_CHINESE.encode("gbk"), 1000),
    "German Windows": (sample.windows_ping(german=True).encode("cp850"), 1000),
}


@pytest.mark.parametrize("kind", PINGS)
def test_every_ping_tells_the_same_path(read, kind):
    content, interval_ms = PINGS[kind]
    path = there(read(content))
    assert (path["round_trip_ms"], path["round_trip_ms_p50"]) == (40, 42)
    assert (path["loss"], path["outages"], path["rate_kbps"]) == (0.1, 1, None)
    assert path["burst_ms"] == pytest.approx(4 * interval_ms, rel=0.01)


def test_pings_that_are_lost_at_either_end_count(read):
    path = there(read(sample.linux_ping([None] * 3 + [40] * 10 + [None] * 7)))
    assert (path["loss"], path["outages_ms"]) == (0.5, pytest.approx([600, 1400]))


def test_the_end_of_a_long_ping_log_lacks_nothing_before_it(read):
    tail = "\n".join(sample.linux_ping([40] * 500).splitlines()[-100:])
    assert there(read(tail))["loss"] == 0


def test_several_runs_of_ping_follow_each_other(read):
    recording = read(sample.linux_ping() * 2)
    assert (there(recording)["outages"], recording.length_s) == (2, pytest.approx(20))


def test_a_long_ping_wraps_its_numbers_and_takes_little_memory(read):
    text = sample.linux_ping([None if n == 69_000 else 40 for n in range(70_000)]).encode()
    read(sample.linux_ping())
    tracemalloc.start()
    path = there(read(text))
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert path["loss"] == pytest.approx(1 / 70_000, abs=1e-6)
    assert peak < 200 * 70_000


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_irtt_tells_the_two_ways_apart(read, encoding):
    recording = read(sample.irtt().encode(encoding))
    forth, home = there(recording), back(recording)
    assert (forth["round_trip_ms"], forth["loss"], forth["outages"]) == (25, 0.02, 1)
    assert (forth["burst_ms"], forth["extra_delay_ms_max"]) == pytest.approx((200, 0), abs=0.01)
    assert (home["loss"], home["outages"]) == (pytest.approx(2 / 490, abs=1e-5), 0)
    assert home["extra_delay_ms_max"] == pytest.approx(30, abs=0.01)


def test_a_floods_loss_is_not_the_paths(read):
    recording = read(sample.flood())
    assert (there(recording)["rate_kbps"], there(recording)["loss"]) == (3000, None)
    assert [*recording.there.rate.series.values / 125] == [2000, 4000, 0, 6000]


SENT = sample.iperf_text(
    [(90, "8000")] * 3, "Total Datagrams", "9.5 Mbits/sec  0.1 ms  89/100 (89%)"
)


def test_what_iperf3_sent_is_not_what_came(read):
    assert there(read(SENT))["rate_kbps"] == 9500
    with pytest.raises(BadInput, match="only what iperf3 sent"):
        read(SENT.rpartition("[  5]")[0])


def test_tcps_blocks_do_not_make_a_steady_link_stop(read):
    rows = (
        f"[  5] {n / 10:.2f}-{(n + 1) / 10:.2f} sec "
        + ("0.00 Bytes 0.00 bits/sec" if n % 10 else "122 KBytes 10.0 Mbits/sec")
        for n in range(30)
    )
    recording = read("\n".join(["Accepted connection from 192.0.2.1, port 5201", *rows]))
    assert recording.there.rate.series.values / 125 == pytest.approx(1000)


def test_udp_below_the_links_rate_tells_loss_and_a_lower_bound(read):
    path = there(read(sample.flood([1.0] * 4).replace("700/", "20/")))
    assert (path["loss"], path["rate_kbps"], path["rate_at_least"]) == (0.02, 1000, True)
    assert path["burst_ms"] is None


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("iperf3"), reason="needs iperf3")
@pytest.mark.parametrize("as_json", [[], ["-J"]])
@pytest.mark.parametrize(
    "flags", ["-u -l 1000", "-u -l 1000 -R", "-l 1000 -R -P 2", "-l 1000 --bidir"]
)
def test_the_real_iperf3(read, flags, as_json):
    with socket.create_server(("127.0.0.1", 0)) as spare:
        port = ["-p", str(spare.getsockname()[1])]
    serve = ["iperf3", "-s", "-1", "-B", "127.0.0.1", "--forceflush", *port]
    with running(serve, stdout=subprocess.PIPE) as server:
        next(line for line in server.stdout if b"listening" in line)
        words = ["iperf3", "-c", "127.0.0.1", "-t", "1", "-i", "0.25", "-b", "2M", *flags.split()]
        output = subprocess.run([*words, *port, *as_json], capture_output=True, check=True).stdout
        at_server = b"".join(server.stdout)
    # A server never learns what came of that which it sent.
    for recording in map(read, [output, at_server] if flags == "-u -l 1000" else [output]):
        assert there(recording)["rate_kbps"] == pytest.approx(
            4000 if "-P" in flags else 2000, rel=0.2
        )
        assert recording.is_reversed == ("-R" in flags)
        assert (back(recording)["rate_kbps"] is not None) == ("bidir" in flags)


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("irtt"), reason="needs irtt")
def test_the_real_irtt_agrees_with_its_own_summary(read, tmp_path):
    address = f"127.0.0.1:{free_ports(1)[0]}"
    with running(["irtt", "server", "-b", address, "-i", "0"], stdout=subprocess.PIPE) as server:
        next(line for line in server.stdout if b"ListenerStart" in line)
        words = ["irtt", "client", "-Q", "-i", "10ms", "-d", "500ms", "-o", tmp_path / "a", address]
        subprocess.run(words, check=True)
    zipped = (tmp_path / "a.json.gz").read_bytes()
    theirs, ours = json.loads(gzip.decompress(zipped))["stats"], there(read(zipped))
    assert ours["round_trip_ms"] == pytest.approx(theirs["rtt"]["min"] / 1e6, abs=0.001)
    assert ours["round_trip_ms_p50"] == pytest.approx(theirs["rtt"]["median"] / 1e6, abs=0.001)


def srt_json():
    counts = {"packets": 1000, "packetsLost": 20, "packetsRetransmitted": 20}
    rows = (
        {"sid": 7, "time": 1000 * n, "link": {"rtt": 50.5 + n % 3}, "recv": counts}
        | {"send": dict.fromkeys(counts, 0)}
        for n in range(1, 21)
    )
    return "\n".join(map(json.dumps, rows))


@pytest.mark.parametrize(
    "text",
    [
        sample.srt(),
        sample.srt(delimiter=";"),
        sample.srt(totals=True),
        sample.srt()[:-14],
        srt_json(),
    ],
    ids=["CSV", "from a spreadsheet", "totals", "cut short", "JSON"],
)
def test_libsrts_statistics(read, text):
    path = there(read(text))
    assert (path["loss"], path["round_trip_ms"], path["round_trip_ms_p50"]) == (0.02, 50.5, 51.5)
    assert path["rate_kbps"] is path["burst_ms"] is None


def capture(tmp_path):
    """25 frames a second of 4 packets, with 20 lost in a row, and one frame 30 ms late."""
    with (tmp_path / "made.pcap").open("wb") as file:
        writer = dpkt.pcap.Writer(file, linktype=101)
        for n in (n for n in range(1000) if not 400 <= n < 420):
            frame = n // 4
            header = dpkt.rtp.RTP(seq=(n - 300) % 65536, ts=(frame * 3600 - 9000) % 2**32, ssrc=5)
            udp = dpkt.udp.UDP(sport=1, dport=2, ulen=120, data=bytes(header) + bytes(100))
            at_s = 1.7e9 + frame / 25 + n % 4 / 1000 + 0.03 * (frame == 50)
            writer.writepkt(bytes(dpkt.ip.IP(p=17, data=udp)), at_s)
    return (tmp_path / "made.pcap").read_bytes()


def test_a_captures_losses_and_jitter(read, tmp_path):
    path = there(read(capture(tmp_path)))
    assert (path["loss"], path["outages"], path["round_trip_ms"]) == (0.02, 1, None)
    assert path["burst_ms"] == pytest.approx(200, rel=0.1)
    assert (path["extra_delay_ms_p95"], path["extra_delay_ms_max"]) == pytest.approx(
        (0, 30), abs=0.1
    )


def test_files_combine_and_the_finest_tells_the_loss(read):
    recording = read(sample.srt(), sample.linux_ping(), sample.flood(), sample.irtt())
    assert (back(recording)["rate_kbps"], there(recording)["round_trip_ms"]) == (3000, 25)
    assert there(recording)["burst_ms"] == pytest.approx(200)
    assert sum("is not used" in note for note in recording.notes) == 2


def test_a_reversed_iperf3_beside_a_forward_one_is_the_way_back(read):
    recording = read(sample.flood(), SENT)
    assert (there(recording)["rate_kbps"], back(recording)["rate_kbps"]) == (9500, 3000)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "is empty"),
        ("time,rate\n1,2\n", "not a log that can be read"),
        (sample.linux_ping([None] * 5, says_lost=True), "no ping was answered"),
        (sample.linux_ping([None] * 5), "-q"),
        (sample.linux_ping([40]), "only one answer"),
        (sample.flood([0.0]), "carried no data"),
        ('{"start": {"connected": []}, "error": "unable to connect"}', "unable to connect"),
        (sample.irtt()[:5000], "cut short"),
        (sample.irtt().replace('"timestamps"', '"x"'), "not laid out as irtt"),
        ("======= SRT STATS: sid=7\n", "-pf csv"),
        (sample.srt(rows=0), "no rows"),
        (sample.srt().replace("51.5", "soon"), "'soon' for msRTT in line 5"),
        (
            sample.srt().replace(",7,2000,", ',7,"2,000",').replace("x,2000", 'x,"2,000"'),
            "thousands",
        ),
        (gzip.compress(sample.irtt(5000).encode())[:-3000], "cannot be read to its end"),
        (bytes(dpkt.pcap.FileHdr()), "no RTP stream"),
    ],
    ids=lambda value: value if len(value) < 30 else "",
)
def test_a_log_that_tells_nothing_is_refused_with_the_cause(read, content, cause):
    with pytest.raises(BadInput, match=f"log0: .*{cause}"):
        read(content)


@pytest.mark.parametrize("kind", ["ping", "Windows", "irtt", "iperf3", "SRT", "capture"])
def test_a_damaged_log_is_refused_or_gives_a_channel_that_loads(read, kind, tmp_path, monkeypatch):
    monkeypatch.setattr(results.page, "write", lambda *_: None)
    monkeypatch.setattr(results, "versions", dict)
    texts = {"ping": PINGS["-D -O"][0], "Windows": sample.windows_ping(), "irtt": sample.irtt(40)}
    texts |= {"iperf3": sample.flood(), "SRT": sample.srt(6)}
    whole = texts[kind].encode() if kind in texts else capture(tmp_path)[:6000]
    random, loaded = Random(1), 0
    for _ in range(40):
        data = bytearray(whole)
        digits = np.flatnonzero(np.isin(np.frombuffer(whole, np.uint8), [*b"0123456789\0"]))
        for at in random.choices(digits, k=random.randint(1, 4)):
            data[at : at + 1] = random.choice(
                [b"", b"0", b"9", b"99999", b"-", b"\n", b"e9", b"\xff"]
            )
        with warnings.catch_warnings(action="error"):
            try:
                recording = read(bytes(data))
                report = results.write(tmp_path, recording, probed=False, stopped=None)
            except BadInput:
                continue
        json.dumps(report, allow_nan=False)
        for name in ("channel.toml", "fitted.toml"):
            scenarios.load(tmp_path / name)
        with suppress(BadInput):
            scenarios.load(None, {"channel.trace": tmp_path / "log0"})
        loaded += 1
    assert loaded
