"""Made-up links, and the logs that each program would write of them. It shares no code with the
readers: packets cross the link one by one, and are counted as the program counts them."""

import json
from dataclasses import dataclass
from datetime import datetime, timedelta
from itertools import pairwise
from random import Random

import dpkt

HOST, BLOCK = "192.0.2.1", 131_072
DATAGRAM = 1200


@dataclass(frozen=True)
class Link:
    kbps: float = 2000
    round_trip_ms: float = 30
    loss: float = 0
    outage: tuple[float, float] = (0, 0)  # its start and its length, in seconds
    seconds: int = 20
    seed: int = 0

    @classmethod
    def drawn(cls, seed, seconds=30):
        """Draw a link. Of every three, one has no outage, and one is out to the end."""
        random = Random(seed)
        length_s = random.uniform(3, 6)
        start_s = [0, random.uniform(4, seconds - 12), seconds - length_s][seed % 3]
        return cls(
            kbps=300 * (20_000 / 300) ** random.random(),
            round_trip_ms=random.uniform(5, 300),
            loss=random.choice([0, 0.01, 0.05, 0.2]),
            outage=(start_s, length_s if seed % 3 else 0),
            seconds=seconds,
            seed=seed,
        )

    def is_down(self, time_s):
        return 0 <= time_s - self.outage[0] < self.outage[1]

    def carried(self, time_s):
        """Return the bytes that a full link has delivered by this time."""
        return (time_s - min(max(time_s - self.outage[0], 0), self.outage[1])) * self.kbps * 125

    def fates(self, per_s):
        """Return whether each packet of a steady stream comes."""
        random = Random(self.seed)
        times_s = (number / per_s for number in range(round(per_s * self.seconds)))
        return [random.random() >= self.loss and not self.is_down(each) for each in times_s]


# iperf3. A test has, for each end, its rows and its total, in the words of iperf3's JSON.


def interval(start, end, size, **more):
    rate = 8 * size / (end - start)
    return {"start": start, "end": end, "bytes": size, "bits_per_second": rate} | more


@dataclass
class Iperf:
    protocol: str
    sent_rows: list
    received_rows: list
    sent: dict
    received: dict
    reverse: bool = False
    streams: int = 1
    target: int = 0

    def rows(self, at_server):
        return self.received_rows if at_server != self.reverse else self.sent_rows

    def document(self, at_server=False):
        test = {"protocol": self.protocol, "num_streams": self.streams, "reverse": self.reverse}
        start = {"connected": [], "test_start": test | {"target_bitrate": self.target}}
        start["accepted_connection" if at_server else "connecting_to"] = {"host": HOST}
        end = {"sum_sent": self.sent, "sum_received": self.received}
        if at_server:  # it is not told the other end's total
            end["sum_received" if self.reverse else "sum_sent"] = interval(0, self.sent["end"], 0)
        intervals = [{"sum": row} for row in self.rows(at_server)]
        return {"start": start, "intervals": intervals, "end": end}

    def json(self, at_server=False):
        return json.dumps(self.document(at_server), indent="\t") + "\n"

    def stream(self, at_server=False):
        whole = self.document(at_server)
        events = [("start", whole["start"]), *(("interval", each) for each in whole["intervals"])]
        events.append(("end", whole["end"]))
        return "".join(json.dumps({"event": kind, "data": data}) + "\n" for kind, data in events)

    def text(self, at_server=False):
        lines = [f"Accepted connection from {HOST}, port 40000"]
        if not at_server:
            lines = [f"Connecting to host {HOST}, port 5201"]
            lines += [f"Reverse mode, remote host {HOST} is sending"] * self.reverse
        more = "Lost/Total Datagrams" if self.protocol == "UDP" else ""
        lines.append(f"[ ID] Interval           Transfer     Bitrate         {more}")
        for row in self.rows(at_server):
            lines += self._lines(row, "(omitted)" if row.get("omitted") else "")
        lines.append("- - - - - - - - - - - - - - - - - - - - - - - - -")
        if not at_server or self.reverse:
            lines += self._lines(self.sent, "sender")
        if not at_server or not self.reverse:
            lines += self._lines(self.received, "receiver")
        return "\n".join([*lines, ""])

    def _lines(self, row, mark):
        if self.streams == 1:
            return [text_row("  5", row, mark)]
        part = row | {key: row[key] / self.streams for key in ("bytes", "bits_per_second")}
        each = [text_row(f"{5 + 2 * n:3}", part, mark) for n in range(self.streams)]
        return [*each, text_row("SUM", row, mark)]


def text_row(stream, row, mark=""):
    def scaled(value, base, unit):
        power = next(power for power in range(4) if value < base ** (power + 1))
        value /= base**power
        digits = 2 if value < 9.995 else 1 if value < 99.95 else 0
        return f"{value:.{digits}f} {['', 'K', 'M', 'G'][power]}{unit}"

    rest = row.get("retransmits", row.get("packets", ""))
    if "lost_packets" in row:
        lost, packets = row["lost_packets"], row["packets"]
        rest = f"{row['jitter_ms']:.3f} ms  {lost}/{packets} ({100 * lost / max(packets, 1):.2g}%)"
    size, rate = (
        scaled(row["bytes"], 1024, "Bytes"),
        scaled(row["bits_per_second"], 1000, "bits/sec"),
    )
    return f"[{stream}] {row['start']:6.2f}-{row['end']:<6.2f} sec  {size}  {rate}  {rest}  {mark}"


