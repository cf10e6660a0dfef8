"""A TCP sender's log counts what entered its buffer, which is no measure of the link."""

import numpy as np
from pytest import approx

from framemend.traces import logs

# From the real iperf3 on a link of 1000 kbit/s, of which TCP gets 956, with a cut of 3 s.
SENT_KBPS = [1494, 1193, 892, 890, 894, 0, 0, 0, 0, 371, 1575, 915, 915, 927]
RECEIVED_KBPS = 628  # the mean of the server's rows


def test_filling_it_again_after_an_outage_is_not_taken_for_the_links_rate(tmp_path):
    def row(start, end, kbps, tail):
        size = f"{kbps * (end - start) / 8.192:.0f} KBytes"
        return f"[  5] {start:5.2f}-{end:<5.2f} sec  {size}  {kbps:.0f} Kbits/sec  {tail}"

    lines = ["Connecting to host 192.0.2.1, port 5201"]
    lines += ["[ ID] Interval           Transfer     Bitrate         Retr  Cwnd"]
    lines += [row(n, n + 1, k, f"{int(not k)}  20.0 KBytes") for n, k in enumerate(SENT_KBPS)]
    lines += ["- - - - - - - - - - -", "[ ID] Interval           Transfer     Bitrate         Retr"]
    lines += [row(0, 14, np.mean(SENT_KBPS), "4  sender"), row(0, 14, RECEIVED_KBPS, "  receiver")]
    (log := tmp_path / "client.txt").write_text("\n".join([*lines, "", "iperf Done.", ""]))
    kbps = logs.read(log).there.rate.series.at(np.arange(14) + 0.5) / 125
    assert np.median(kbps[kbps > 0]) == approx(1000, rel=0.1) and kbps.max() < 1100
