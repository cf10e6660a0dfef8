from functools import cache

import numpy as np
import pytest
import pywt
from scipy import ndimage

from framemend.common.picture import Picture
from framemend.receiver.conceal.bilinear import fill
from framemend.receiver.conceal.motion import INTERPOLATORS
from framemend.receiver.conceal.motion.overlap import Field
from framemend.receiver.conceal.motion.simd import window_difference
from framemend.receiver.conceal.motion.subpixel import half_pixel_planes
from framemend.receiver.conceal.multihypothesis import interpolation_weight
from support import decibels, flat, play, trial


def test_bilinear_restores_a_plane():
    y, x = np.mgrid[:48, :48]
    ramp, holes = (2 * x + 3 * y).astype(np.uint8), np.zeros((48, 48), bool)
    holes[16:32, 16:32] = True
    assert np.array_equal(fill(np.where(holes, 0, ramp).astype(np.uint8), holes, ramp * 0), ramp)


def test_copy_takes_the_previous_frames_blocks():
    shown = play(trial(scheme="copy", sender__packet_bytes=300), lambda f, i: (f, i) != (5, 0))
    assert 0 < shown[5].lost_share < 1
    assert np.array_equal(shown[5].picture.y[:16, :16], shown[4].picture.y[:16, :16])
    assert not np.array_equal(shown[5].picture.y, shown[4].picture.y)


@pytest.mark.parametrize("name", INTERPOLATORS.summaries())
def test_an_interpolator_follows_a_pan(name):
    scene = ndimage.gaussian_filter(pywt.data.ascent(), 1)

    def view(step):
        y = scene[100 + 4 * step :, 100 - 6 * step :][:192, :256]
        return Picture((y.copy(), y[::2, ::2].copy(), y[::2, ::2].copy()))

    made = INTERPOLATORS[name](view(-1), view(1)).picture
    for plane, true in zip(made.planes, view(0).planes, strict=True):
        assert decibels(true[16:-16, 16:-16], plane[16:-16, 16:-16]) > 35


@pytest.mark.parametrize("name", INTERPOLATORS.summaries())
@pytest.mark.parametrize("size", [(16, 16), (1024, 16), (16, 512)])
def test_an_interpolator_takes_any_shape(name, size):
    made = INTERPOLATORS[name](Picture.flat(*size, luma=10), Picture.flat(*size, luma=30))
    assert flat(made.picture) == flat(Picture.flat(*size, luma=20))


def test_the_vector_code_agrees_with_numpy():
    import numba

    a, b = np.random.default_rng(1).integers(0, 256, (2, 40, 50), np.uint8)
    ours = numba.njit(lambda a, b: window_difference(a, 0, 51, b, 7, 100, 50))(a, b)
    first = (a[:16, :16].astype(int) + a[1:17, 1:17] + 1) // 2
    second = (b[:16, 7:23].astype(int) + b[2:18, :16] + 1) // 2
    assert ours == np.abs(first - second).sum()


def test_the_adaptive_weights_are_the_lmmse_ones():
    """Eqs. 2, 3 and 9 of Ma et al., step by step, against the closed form of eq. 13."""
    reconstructed = 1.0
    for k in range(1, 8):
        decoded = reconstructed / 1.2
        assert interpolation_weight(k) == pytest.approx(decoded / (decoded + 1))
        reconstructed = decoded / (decoded + 1)


def test_blending_speeds_the_recovery_and_outlasts_itself():
    sent = trial(scheme="mdc-dd", sender__packet_bytes=65000, sender__qp=22)
    clean = play(sent)

    def recovery(**values):
        runs = [(n, play(sent, lambda frame, _, n=n: frame != n, **values)) for n in (5, 10, 17)]
        # Eight of the description's frames later the blending is over, so a gain is closed-loop.
        return np.mean(
            [decibels(clean[n + 16].picture.y, run[n + 16].picture.y) for n, run in runs]
        )

    direct = recovery()
    assert recovery(scheme="mdc-amhc") > direct + 0.5
    assert recovery(scheme="mdc-cmhc") > direct + 0.5
    assert recovery(scheme="mdc-amhc", receiver__blend_frames=0) == direct


