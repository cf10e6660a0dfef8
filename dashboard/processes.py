"""The demo's three processes, as the server sees them."""

import asyncio
import sys
from collections.abc import AsyncGenerator, Callable
from contextlib import asynccontextmanager, suppress
from typing import Any

import msgpack

from ..runs.drive.live import ROLES

News = dict[str, Any]

_MAX_UNREAD_BYTES = 2 << 20


class Processes:
    """Holds the pipes to the three. `Show` gives orders through it, and hears their news."""

    def __init__(self, on_news: Callable[[str, News], None]) -> None:
        self.failure: asyncio.Future[str] = asyncio.get_running_loop().create_future()
        self._on_news = on_news
        self._pipes: dict[str, asyncio.StreamWriter] = {}

    @asynccontextmanager
    async def running(self, **first_order: Any) -> AsyncGenerator[None]:
        processes, tasks = [], []
        try:
            for role in ROLES:
                process = await asyncio.create_subprocess_exec(
                    *(sys.executable, "-P", "-m", f"{__package__}.child", role),
                    stdin=asyncio.subprocess.PIPE,
                    stdout=asyncio.subprocess.PIPE,
                    limit=1 << 22,
                    start_new_session=True,
                )
                assert process.stdin and process.stdout
                processes.append(process)
                self._pipes[role] = process.stdin
                self.order(role, **first_order)
                tasks.append(asyncio.create_task(self._listen(role, process.stdout)))
            yield
        finally:
            for task in tasks:
                task.cancel()
            for process in processes:
                with suppress(ProcessLookupError):
                    process.kill()
                await process.communicate()

    def order(self, role: str, **order: Any) -> None:
        self._pipes[role].write(msgpack.packb(order) or b"")

    def is_busy(self, role: str) -> bool:
        return self._pipes[role].transport.get_write_buffer_size() > _MAX_UNREAD_BYTES

    async def _listen(self, role: str, pipe: asyncio.StreamReader) -> None:
        unpacker = msgpack.Unpacker(strict_map_key=False)
        while chunk := await pipe.read(1 << 20):
            unpacker.feed(chunk)
            for news in unpacker:
                self._on_news(role, news)
        if not self.failure.done():
            self.failure.set_result(f"the {ROLES[role]} has stopped")
