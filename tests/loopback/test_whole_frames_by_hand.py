"""Streams of whole frames between `send` and `receive`, started by hand."""

import glass_to_glass
import pytest

from support import (
    SMALL,
    WHOLE_FRAMES,
    command,
    flat,
    frame_bytes,
    read_video,
    report_in,
    sets,
    trial,
)

pytestmark = [pytest.mark.slow, pytest.mark.real_clock]


@pytest.mark.parametrize(
    ("name", "senders_ms", "receivers_ms", "really_ms"),
    [
        ("b-frames", 1000, None, 1000),
        ("h265", 1000, 300, 800),
        ("av1", 1000, 2000, 2000),
        ("av1 at once", None, 1000, 1000),
    ],
)
def test_the_two_ends_need_not_be_given_the_same_delay(
    tmp_path, start, name, senders_ms, receivers_ms, really_ms
):
    values = WHOLE_FRAMES[name] | {"scheme": "nack", "receiver.delay_ms": senders_ms}
    values = {key: value for key, value in values.items() if value is not None}
    own = sets({"receiver.delay_ms": receivers_ms}) if receivers_ms else []
    receiver = start("receive", "--listen", 0, "--lossless", "--out", tmp_path / "out", *own)
    far = receiver.stdout.readline().split()[-1]
    assert command("send", "--to", far, *sets(SMALL | values)).returncode == 0
    assert receiver.wait(60) == 0

    shown = [frame_bytes(frame) for frame in read_video(tmp_path / "out/received.y4m")]
    assert shown == [flat(picture) for picture in trial(**values).without_loss()]
    report = report_in(tmp_path / "out")
    assert report["scenario"]["receiver"]["delay_ms"] == pytest.approx(really_ms, abs=34)
    assert ("Give both ends" in " ".join(report["warnings"])) == (receivers_ms == 300)


def test_the_look_ahead_adds_nothing_to_the_time_from_capture_to_display():
    delays = glass_to_glass.measure({"sender.codec": "av1"}, delay_ms=1000, seconds=3)
    expected_ms = 1000 + glass_to_glass.LINK_MS
    assert delays.median_ms == pytest.approx(expected_ms, abs=50)
    assert delays.first_second_ms == pytest.approx(delays.median_ms, abs=17)
