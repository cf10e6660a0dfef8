"""A file that may be of several links, or of a dead one, is not read as one sound link."""

import json

import drawn_links as drawn
import pytest
from drawn_links import HOST, Link

from framemend.common.errors import BadInput
from framemend.traces import logs


def ping(name, address):
    replies = (f"64 bytes from {address}: icmp_seq={n} ttl=57 time=20 ms\n" for n in range(1, 9))
    return f"PING {name} ({address}) 56(84) bytes of data.\n" + "".join(replies)


def iperf3(kbytes):
    rows = (
        f"[  5]   {n}.00-{n + 1}.00   sec  {kbytes} KBytes  {kbytes * 8.192:.0f} Kbits/sec\n"
        for n in range(8)
    )
    heading = "Accepted connection from 192.0.2.2, port 50000\n"
    return heading + "[ ID] Interval           Transfer     Bitrate\n" + "".join(rows)


@pytest.mark.parametrize(
    ("first", "alike", "other", "cause"),
    [
        (
            ping("a.example", "192.0.2.1"),
            ping("a.example", "192.0.2.7"),
            ping("b.example", "192.0.2.9"),
            "several hosts",
        ),
        (iperf3(300), iperf3(310), iperf3(0), "carried nothing"),
    ],
    ids=["ping", "iperf3"],
)
def test_it_is_refused_by_its_cause(tmp_path, first, alike, other, cause):
    (log := tmp_path / "log.txt").write_text(first + alike)
    assert logs.read(log).length_s == pytest.approx(16)
    log.write_text(first + other + alike)
    with pytest.raises(BadInput, match=cause):
        logs.read(log)


@pytest.mark.parametrize("form", ["text", "json", "stream"])
@pytest.mark.parametrize(
    ("at_server", "cause"), [(True, "from several clients"), (False, "to several servers")]
)
def test_iperf3_tests_with_several_hosts_are_refused(tmp_path, form, at_server, cause):
    first = getattr(drawn.tcp(Link(2340, seconds=20), reads=1), form)(at_server)
    (log := tmp_path / "log").write_text(first + first.replace(HOST, f"::ffff:{HOST}"))
    assert logs.read(log).length_s == pytest.approx(40, abs=1)
    log.write_text(first + first.replace(HOST, "2001:db8::7") + first)
    with pytest.raises(BadInput, match=cause):
        logs.read(log)


def test_the_two_ends_of_one_iperf3_test_are_not_several_hosts(tmp_path):
    test = drawn.tcp(Link(2340, seconds=20), reads=1)
    servers = test.text(at_server=True).replace(HOST, "198.51.100.7")
    as_json = json.dumps(test.document() | {"server_output_text": servers})
    for text in (f"{test.text()}\nServer output:\n{servers}", as_json):
        (log := tmp_path / "log").write_text(text)
        assert logs.read(log).length_s == pytest.approx(20, abs=1)