def test_blending_leaves_alone_what_a_lost_slice_never_reached():
    sent = trial(scheme="mdc-amhc", sender__packet_bytes=200, sender__qp=20)
    clean, damaged = play(sent), play(sent, lambda frame, index: (frame, index) != (6, 0))
    assert not np.array_equal(clean[8].picture.y[:32], damaged[8].picture.y[:32])
    assert np.array_equal(clean[8].picture.y[96:], damaged[8].picture.y[96:])


@cache
def cut(scheme):
    """A marked clip whose frame 30 is the first of a new scene."""
    return trial(scheme=scheme, source__path="bikes", source__frames=33, sender__qp=24)


@pytest.mark.parametrize("scaling", ["global", "local", "fused"])
def test_the_neighbours_marker_restores_a_frame_lost_at_a_cut(scaling):
    sent = cut("mdc-ecdh")

    def quality(**values):
        return decibels(sent.source[30].y, play(sent, lambda f, _: f != 30, **values)[30].picture.y)

    assert quality(receiver__fill=scaling) > quality(receiver__use_mark=False) + 6
    assert quality(receiver__fill=scaling, mark__key="x") == quality(receiver__use_mark=False)


def test_a_frames_own_marker_restores_its_lost_slices():
    sent = cut("ecdh")

    def quality(**values):
        shown = play(
            sent, lambda frame, index: frame != 29 and (frame != 30 or index != 3), **values
        )
        return decibels(sent.source[30].y, shown[30].picture.y)

    assert quality(receiver__fill="local") != quality(receiver__fill="global")
    assert quality() > quality(receiver__use_mark=False)


@pytest.mark.parametrize("cell", [8, 16])
def test_overlapped_compensation_is_the_weighted_mean_of_shifted_pictures(cell):
    random = np.random.default_rng(cell)
    pictures = random.integers(0, 256, (2, 48, 64), np.uint8)
    grid = 48 // cell + 1, 64 // cell + 1
    moves = random.integers(-3, 4, (2, *grid, 2), np.int32)
    moves[:, :2, :2] = 2  # a cell whose corners agree
    costs = random.integers(0, 3000, grid, np.int32)
    field = Field(4 * moves[0], 4 * moves[1], costs, cell)
    made = field.plane(tuple(map(half_pixel_planes, pictures)), pictures[0])

    y, x = np.mgrid[:48, :64] + 0.5
    total, weight = np.zeros((2, 48, 64))
    for row, column in np.ndindex(grid):
        away = np.clip([y / cell - row, x / cell - column], -1, 1)
        share = np.prod(np.cos(away * np.pi / 2) ** 2, axis=0) / (costs[row, column] + 400)
        for picture, move in zip(pictures, moves[:, row, column], strict=True):
            total += share * ndimage.shift(picture, -move[::-1], order=0, mode="nearest")
            weight += share
    assert np.abs(made - total / weight).max() < 0.501


def test_a_large_picture_is_interpolated_where_it_is_wanted():
    scene = ndimage.zoom(ndimage.gaussian_filter(pywt.data.ascent(), 1), 2, order=1)

    def view(step):
        y = scene[100 + 8 * step :, 100 - 12 * step :][:400, :640]
        return Picture((y.copy(), y[::2, ::2].copy(), y[::2, ::2].copy()))

    wanted = np.isin(np.arange(25), [10, 11])
    made = INTERPOLATORS["obmc"](view(-1), view(1), wanted).picture
    assert decibels(view(0).y[160:192, 32:-32], made.y[160:192, 32:-32]) > 40
    assert decibels(view(0).planes[1][80:96, 16:-16], made.planes[1][80:96, 16:-16]) > 40
