"""The schedulers, by name. A scheduler picks the links for each packet as it leaves the queue."""

from .....common.table import Table
from .base import MakeScheduler

SCHEDULERS: Table[MakeScheduler] = Table(
    "sender.scheduler",
    __name__,
    {
        "soonest": ("soonest:Soonest", "The link that should deliver the packet first, as in auto"),
        "window": ("window:Window", "A model of srtla: the link with the emptiest window"),
        "alternate": ("fixed:Alternate", "Each link in turn"),
        "duplicate": ("fixed:Duplicate", "A copy on every link; the copies share the budget"),
        "descriptions": ("fixed:ByDescription", "Each of two descriptions has a link of its own"),
        "first": ("fixed:ByDescription", "The first link alone"),
    },
    pluggable=True,
)
