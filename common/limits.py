"""The largest picture."""

from .errors import BadInput

MAX_SIDE = 8192
MAX_PIXELS = 8192 * 4320


def too_large(width: int, height: int) -> bool:
    return max(width, height) > MAX_SIDE or width * height > MAX_PIXELS


def check_size(width: int, height: int, name: str) -> None:
    if too_large(width, height):
        limit = f"{MAX_SIDE} pixels a side and {MAX_PIXELS // 10**6} million in all"
        raise BadInput(f"{name}: {width}x{height} is over the limit of {limit}; set source.size")
