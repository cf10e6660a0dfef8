"""Pictures for a browser, and between the demo's processes."""

import cv2
import numpy as np

from ..common.picture import Picture, VideoFormat

_QUALITY = 90  # of JPEG. Less adds artefacts of its own; more sends more to the page


def jpeg(picture: Picture) -> bytes:
    if picture.layout == "yuv420":
        height, width = (size + size % 2 for size in picture.y.shape)
        stacked = np.concatenate([plane.ravel() for plane in picture.padded(width, height).planes])
        pixels = cv2.cvtColor(stacked.reshape(-1, width), cv2.COLOR_YUV2BGR_I420)
    else:
        pixels = np.dstack(picture.planes[::-1])
    return cv2.imencode(".jpg", pixels, [cv2.IMWRITE_JPEG_QUALITY, _QUALITY])[1].tobytes()


def packed(picture: Picture) -> list[bytes]:
    return [plane.tobytes() for plane in picture.planes]


def unpacked(planes: list[bytes], video: VideoFormat) -> Picture:
    luma, *chroma = (np.frombuffer(data, np.uint8) for data in planes)
    rows = (video.height + 1) // 2
    return Picture((luma.reshape(video.height, -1), *(each.reshape(rows, -1) for each in chroma)))
