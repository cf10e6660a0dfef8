"""The schedulers, by name. A scheduler picks the links for each packet as it leaves the queue."""

from .....common.table import Table
from .base import MakeScheduler

SCHEDULERS: Table[MakeScheduler] = Table(
    "sender.scheduler",
    __name__,
    {
        "soonest": ("soonest:Soonest", "auto's: the link on which it is predicted to arrive first"),
        "window": ("window:Window", "A model of srtla: the link with the emptiest window"),
        "alternate": ("fixed:Alternate", "Each link in turn"),
        "duplicate": ("fixed:Duplicate", "Every link, so the picture gets that part of the budget"),
        "descriptions": ("fixed:ByDescription", "Each of two descriptions has a link of its own"),
        "first": ("fixed:ByDescription", "The first link alone"),
    },
    pluggable=True,
)
