"""The congestion controllers, by name."""

from collections.abc import Callable

from ....common.table import Table
from .base import Controller, Terms

CONTROLLERS: Table[Callable[[Terms], Controller]] = Table(
    "sender.congestion",
    __name__,
    {
        "gcc": ("gcc.controller:Gcc", "Google Congestion Control, as in libwebrtc"),
        "drain": ("drain:Drain", "Sizes each frame to what the link can carry in time, as in auto"),
    },
    pluggable=True,
)
