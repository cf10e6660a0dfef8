import numpy as np
import pytest
import pywt
from scipy import sparse
from scipy.sparse.linalg import spsolve

from framemend.receiver.conceal.membrane import membrane

SCENE = pywt.data.camera()[100:228, 150:310].astype(np.float32)


def exact(values, holes):
    def path(count):
        steps = sparse.eye(count - 1, count, 1) - sparse.eye(count - 1, count)
        return steps.T @ steps

    laplacian = sparse.kronsum(path(values.shape[1]), path(values.shape[0]), "csr")
    inside, solved = holes.ravel(), values.astype(float).ravel()
    pull = laplacian[inside][:, ~inside] @ solved[~inside]
    solved[inside] = spsolve(laplacian[inside][:, inside].tocsc(), -pull)
    return solved.reshape(values.shape)


def scattered(side, share):
    blocks = np.random.default_rng(1).random((128 // side, 160 // side)) < share
    return blocks.repeat(side, 0).repeat(side, 1)


@pytest.mark.parametrize(
    "holes",
    [
        scattered(1, 0.5),
        scattered(8, 0.15),
        scattered(16, 0.5),
        np.pad(np.ones((70, 91), bool), ((21, 37), (33, 36))),
    ],
)
def test_it_is_within_two_grey_levels_of_a_direct_solve(holes):
    filled = membrane(np.where(holes, np.nan, SCENE), holes)
    assert filled.dtype == np.float32
    assert np.array_equal(filled[~holes], SCENE[~holes])
    assert np.abs(filled - exact(SCENE, holes))[holes].mean() < 2


@pytest.mark.parametrize("shape", [(1, 1), (1, 9), (7, 1), (33, 47)])
def test_one_intact_pixel_fills_any_shape_and_none_gives_zeros(shape):
    values, holes = np.full(shape, 7, np.float32), np.ones(shape, bool)
    assert not membrane(values, holes).any()
    holes[-1, -1] = False
    assert np.allclose(membrane(values * ~holes, holes), 7)
