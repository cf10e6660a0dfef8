from fractions import Fraction

import pytest

from framemend.common.picture import Picture, VideoFormat
from framemend.runs.drive import y4m
from framemend.runs.drive.picture_file import PictureFile
from support import frame_bytes, read_video


@pytest.mark.parametrize("fps", [30, 1000], ids=["at once", "on a thread"])
def test_every_picture_is_there_in_order_once_it_is_closed(tmp_path, fps):
    video, path = VideoFormat(320, 240, Fraction(fps), 1), tmp_path / "pictures.y4m"
    file = PictureFile(path)
    file.begin(video)
    for level in range(60):
        file.append(Picture.flat(320, 240, luma=level))
    file.close()
    assert [frame_bytes(frame)[0] for frame in read_video(path)] == [*range(60)]

    path.write_bytes(path.read_bytes()[:-1])
    assert y4m.count(path, video) == 59
