"""Lets a job run in a notebook, whose cells are inside a running event loop."""

import asyncio
from collections.abc import Generator
from contextlib import contextmanager


@contextmanager
def outside_the_event_loop() -> Generator[None]:
    """Hide the caller's event loop, so that a rival's trial can start its own.

    The caller's loop waits for us either way. A thread would serve too, but Ctrl-C reaches only
    the main one.
    """
    loop = asyncio._get_running_loop()
    asyncio._set_running_loop(None)
    try:
        yield
    finally:
        asyncio._set_running_loop(loop)
