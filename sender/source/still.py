"""Still images, read by Pillow: upright, opaque, and 8-bit grey or RGB."""

import warnings
from pathlib import Path

import numpy as np
from pi_heif import register_heif_opener
from PIL import Image, ImageOps

from ...common.errors import BadInput
from ...common.limits import MAX_SIDE, check_size
from ...common.picture import Picture, to_bytes

_FORMATS = ("PNG", "JPEG", "TIFF", "BMP", "PPM", "WEBP", "GIF", "JPEG2000", "AVIF", "HEIF")


def open_still(path: Path, name: str) -> Image.Image | None:
    """Read an image and turn it upright. Return None if the file is no image, or a moving one."""
    Image.init()
    register_heif_opener()  # FFmpeg would give a phone's photo as its tiles
    try:
        with warnings.catch_warnings(action="ignore"):
            image = Image.open(path, formats=[kind for kind in _FORMATS if kind in Image.OPEN])
    except Image.DecompressionBombError:
        raise BadInput(f"{name}: is too large; the limit is {MAX_SIDE}x4320") from None
    except OSError:
        return None
    with image:
        # A camera's JPEG or a TIFF may hold further pictures, such as previews.
        if image.format in ("PNG", "GIF", "WEBP", "AVIF") and getattr(image, "n_frames", 1) > 1:
            return None
        try:
            return ImageOps.exif_transpose(image)
        except (OSError, SyntaxError, ValueError, EOFError, RuntimeError) as error:
            raise BadInput(f"{name}: the image is damaged: {error}") from None


def to_picture(image: Image.Image, size: tuple[int, int] | None, name: str) -> Picture:
    width, height = size or image.size
    check_size(width, height, name)
    if image.mode.startswith("I"):
        image = Image.fromarray(to_bytes(np.asarray(image) / 257))
    if image.has_transparency_data:
        image = Image.alpha_composite(Image.new("RGBA", image.size, "black"), image.convert("RGBA"))
    array = np.asarray(image.convert("RGB").resize((width, height), Image.Resampling.BICUBIC))
    is_grey = all(np.array_equal(array[..., 0], array[..., other]) for other in (1, 2))
    return Picture.from_array(array[..., 0] if is_grey else array)
