import json

import numpy as np
import pytest
from PIL import Image

from framemend import scenarios
from framemend.common.picture import Picture
from framemend.runs.drive.offline import still_as_sent
from framemend.runs.drive.trial import Trial
from support import command, decibels, flat, sets


def noise(*shape):
    return np.random.default_rng(1).integers(0, 256, shape, np.uint8)


def run(tmp_path, image, **keys):
    image.save(tmp_path / "in.png")
    values = {key.replace("__", "."): value for key, value in keys.items()}
    scenario = scenarios.load(None, values | {"source.path": tmp_path / "in.png"})
    report = scenarios.run(scenario, out=tmp_path / "out", offline=True, lossless=True).report
    received, reference = (
        np.array(Image.open(tmp_path / f"out/{n}.png")) for n in ("received", "reference")
    )
    return report, received, reference


@pytest.mark.parametrize("scheme", ["plain", "ecsi"])
def test_colour_blocks_that_need_large_packets_cross_and_a_lone_receiver_takes_them(
    tmp_path, scheme
):
    Image.fromarray(noise(128, 128, 3)).save(tmp_path / "in.png")
    keys = {"source.path": tmp_path / "in.png", "scheme": scheme, "sender.block": 32}
    refused = command("run", "--offline", *sets(keys), "--out", tmp_path / "small")
    assert (refused.returncode, "sender.packet_bytes is too small" in refused.stderr) == (2, True)
    keys["sender.packet_bytes"] = 3200
    assert (
        command("run", "--offline", "--pcap", *sets(keys), "--out", tmp_path / "a").returncode == 0
    )
    words = "--pcap", tmp_path / "a/capture.pcap", "--lossless", "--out", tmp_path / "b"
    assert command("receive", *words).returncode == 0
    assert np.array_equal(Image.open(tmp_path / "b/received.png"), noise(128, 128, 3))


@pytest.mark.parametrize("scheme", ["plain", "ecdh", "edge", "auto"])
def test_the_sheets_picture_as_sent_is_what_a_perfect_link_shows(scheme):
    keys = {"source.path": "rabbit", "source.size": "150x130", "scheme": scheme}
    sent = Trial(scenarios.load(None, keys))
    assert flat(still_as_sent(sent.stream)) == flat(sent.without_loss()[0])


def test_luma_is_pillows():
    colours = noise(150, 70, 3)
    assert np.array_equal(Picture.from_array(colours).y, Image.fromarray(colours).convert("L"))


@pytest.mark.parametrize("shape", [(1, 1), (37, 53), (37, 53, 3), (64, 2, 3)])
@pytest.mark.parametrize("block", [8, 16])
def test_a_still_crosses_a_clean_channel_unchanged(tmp_path, shape, block):
    report, received, reference = run(tmp_path, Image.fromarray(noise(*shape)), sender__block=block)
    assert np.array_equal(received, noise(*shape))
    assert np.array_equal(reference, received)
    assert (report["frames"], report["psnr_y_mean"], report["late_frames"]) == (1, 100, 0)


@pytest.mark.parametrize("model", ["count", "region"])
@pytest.mark.parametrize("count", [0, 1, 17, 96])
def test_exactly_the_stated_blocks_are_lost(tmp_path, model, count):
    from scipy import ndimage

    image = Image.fromarray(noise(64, 96))
    report, received, reference = run(
        tmp_path, image, sender__block=8, channel__blocks=count, channel__model=model
    )
    lost = (received != reference).reshape(8, 8, 12, 8).any(axis=(1, 3))
    assert lost.sum() == report["packets"]["dropped_loss"] == count
    if count == 17:
        assert (ndimage.label(lost)[1] == 1) == (model == "region")


def test_colour_is_scored_on_pillows_luma(tmp_path):
    report, *pictures = run(tmp_path, Image.fromarray(noise(48, 48, 3)), channel__blocks=2)
    lumas = [np.array(Image.fromarray(picture).convert("L")) for picture in pictures]
    assert report["psnr_y_mean"] == pytest.approx(decibels(*lumas))


def test_sixteen_bits_and_transparency(tmp_path):
    (tmp_path / "a").mkdir()
    _, deep, _ = run(tmp_path / "a", Image.fromarray(np.full((8, 8), 257 * 200, np.uint16)))
    _, clear, _ = run(tmp_path, Image.new("RGBA", (8, 8), (200, 100, 0, 128)))
    assert (deep[0, 0], clear[0, 0].tolist()) == (200, [100, 50, 0])


def test_a_still_can_go_through_h264(tmp_path):
    image = Image.linear_gradient("L").resize((61, 47))
    report, received, _ = run(tmp_path, image, sender__codec="h264")
    assert decibels(np.array(image), received[..., 1]) > 40
    assert report["frames"] == 1


@pytest.mark.slow
def test_over_sockets_a_still_gives_the_offline_picture_and_a_sheet(tmp_path):
    values = {"source.path": "rabbit", "source.size": "256x256", "scheme": "digest"}
    values |= {"channel.loss": "10%", "receiver.delay_ms": 1000}
    for name, flags in (("live", []), ("virtual", ["--offline"])):
        assert (
            command("run", "--lossless", "--out", tmp_path / name, *flags, *sets(values)).returncode
            == 0
        )
    assert (tmp_path / "live/received.png").read_bytes() == (
        tmp_path / "virtual/received.png"
    ).read_bytes()
    assert json.loads((tmp_path / "live/report.json").read_text())["mark"]["gain_db"] > 3
    assert Image.open(tmp_path / "live/sheet.png").width > 5 * 256
