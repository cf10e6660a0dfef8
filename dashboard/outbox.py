"""Messages that wait for a full pipe, so that neither the server nor a stream has to."""

import queue
import threading
from typing import Any

from ..common.message_pipe import MessagePipe


class Outbox:
    """Holds the messages that its thread has yet to write. The server has one for each process,
    and each process one for the server. They leave pictures out while too much is waiting."""

    def __init__(self, pipe: MessagePipe) -> None:
        self.waiting_bytes = 0
        self._pipe = pipe
        self._queue = queue.SimpleQueue[bytes | None]()
        self._counting = threading.Lock()
        self._writer = threading.Thread(target=self._write, daemon=True)
        self._writer.start()

    @property
    def waiting_messages(self) -> int:
        return self._queue.qsize()

    def put(self, message: Any) -> None:
        encoded = self._pipe.encode(message)  # now, since the caller may go on to change it
        with self._counting:
            self.waiting_bytes += len(encoded)
        self._queue.put(encoded)

    def close(self) -> None:
        """End the thread, once all is written or the other process has gone."""
        self._queue.put(None)
        self._writer.join()

    def _write(self) -> None:
        while (encoded := self._queue.get()) is not None:
            self._pipe.write(encoded)
            with self._counting:
                self.waiting_bytes -= len(encoded)