def tcp(link, *, buffer=2 * BLOCK, reads=BLOCK, reverse=False, streams=1):
    """Return a test whose sender writes blocks into a buffer. Its receiver counts in `reads`."""
    seconds = range(link.seconds + 1)
    written = [(link.carried(at) + buffer * (at > 0)) // BLOCK * BLOCK for at in seconds]
    came = [link.carried(at) // reads * reads for at in seconds]
    resent = [int(link.is_down(at + 0.5)) for at in seconds]
    return Iperf(
        "TCP",
        [
            interval(at, at + 1, b - a, retransmits=resent[at])
            for at, (a, b) in enumerate(pairwise(written))
        ],
        [interval(at, at + 1, b - a) for at, (a, b) in enumerate(pairwise(came))],
        interval(0, link.seconds, written[-1], retransmits=sum(resent)),
        interval(0, link.seconds, came[-1]),
        reverse,
        streams,
    )


def udp_of(counts, per_s, *, jitter_ms=1.0, reverse=False):
    """Return a test from the packets that came and that were found lost in each second."""

    def received(start, end, came, lost):
        counted = {"lost_packets": lost, "packets": came + lost, "jitter_ms": jitter_ms}
        return interval(start, end, came * DATAGRAM, **counted)

    seconds = len(counts)
    sent = {"lost_packets": 0, "packets": per_s * seconds, "jitter_ms": 0}
    return Iperf(
        "UDP",
        [interval(at, at + 1, per_s * DATAGRAM, packets=per_s) for at in range(seconds)],
        [received(at, at + 1, *each) for at, each in enumerate(counts)],
        interval(0, seconds, per_s * seconds * DATAGRAM, **sent),
        received(0, seconds, *map(sum, zip(*counts, strict=True))),
        reverse,
    )


def udp(link, per_s, *, reverse=False, queue_s=0.2):
    """Return a test at so many packets a second, with RFC 3550's jitter."""
    counts = [[0, 0] for _ in range(link.seconds)]
    free_s, highest, jitter_s, last_wait_s = 0.0, -1, 0.0, 0.0
    for number, comes in enumerate(link.fates(per_s)):
        sent_s = number / per_s
        if not comes or free_s - sent_s > queue_s:
            continue
        free_s = max(free_s, sent_s) + DATAGRAM / (125 * link.kbps)
        jitter_s += (abs(free_s - sent_s - last_wait_s) - jitter_s) / 16
        last_wait_s = free_s - sent_s
        if free_s < link.seconds:
            counts[int(free_s)][0] += 1
            counts[int(free_s)][1] += number - highest - 1
            highest = number
    return udp_of(counts, per_s, jitter_ms=1000 * jitter_s, reverse=reverse)


# ping: the heading, an answer, an unanswered ping, the summary, and the first number.

_LINUX = f"PING {HOST} ({HOST}) 56(84) bytes of data."
PINGS = {
    "Linux": (
        _LINUX,
        "64 bytes from {host}: icmp_seq={n} ttl=57 time={ms:.1f} ms",
        None,
        "{sent} packets transmitted, {came} received, {percent:g}% packet loss, time {total}ms",
        1,
    ),
    "Linux -O": (
        _LINUX,
        "64 bytes from {host}: icmp_seq={n} ident=7 ttl=57 time={ms:.1f} ms",
        "no answer yet for icmp_seq={n}",
        "{sent} packets transmitted, {came} received, {percent:g}% packet loss, time {total}ms",
        1,
    ),
    "Chinese": (
        f"PING {HOST} ({HOST}) 56(84) 字节的数据。",
        "64 字节\uff0c来自 {host}: icmp_seq={n} ttl=57 时间={ms:.1f} 毫秒",
        None,
        "已发送 {sent} 个包\uff0c 已接收 {came} 个包, {percent:g}% packet loss, 耗时 {total} 毫秒",
        1,
    ),
    "Japanese": (
        f"PING {HOST} ({HOST}) 56(84) バイトのデータ",
        "64 バイト応答 送信元 {host}: icmp_seq={n} ttl=57 時間={ms:.1f}ミリ秒",
        None,
        "送信 {sent}, 受信 {came}, 損失 {percent:g}%, 時間 {total}ミリ秒",
        1,
    ),
    "Czech": (
        f"PING {HOST} ({HOST}) 56(84) bajtů dat.",
        "64 bajtů od {host}: pořadí={n} TTL=57 čas={ms:.1f} ms",
        None,
        "{sent} paketů odesláno, {came} přijato, ztráta {percent:g}%, čas {total} ms",
        1,
    ),
    "macOS": (
        f"PING {HOST} ({HOST}): 56 data bytes",
        "64 bytes from {host}: icmp_seq={n} ttl=57 time={ms:.3f} ms",
        "Request timeout for icmp_seq {n}",
        "{sent} packets transmitted, {came} packets received, {percent:.1f}% packet loss",
        0,
    ),
    "BusyBox": (
        f"PING {HOST} ({HOST}): 56 data bytes",
        "64 bytes from {host}: seq={n} ttl=57 time={ms:.3f} ms",
        None,
        "{sent} packets transmitted, {came} packets received, {percent:.0f}% packet loss",
        0,
    ),
}
STAMPS = {
    "none": lambda s: "",
    "-D": lambda s: f"[{1_700_000_000 + s:.6f}] ",
    "--apple-time": lambda s: f"{datetime(2024, 3, 1, 23, 59, 50) + timedelta(0, s):%T.%f} ",
    "ts": lambda s: f"Mar 01 10:{s // 60:02.0f}:{s % 60 // 1:02.0f} ",
}


def ping(link, interval_s, dialect="Linux", stamp="none", total=None):
    heading, answer, unanswered, summary, first = PINGS[dialect]
    fates, lines, ms = link.fates(1 / interval_s), [heading], link.round_trip_ms
    for number, comes in enumerate(fates):
        if line := answer if comes else unanswered:
            at_s = number * interval_s + (ms / 1000 if comes else interval_s)
            lines.append(
                STAMPS[stamp](at_s) + line.format(host=HOST, n=(first + number) % 65536, ms=ms)
            )
    sent, came = len(fates), sum(fates)
    total = total or round(1000 * interval_s * (sent - 1))
    summary = summary.format(sent=sent, came=came, percent=100 - 100 * came / sent, total=total)
    return "\n".join([*lines, "", f"--- {HOST} ping statistics ---", summary, ""])


def irtt(link, *, is_back, per_s=50):
    """Return the JSON of a link that is bad one way. An answer tells of the 63 probes before it."""
    fates, trips, told = link.fates(per_s), [], 0
    answered = [number for number, comes in enumerate(fates) if comes]
    for number, comes in enumerate(fates):
        while told < len(answered) and answered[told] < number:
            told += 1
        is_told = told < len(answered) and answered[told] - number < 64
        lost = "false" if comes else ("true_down" if is_back else "true_up") if is_told else "true"
        sent = round(1e9 * (1 + number / per_s))
        server = {"receive": {"monotonic": sent + 5 * 10**9} if comes else {}}
        stamps = {"client": {"send": {"monotonic": sent}}, "server": server}
        delay = {"rtt": round(1e6 * link.round_trip_ms)} if comes else {}
        trips.append({"seqno": number, "lost": lost, "timestamps": stamps, "delay": delay})
    stats = {"packets_sent": len(fates), "packets_received": len(answered)}
    stats["server_packets_received"] = answered[-1] + 1 if is_back else len(answered)
    return json.dumps({"version": {"irtt": "0.9.1"}, "stats": stats, "round_trips": trips})


SRT = "Time,SocketID,msRTT,pktSent,pktRecv,pktRcvLoss,pktRcvDrop,pktRcvRetrans,pktRcvBelated"


def srt(link, per_s=200, *, overtaken=0, fec=0):
    """Return a receiver's rows, one a second. Long gaps are given up and short ones resent. Each
    second, some packets are only overtaken, and some FEC comes."""
    fates, highest = link.fates(per_s), -1
    lines = [f"{SRT},pktRecvUnique,pktRcvFilterExtra"]
    for second in range(link.seconds):
        came = resent = dropped = 0
        for number in range(second * per_s, (second + 1) * per_s):
            if fates[number]:
                gap, highest, came = number - highest - 1, number, came + 1
                resent, dropped = resent + min(gap, 20), dropped + max(gap - 20, 0)
        late, extra = (overtaken, fec) if came else (0, 0)
        counts = came + resent + late + extra, resent + dropped + late, dropped, resent + late, late
        cells = (
            1000 * (second + 1),
            7,
            round(link.round_trip_ms, 3),
            0,
            *counts,
            came + resent,
            extra,
        )
        lines.append(",".join(map(str, cells)))
    return "\n".join([*lines, ""])


def capture(link, path, per_s=100):
    with path.open("wb") as file:
        writer = dpkt.pcap.Writer(file, linktype=101)
        for number, comes in enumerate(link.fates(per_s)):
            if comes:
                header = dpkt.rtp.RTP(seq=number % 65536, ts=number * 90_000 // per_s, ssrc=5)
                datagram = dpkt.udp.UDP(sport=1, dport=2, ulen=40, data=bytes(header) + bytes(20))
                writer.writepkt(bytes(dpkt.ip.IP(p=17, data=datagram)), 1.7e9 + number / per_s)


def mahimahi(link):
    chances = (int(link.carried(ms / 1000) // 1500) for ms in range(1000 * link.seconds + 1))
    return "".join(f"{ms}\n" * (b - a) for ms, (a, b) in enumerate(pairwise(chances), start=1))
