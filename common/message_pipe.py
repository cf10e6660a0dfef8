"""Messages between two of our processes, over a pair of pipes."""

import json
import os
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import IO, Any, NamedTuple, Protocol, Self

import msgpack

from . import stdout

_READ_BYTES = 1 << 16  # what a pipe holds on Linux


class _Decoder(Protocol):
    def feed(self, data: bytes, /) -> None: ...

    def __next__(self) -> Any:
        """Return the next whole message. Raises StopIteration until more has been fed."""


class Encoding(NamedTuple):
    """How messages become bytes, and back. Both ends of a `MessagePipe` are given the same."""

    encode: Callable[[Any], bytes]
    new_decoder: Callable[[], _Decoder]


class _JsonDecoder:
    def __init__(self) -> None:
        self._unread = b""

    def feed(self, data: bytes, /) -> None:
        self._unread += data

    def __next__(self) -> Any:
        while b"\n" in self._unread:
            line, _, self._unread = self._unread.partition(b"\n")
            with suppress(ValueError):  # printed before the child had claimed its output
                return json.loads(line)
        raise StopIteration


def _json_line(message: Any) -> bytes:
    """Encode a message. Paths and other libraries' numbers go as text, which the keys take too."""
    return json.dumps(message, default=str).encode() + b"\n"


def _packed(message: Any) -> bytes:
    return msgpack.packb(message) or b""


JSON_LINES = Encoding(_json_line, _JsonDecoder)
MSGPACK = Encoding(_packed, partial(msgpack.Unpacker, strict_map_key=False))  # carries bytes too


class MessagePipe:
    """One end of the pipes between a parent and its child. The parent's is `Child.pipe`, and the
    child's comes from `to_parent`.

    Iterating waits for each message, and ends once the other process has closed its end. A wait
    that an exception interrupted can be taken up again.
    """

    def __init__(self, incoming: IO[bytes], outgoing: IO[bytes], encoding: Encoding) -> None:
        """Both files must be unbuffered: Python may abort at its exit if a thread waits in a
        buffered one."""
        self.encode = encoding.encode
        self._incoming, self._outgoing = incoming, outgoing
        self._decoder = encoding.new_decoder()

    def send(self, message: Any) -> None:
        """Send a message, and wait while the pipe is full."""
        self.write(self.encode(message))

    def write(self, encoded: bytes) -> None:
        """Send what `encode` returned. If the other process has gone, reading will tell."""
        rest = memoryview(encoded)
        with suppress(OSError):
            while rest:
                rest = rest[self._outgoing.write(rest) :]

    def ending_with(self, data: bytes) -> list[Any]:
        """Return the unread messages, given the pipe's last bytes, which were read elsewhere."""
        self._decoder.feed(data)
        messages = []
        with suppress(StopIteration):
            while True:
                messages.append(next(self._decoder))
        return messages

    def __iter__(self) -> Self:
        return self

    def __next__(self) -> Any:
        while True:
            with suppress(StopIteration):
                return next(self._decoder)
            if not (data := self._incoming.read(_READ_BYTES)):
                raise StopIteration
            self._decoder.feed(data)


def to_parent(encoding: Encoding) -> MessagePipe:
    """Return a child's end. Whatever it prints from now on goes to its standard error."""
    incoming = os.fdopen(os.dup(0), "rb", buffering=0)
    return MessagePipe(incoming, os.fdopen(stdout.claim(), "wb", buffering=0), encoding)
