"""Pictures side by side with captions, as a PNG file."""

import zlib
from collections.abc import Sequence
from pathlib import Path

from PIL import Image, ImageDraw, ImageFont

from ..common.picture import Picture

_MIN_SIDE, _MAX_SIDE = 256, 768
_GAP = 6

Row = Sequence[tuple[str, Picture | None]]


def write(path: Path, rows: Sequence[Row]) -> None:
    """Write rows of captioned pictures as a PNG file. Each gets the size of the first, within
    limits, and None leaves a blank."""
    height, width = next(picture for _, picture in rows[0] if picture).planes[0].shape
    longer = max(width, height)
    scale = min(-(-_MIN_SIDE // longer), _MAX_SIDE / longer)
    size = max(1, round(width * scale)), max(1, round(height * scale))
    font_size = max(16, size[0] // 18)  # a wide sheet is shrunk to fit a page
    caption_height = font_size + 10
    step_x, step_y = max(size[0], _MIN_SIDE) + _GAP, size[1] + caption_height + _GAP
    sheet = Image.new(
        "RGB", (max(map(len, rows)) * step_x - _GAP, len(rows) * step_y - _GAP), "white"
    )
    draw, font = ImageDraw.Draw(sheet), ImageFont.load_default(font_size)
    for top, row in enumerate(rows):
        for left, (caption, picture) in enumerate(row):
            x, y = left * step_x, top * step_y
            draw.text((x + 4, y + 4), caption, "black", font)
            if picture:
                image = Image.fromarray(picture.to_array())
                method = Image.Resampling.NEAREST if image.width <= size[0] else None
                sheet.paste(image.resize(size, method), (x, y + caption_height))
    sheet.save(path, compress_type=zlib.Z_RLE)  # a quarter of the time, for 1 % more bytes
