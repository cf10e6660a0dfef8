"""An input file that is a symbolic link to nowhere."""

import pytest

from support import command


@pytest.mark.parametrize(
    ("target", "words"), [("gone/a", "target is missing: gone/a"), ("link", "in a loop")]
)
@pytest.mark.parametrize(
    "line",
    [
        "run link",
        "run --offline --set source.path=link",
        "run --offline --set source.path=link/a%03d.png",
        "run --offline --set source.path=images",
        "run --offline --set channel.trace=link",
        "run --offline --set channel.pattern=link",
        "receive --sdp link",
        "receive --pcap link",
        "score link carphone",
    ],
)
def test_the_link_is_named_as_the_cause(tmp_path, line, target, words):
    (tmp_path / "images").mkdir()
    (tmp_path / "link").symlink_to(target)
    (tmp_path / "images/1.png").symlink_to("1.png" if target == "link" else target)
    done = command(*line.split(), cwd=tmp_path)
    assert (done.returncode, words in done.stderr) == (2, True), done.stderr
