import numpy as np
import pytest

from framemend.common.picture import Picture


@pytest.mark.parametrize(("width", "is_shared"), [(32, True), (31, False)])
def test_a_frame_has_the_pixels_of_a_cropped_picture(width, is_shared):
    random = np.random.default_rng(1)
    shapes = (48, 64), (24, 32), (24, 32)
    whole = Picture(tuple(random.integers(256, size=shape, dtype=np.uint8) for shape in shapes))
    picture = whole.cropped(width, 16)
    seen = Picture.view(picture.as_frame())
    assert all(map(np.array_equal, seen.planes, picture.planes))
    assert np.shares_memory(seen.y, whole.y) == is_shared
