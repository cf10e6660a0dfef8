"""Leaving out frames that are coded already. Only one that no other depends on can go."""

from ..interface import Request


def has_no_room(request: Request, size: int, peak_room: float) -> bool:
    """Whether a frame of these bytes could not leave in time, for the link or the peak rate."""
    if size > peak_room:
        return True
    if (limit := request.limit) is None:
        return False
    return not limit.frame_bytes or (limit.room_bytes is not None and size > limit.room_bytes)
