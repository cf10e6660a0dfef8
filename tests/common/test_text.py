"""Users' text files, however they were saved, through the one decoder and the one splitter."""

import bz2
import gzip
import lzma
from itertools import chain, count, islice
from random import Random

import pytest

from framemend import scenarios
from framemend.common import cells
from framemend.common.patterns import read_patterns
from framemend.common.text import read_text

PACKERS = [bytes, gzip.compress, bz2.compress, lzma.compress]


@pytest.mark.parametrize("pack", PACKERS)
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32"])
def test_any_unicode_and_any_newline_give_the_same_text(tmp_path, encoding, pack):
    (tmp_path / "a").write_bytes(pack("a,µs\r\n1\r2\n".encode(encoding)))
    assert read_text(tmp_path / "a") == "a,µs\n1\n2\n"


def test_another_code_page_is_refused_with_its_line(tmp_path):
    (tmp_path / "a").write_bytes("title\ndelay (µs)\n".encode("cp1252"))
    with pytest.raises(scenarios.BadInput, match="line 2 is not UTF-8"):
        read_text(tmp_path / "a")


@pytest.mark.parametrize("pack", PACKERS[1:])
@pytest.mark.parametrize("at", [12, 2000, -20])
def test_damaged_compression_is_refused(tmp_path, pack, at):
    whole = pack(Random(1).randbytes(20_000).hex().encode())
    for damaged in (whole[:at], whole[:at] + b"\xff" * 9 + whole[at:]):
        (tmp_path / "a").write_bytes(damaged)
        with pytest.raises(scenarios.BadInput, match=r"compression is damaged|not UTF-8"):
            read_text(tmp_path / "a")


def test_an_endless_table_is_split_as_it_comes():
    lines = chain(["sep=;", "a;b"], (f"{n};0,5" for n in count()))
    rows = cells.numbered_rows(lines, cells.Vocabulary(lambda name: None))
    assert next(islice(rows, 500, None)) == (502, ["499", "0,5"])


def drops(tmp_path, text):
    (tmp_path / "a").write_text(text)
    channel = scenarios.load(None, {"channel.pattern": tmp_path / "a"}).channel
    return read_patterns(channel)[0].drops


@pytest.mark.parametrize(
    "text",
    [
        ",lost\n0,0\n1,1\n2,1\n",
        "sep=;\nPacket;Is lost;Note\n7;FALSE;a\n8;TRUE;\n9;TRUE;b\n",
        "My pattern\n\nlost,\n0,\n1,\n1,\n",
        "Ride 7\n0\n1\n1\n",
        "Run 1\n0\n1\n1\n",
        "packet loss pattern\n0 1 1\n",
    ],
)
def test_a_pattern_may_be_a_column_of_a_table(tmp_path, text):
    assert drops(tmp_path, text) == [False, True, True]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("a,b\n0,1\n", 'exactly one of them "lost"'),
        ("01x01\n011\n", "line 1 holds 'x'"),
        ("n,lost\n0,1\n1,\n", "line 3 has no value"),
        ("lost\nN/A\n1\n", "line 2 holds 'n'"),
        ("lost\n0\n#DIV/0!\n1\n", "line 3 holds '#'"),
        ("lost\nsoon\n1\n", "line 2 holds 's'"),
    ],
)
def test_an_unclear_pattern_is_refused(tmp_path, text, cause):
    with pytest.raises(scenarios.BadInput, match=cause):
        drops(tmp_path, text)
