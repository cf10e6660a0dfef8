"""Pictures for a browser."""

import cv2
import numpy as np

from ..common.picture import Picture

_QUALITY = 90


def jpeg(picture: Picture) -> bytes:
    if picture.layout == "yuv420":
        height, width = (side + side % 2 for side in picture.y.shape)
        stacked = np.concatenate([plane.ravel() for plane in picture.padded(width, height).planes])
        pixels = cv2.cvtColor(stacked.reshape(-1, width), cv2.COLOR_YUV2BGR_I420)
    else:
        pixels = np.dstack(picture.planes[::-1])
    return cv2.imencode(".jpg", pixels, [cv2.IMWRITE_JPEG_QUALITY, _QUALITY])[1].tobytes()
