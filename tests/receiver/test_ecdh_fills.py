from functools import cache

import numpy as np
import pytest
from PIL import Image

from framemend import scenarios
from framemend.runs.drive.trial import Trial
from support import decibels, flat, play, trial

LOSS = {"channel.model": "count", "channel.loss": 0.15}


@cache
def still(scheme, path="camera", size="256x256", **values):
    keys = {key.replace("__", "."): value for key, value in values.items()}
    return Trial(
        scenarios.load(None, {"scheme": scheme, "source.path": path, "source.size": size} | keys)
    )


def shown(sent, **values):
    return next(sent.send(LOSS | {key.replace("__", "."): v for key, v in values.items()})).picture


def quality(sent, **values):
    original = sent.source[0].to_array()
    return np.mean([decibels(original, shown(sent, seed=s, **values).to_array()) for s in (1, 2)])


@pytest.mark.parametrize("path", ["camera", "rabbit"])
@pytest.mark.parametrize("scheme", ["ecdh", "ecsi"])
def test_the_marker_beats_interpolation(scheme, path):
    assert quality(still(scheme, path)) > quality(still("bilinear", path)) + 0.3


def test_the_fills_rank_as_expected_and_the_printed_form_comes_last():
    sent = still("ecdh")
    poisson, local = quality(sent), quality(sent, receiver__fill="local")
    printed = quality(still("ecdh", ecdh__form="printed"))
    assert (
        poisson
        > local
        > printed
        > quality(sent, receiver__use_mark=False, receiver__conceal="copy")
    )


@pytest.mark.parametrize("fill", ["poisson", "fused", "global", "local"])
@pytest.mark.parametrize("path", ["camera", "rabbit"])
def test_with_a_wrong_key_a_still_is_interpolated(path, fill):
    sent = still("ecdh", path)
    smooth = shown(sent, receiver__use_mark=False, receiver__conceal="bilinear")
    assert flat(shown(sent, receiver__fill=fill, mark__key="x")) == flat(smooth)


@pytest.mark.parametrize("colour", ["ycbcr", "rgb"])
def test_a_colour_that_is_lost_whole_comes_back(tmp_path, colour):
    array = np.full((128, 128, 3), 110, np.uint8)
    array[48:80, 48:80] = 200, 60, 60
    Image.fromarray(array).save(tmp_path / "patch.png")
    sent = still("ecdh", tmp_path / "patch.png", "128x128", ecdh__colour=colour)
    (mended,) = play(sent, lambda _, index: not (3 <= index // 8 <= 4 and 3 <= index % 8 <= 4))
    centre = mended.picture.to_array()[56:72, 56:72].mean(axis=(0, 1))
    assert np.abs(centre - [200, 60, 60]).sum() < np.abs(110 - np.array([200, 60, 60])).sum() / 3


@pytest.mark.parametrize(
    ("scheme", "size"),
    [("ecdh", "161x129"), ("ecsi", "161x129"), ("ecsi", "2x2"), ("ecsi", "40x3")],
)
def test_odd_sizes_and_any_loss_give_a_picture_with_the_intact_blocks_untouched(scheme, size):
    sent = still(scheme, "rabbit", size)
    clean = sent.without_loss()[0].to_array()
    for loss in (0.3, 1):
        for fill in ("poisson", "fused", "local"):
            (mended,) = sent.send({"channel.loss": loss, "receiver.fill": fill})
            came = ~mended.lost.repeat(16, 0).repeat(16, 1)[: clean.shape[0], : clean.shape[1]]
            assert mended.picture.to_array().shape == clean.shape
            assert np.array_equal(mended.picture.to_array()[came], clean[came])
            assert loss < 1 or not came.any()


def test_side_packets_fit_the_limit():
    sent = trial(scheme="ecsi", source__size="352x288", source__frames=2, sender__packet_bytes=200)
    assert max(len(d) for frame in sent.frames for d in frame.datagrams) <= 200
    assert all(each.reading.error_rate == 0 for each in play(sent))


def test_only_key_frames_are_marked_if_asked():
    sent = trial(scheme="ecdh", source__frames=8, sender__gop=4, mark__frames="key")
    readings = {each.frame: each.reading for each in play(sent) if each.reading}
    assert list(readings) == [0, 4]
    assert all(reading.error_rate < 0.05 for reading in readings.values())


def test_the_frame_before_restores_a_frame_lost_at_a_cut():
    keys = {"source__path": "bikes", "source__size": "320x136", "source__frames": 31}
    sent = trial(scheme="ecdh", sender__qp=22, mark__every=29, mark__carries="next", **keys)

    def at_the_cut(**values):
        return decibels(sent.source[30].y, play(sent, lambda f, _: f != 30, **values)[30].picture.y)

    assert at_the_cut() > at_the_cut(receiver__use_mark=False) + 6
