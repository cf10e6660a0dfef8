"""The pytest plug-in: the fixture, and the links in a failed test's report."""

from collections.abc import Callable, Generator, Iterator
from contextlib import ExitStack
from functools import wraps
from typing import Any

import pytest

from . import _link


@pytest.fixture
def lossy_link() -> Iterator[Callable[..., _link.Link]]:
    """Start lossy UDP links: lossy_link((host, port), netem=..., scenario=..., values=...).

    Each has `address`, `set(values)` and `counts`, and is closed when the test ends.
    """
    with ExitStack() as links:

        @wraps(_link.lossy_link)
        def start(*arguments: Any, **keywords: Any) -> _link.Link:
            return links.enter_context(_link.lossy_link(*arguments, **keywords))

        yield start


def pytest_runtest_logstart() -> None:
    _link.closed_links.clear()


# The older form of a wrapper, since it loads under whichever pytest the environment has.
@pytest.hookimpl(hookwrapper=True)
def pytest_runtest_makereport() -> Generator[None, Any, None]:
    report = (yield).get_result()
    if report.failed and (links := [*_link.closed_links, *_link.open_links]):
        section = "lossy links", "\n".join(map(str, links))
        if hasattr(report.longrepr, "addsection"):  # as part of the failure, it reaches JUnit files
            report.longrepr.addsection(*section)
        else:
            report.sections.append(section)
