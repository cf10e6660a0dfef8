"""Logs of a made-up path, worded as each program words them."""

import json

ROUND_TRIPS_MS = [None if 10 <= n < 14 or n == 30 else 40 + n % 5 for n in range(50)]


def linux_ping(trips=ROUND_TRIPS_MS, stamp=lambda seconds: "", says_lost=False, interval_s=0.2):
    lines = ["PING far.example (198.51.100.7) 56(84) bytes of data."]
    for n, ms in enumerate(trips):
        number, sent_s = (n + 1) % 65536, n * interval_s
        if ms:
            answer = f"64 bytes from 198.51.100.7: icmp_seq={number} ttl=57 time={ms:.1f} ms"
            lines.append(stamp(sent_s + ms / 1000) + answer)
        elif says_lost:
            lines.append(f"{stamp(sent_s + interval_s)}no answer yet for icmp_seq={number}")
    came, elapsed_ms = sum(map(bool, trips)), round(1000 * interval_s * (len(trips) - 1))
    summary = f"{len(trips)} packets transmitted, {came} received, 10% packet loss"
    lines += ["", "--- far.example ping statistics ---", f"{summary}, time {elapsed_ms}ms"]
    return "\n".join([*lines, "rtt min/avg/max/mdev = 40.000/42.000/44.000/1.414 ms", ""])


def macos_ping():
    lines = ["PING 198.51.100.7 (198.51.100.7): 56 data bytes"]
    for n, ms in enumerate(ROUND_TRIPS_MS):
        answer = f"64 bytes from 198.51.100.7: icmp_seq={n} ttl=57 time={ms}.000 ms"
        lines.append(answer if ms else f"Request timeout for icmp_seq {n}")
    lines.insert(3, "64 bytes from 198.51.100.7: icmp_seq=1 ttl=57 time=900.000 ms (DUP!)")
    summary = "50 packets transmitted, 45 packets received, +1 duplicates, 10.0% packet loss"
    return "\n".join([*lines, "", "--- 198.51.100.7 ping statistics ---", summary, ""])


def windows_ping(german=False):
    start, answer = "Pinging 198.51.100.7 with 32 bytes of data:", "Reply from {}: bytes=32 time="
    lost = ["Request timed out.", "Reply from 192.0.2.1: Destination host unreachable."]
    end = ["Ping statistics for 198.51.100.7:", "    Packets: Sent = 50, Received = 47 (6% loss),"]
    if german:
        start = "Ping wird ausgeführt für 198.51.100.7 mit 32 Bytes Daten:"
        answer, lost = "Antwort von {}: Bytes=32 Zeit=", ["Zeitüberschreitung der Anforderung."] * 2
        end = [
            "Ping-Statistik für 198.51.100.7:",
            "    Pakete: Gesendet = 50",
            "    (10% Verlust),",
        ]
    lines = [
        f"{answer.format('198.51.100.7')}{ms}ms TTL=57" if ms else lost[n % 2]
        for n, ms in enumerate(ROUND_TRIPS_MS)
    ]
    return "\r\n".join(["", start, *lines, "", *end, "    Minimum = 40ms, Maximum = 44ms", ""])


def irtt(count=500, lost_there=range(100, 110), lost_back=(300, 400)):
    """20 ms apart. The way back has 30 ms more from packet 200 to 249."""
    trips = []
    for n in range(count):
        sent, there, back = n * 20_000_000, 10_000_000, 15_000_000 + 30_000_000 * (200 <= n < 250)
        lost = "true_up" if n in lost_there else "true_down" if n in lost_back else "false"
        server = {"receive": {"monotonic": 9e12 + sent + there}} if lost == "false" else {}
        stamps = {"client": {"send": {"monotonic": sent}}, "server": server}
        delay = {"rtt": there + back} if lost == "false" else {}
        trips.append({"seqno": n, "lost": lost, "timestamps": stamps, "delay": delay})
    config = {"remote_address": "198.51.100.7:2112"}
    return json.dumps({"version": {"irtt": "0.9.0"}, "config": config, "round_trips": trips})


def iperf_text(rows, heading, total, reverse=False):
    """Each row is its Mbit/s and what follows that."""
    lines = ["Connecting to host 198.51.100.7, port 5201"]
    lines += ["Reverse mode, remote host 198.51.100.7 is sending"] * reverse
    lines.append(f"[ ID] Interval           Transfer     Bitrate         {heading}")
    for n, (mbps, rest) in enumerate(rows):
        size = f"{mbps * 125_000 / 1024:.0f} KBytes"
        lines.append(f"[  5]   {n}.00-{n + 1}.00   sec   {size}  {mbps} Mbits/sec  {rest}")
    if total:
        lines.append(f"[  5]   0.00-{len(rows)}.00   sec  1.00 MBytes  {total}  receiver")
    return "\n".join([*lines, ""])


def flood(rates=(2.0, 4.0, 0.0, 6.0)):
    rows = [(rate, "0.100 ms  700/1000 (70%)") for rate in rates]
    return iperf_text(rows, "Jitter    Lost/Total Datagrams", None, reverse=True)


def srt(rows=20, delimiter=",", totals=False):
    """A receiver's: in each second 1000 were sent, and 20 of those came only when resent."""
    lines = ["Timepoint,Time,SocketID,Time,msRTT,pktSent,pktRecv,pktRcvLoss,pktRcvRetrans,byteRecv"]
    for n in range(1, rows + 1):
        times = n if totals else 1
        rtt = 100 if n == 1 else 50.5 + n % 3
        lines.append(f"x,{n}000,7,{n}000,{rtt},0,{1000 * times},{20 * times},{20 * times},1")
    text = "\n".join([*lines, ""])
    return text.replace(",", ";").replace(".", ",") if delimiter == ";" else text
