import sys
from fractions import Fraction
from random import Random

import pytest

from framemend.common.picture import Picture, VideoFormat
from framemend.runs.drive import uncached, y4m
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


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux writes past its cache")
@pytest.mark.parametrize("bypass", ["always", "in turns", "refused"])
def test_what_is_written_past_the_cache_is_read_back_the_same(tmp_path, monkeypatch, bypass):
    if bypass == "refused":
        monkeypatch.setattr(uncached, "_BLOCK_BYTES", 1001)  # which no disk takes
    random = Random(1)
    parts = [random.randbytes(size) for size in (6, 4090, 0, 5000, 9_000_001, 4096, 17)]
    with (path := tmp_path / "file").open("wb") as file:
        writer = uncached.UncachedWriter(file)
        for number, part in enumerate(parts):
            writer.write([b"FRAME\n", part], in_haste=bypass == "in turns" and number % 2 == 1)
        writer.finish()
    assert path.read_bytes() == b"".join(b"FRAME\n" + part for part in parts)
