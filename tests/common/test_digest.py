import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from PIL import Image

from framemend import scenarios
from framemend.common.fec.reed_solomon import complete
from framemend.runs.drive.trial import Trial
from support import decibels


def times(a, b):
    """Schoolbook multiplication in GF(65536)."""
    product = 0
    for bit in range(16):
        product ^= a * (b >> bit & 1)
        a = a << 1 ^ 0x1100B * (a >> 15)
    return product


@given(st.lists(st.integers(0, 65535), min_size=1, max_size=8), st.randoms())
def test_any_k_points_give_back_the_polynomial(coefficients, random):
    def value(x):
        total = 0
        for coefficient in coefficients:
            total = times(total, x) ^ coefficient
        return total

    known, wanted = np.split(np.array(random.sample(range(4096), 12)), [len(coefficients)])
    rows = np.array([[value(int(x))] for x in known], np.uint16)
    assert complete(rows, known, wanted).ravel().tolist() == [value(int(x)) for x in wanted]


def sent(path, **keys):
    values = {"source.path": path, "scheme": "digest", "digest.expected_loss": 0.2}
    return Trial(scenarios.load(None, values | {k.replace("__", "."): v for k, v in keys.items()}))


@pytest.mark.parametrize(
    ("path", "size"), [("camera", "256x256"), ("rabbit", "201x133"), ("carphone", "175x143")]
)
def test_it_beats_interpolation_up_to_its_cliff_and_equals_it_beyond(path, size):
    trial = sent(path, source__size=size, source__frames=2, sender__block=8)
    assert decibels(trial.source[0].y, trial.without_loss()[0].y) > 50
    ignoring = {"receiver.use_mark": False}
    for model in ("count", "region"):
        near, far = ({"channel.model": model, "channel.loss": loss} for loss in (0.25, 0.5))
        assert trial.psnr(near) > trial.psnr(near | ignoring) + 4
        assert trial.psnr(far) == trial.psnr(far | ignoring)


def test_blocks_with_bit_errors_are_erasures():
    trial, noisy = sent("camera", source__size="256x256"), {"channel.ber": 1e-4}
    (shown,) = trial.send(noisy)
    assert (shown.intact, shown.reading.error_rate, shown.mark_used) == (False, 0, True)


def test_a_wrong_key_is_noticed_and_ignored():
    trial, lossy = sent("camera", source__size="128x128"), {"channel.loss": 0.1}
    (shown,) = trial.send(lossy | {"mark.key": "other"})
    assert (shown.reading.error_rate, shown.mark_used) == (0.5, False)


def test_the_code_rate_follows_the_channel():
    def at_40_percent(loss):
        keys = {"source__size": "256x256", "digest__expected_loss": None, "channel__loss": loss}
        (shown,) = sent("camera", **keys).send({"channel.model": "count", "channel.loss": 0.4})
        return shown.mark_used

    assert (at_40_percent(0.1), at_40_percent(0.4)) == (False, True)


@pytest.mark.parametrize("grey", [0, 128, 255])
def test_flat_and_saturated_pictures_work(tmp_path, grey):
    Image.new("L", (99, 97), grey).save(tmp_path / "a.png")
    (shown,) = sent(tmp_path / "a.png").send({"channel.blocks": 4})
    assert shown.reading.error_rate == 0
    assert np.abs(shown.picture.y.astype(int) - grey).max() <= 1


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"source__size": "5x40"}, "larger picture than 5x40"),
        ({"sender__codec": "h264"}, "no compression"),
    ],
)
def test_what_cannot_work_is_refused(keys, cause):
    with pytest.raises(scenarios.BadInput, match=cause):
        sent("camera", **keys)
