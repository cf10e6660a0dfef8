"""A picture in a given number of bytes, by JPEG 2000, which can be told its size."""

import io
import zlib

import numpy as np
from PIL import Image

from ...picture import Picture, VideoFormat

MIN_BYTES = 256
_HEADER_BYTES = 8  # length and CRC-32


def pack(picture: Picture, size: int) -> bytes:
    """Compress a picture to exactly `size` bytes. If not even the coarsest copy fits, they hold no
    picture."""
    image = Image.fromarray(_as_one_array(picture))
    raw_bytes, target = image.width * image.height * len(image.getbands()), size - _HEADER_BYTES
    aim = target
    while aim > 0:
        file = io.BytesIO()
        options = {"irreversible": True, "mct": int(image.mode == "RGB"), "no_jp2": True}
        image.save(file, "JPEG2000", quality_layers=[max(raw_bytes / aim, 1.01)], **options)
        if len(data := file.getvalue()) <= target:
            return (len(data).to_bytes(4) + zlib.crc32(data).to_bytes(4) + data).ljust(size, b"\0")
        aim -= len(data) - target + 16
    return bytes(size)


def unpack(packed: bytes, video: VideoFormat) -> Picture | None:
    """Decompress a digest, or return None if the bytes are not one of such a picture."""
    data = packed[_HEADER_BYTES:][: int.from_bytes(packed[:4])]
    if zlib.crc32(data) != int.from_bytes(packed[4:_HEADER_BYTES]):
        return None
    picture = Picture.flat(video.width, video.height, video.layout)
    shape = _as_one_array(picture).shape
    try:
        with Image.open(io.BytesIO(data), formats=["JPEG2000"]) as image:
            if (image.height, image.width) != shape[:2]:
                return None
            array = np.asarray(image.convert("RGB" if video.layout == "rgb" else "L"))
    except (OSError, ValueError, Image.DecompressionBombError):
        return None
    if video.layout != "yuv420":
        return Picture.from_array(array)
    y, cb, cr = picture.planes
    y[:] = array[: video.height, : video.width]
    cb[:], cr[:] = np.hsplit(array[video.height :], 2)
    return picture


def _as_one_array(picture: Picture) -> np.ndarray:
    """Return a picture as one array. 4:2:0 becomes one grey picture: the luma above the two chroma
    planes."""
    if picture.layout != "yuv420":
        return picture.to_array()
    y, cb, cr = picture.planes
    return np.vstack([np.pad(y, ((0, 0), (0, y.shape[1] % 2)), "edge"), np.hstack([cb, cr])])
