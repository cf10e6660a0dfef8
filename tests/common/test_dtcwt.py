import numpy as np
import pytest
import pywt

from framemend.common.marks.qim import dtcwt


def noise(shape):
    return np.random.default_rng(1).uniform(0, 255, shape).astype(np.float32)


@pytest.mark.parametrize(
    ("shape", "levels"), [((2, 6), 1), ((4, 4), 2), ((44, 60), 2), ((32, 80), 4)]
)
def test_it_reconstructs_perfectly_from_four_times_the_numbers(shape, levels):
    image = noise(shape)
    pyramid = dtcwt.forward(image, levels)
    assert np.abs(dtcwt.inverse(pyramid) - image).max() < 1e-3
    assert pyramid.lowpass.size + sum(2 * h.size for h in pyramid.highpasses) == 4 * image.size


def test_a_side_that_cannot_be_halved_often_enough_is_refused():
    with pytest.raises(ValueError, match="do not fit"):
        dtcwt.forward(noise((16, 18)), 2)


@pytest.mark.parametrize("level", [2, 3])
def test_a_moving_edge_keeps_its_energy_where_the_plain_dwt_does_not(level):
    dual, plain = [], []
    for shift in range(8):
        image = np.zeros((128, 128), np.float32)
        image[:, 32 + shift : 96 + shift] = 1
        dual.append(np.sum(np.abs(dtcwt.forward(image, level).highpasses[-1]) ** 2))
        plain.append(np.sum(np.square(pywt.wavedec2(image, "db7", "periodization", level)[1])))
    assert np.ptp(dual) / np.mean(dual) < 0.3  # most of which is the short first filter's aliasing
    assert np.ptp(plain) / np.mean(plain) > 1


@pytest.mark.parametrize("level", [1, 2, 3])
@pytest.mark.parametrize("degrees", [15, 45, 75, -75, -45, -15])
def test_stripes_excite_the_subband_of_their_orientation(level, degrees):
    down, right = np.mgrid[:96, :96]
    angle = np.radians(degrees)
    across = right * np.sin(angle) + down * np.cos(angle)
    frequency = (3.6 if abs(degrees) == 45 else 2.8) * np.pi / 2 ** (level + 1)
    subbands = dtcwt.forward(np.cos(frequency * across), level).highpasses[-1]
    energies = np.sum(np.abs(subbands[:, 2:-2, 2:-2]) ** 2, axis=(1, 2))
    assert dtcwt.ORIENTATIONS[energies.argmax()] == degrees
    assert energies.max() > 2 * energies[5 - energies.argmax()]  # its mirror image


def test_the_short_cuts_for_level_one_are_the_whole_transform():
    image, change = noise((24, 32)), noise((6, 12, 16))
    assert np.array_equal(dtcwt.finest_real(image), dtcwt.forward(image).highpasses[0].real)
    pyramid = dtcwt.forward(np.zeros_like(image))
    pyramid.highpasses[0][:] = change
    assert np.allclose(dtcwt.from_finest_real(change), dtcwt.inverse(pyramid), atol=1e-3)
