"""The demo's three processes, as the server sees them."""

import asyncio
from collections.abc import AsyncGenerator, Callable
from contextlib import ExitStack, asynccontextmanager
from typing import Any

from ..common.message_pipe import MSGPACK
from ..common.supervisor import Child
from ..runs.drive.live import ROLES
from .outbox import Outbox

News = dict[str, Any]

_MAX_UNREAD_BYTES = 2 << 20


class Processes:
    """Holds the pipes to the three. `Show` gives orders through it, and hears their news."""

    def __init__(self, on_news: Callable[[str, News], None]) -> None:
        self.failure: asyncio.Future[str] = asyncio.get_running_loop().create_future()
        self._on_news = on_news
        self._outboxes: dict[str, Outbox] = {}

    @asynccontextmanager
    async def running(self, **first_order: Any) -> AsyncGenerator[None]:
        with ExitStack() as ending:
            for role in ROLES:
                self._start(role, ending)
                self.order(role, **first_order)
            yield

    def order(self, role: str, **order: Any) -> None:
        self._outboxes[role].put(order)

    def is_busy(self, role: str) -> bool:
        return self._outboxes[role].waiting_bytes > _MAX_UNREAD_BYTES

    def _start(self, role: str, ending: ExitStack) -> None:
        child = Child(ROLES[role], f"{__package__}.child", [role], encoding=MSGPACK)
        ending.callback(child.close)
        outbox = self._outboxes[role] = Outbox(child.pipe)
        ending.callback(outbox.close)
        ending.callback(child.kill)  # this comes first, so that the outbox waits for nobody
        on_the_loop = asyncio.get_running_loop().call_soon_threadsafe
        child.listen(
            on_message=lambda news: on_the_loop(self._on_news, role, news),
            on_end=lambda: on_the_loop(self._fail, str(child.death())),
        )

    def _fail(self, why: str) -> None:
        if not self.failure.done():
            self.failure.set_result(why)
