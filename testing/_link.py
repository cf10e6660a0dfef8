"""The test's end of a link. The router is a process of its own, so it keeps time whatever the test
does. Every pytest run loads this file, so it imports only what pytest has loaded anyway."""

import os
import threading
import warnings
from base64 import b64encode
from collections import deque
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any, NoReturn, Self

if TYPE_CHECKING:
    from ..common.settings.scenario import Scenario

_REPORTED = ("settings", "seed", "counts", "reply_counts")
_CHANGES_SHOWN = 10
_CLOSED_KEPT = 20
_EXIT_S = 10  # then it is killed

# For the report of a failed test, whether or not its links came from the fixture.
open_links: "list[Link]" = []
closed_links: "deque[Link]" = deque(maxlen=_CLOSED_KEPT)


def lossy_link(
    to: tuple[str, int],
    *,
    netem: str | None = None,
    scenario: "str | os.PathLike[str] | Scenario | None" = None,
    values: Mapping[str, Any] | None = None,
) -> "Link":
    """Start a link that forwards to `to`, and return once it listens. Use it in a `with`.

    `scenario` is a built-in name, a scenario file, a measured channel.toml or a `Scenario`.
    `netem` replaces its channel, as in "delay 30ms loss 5%". `values` are dotted keys on top of
    both, such as {"seed": 7}; a loss model may be any callable. Raises BadInput for a wrong file
    or setting.
    """
    if not (isinstance(to, tuple | list) and len(to) >= 2 and _is_address(*to[:2])):
        _refuse(f'to = {to!r} is not a (host, port), such as ("127.0.0.1", 9000)')
    if not isinstance(netem, str | None):
        _refuse(f'netem = {netem!r} is not a line such as "delay 30ms loss 5%"')
    request = {"to": to[:2], "netem": netem, "values": _keys({} if values is None else values)}
    if isinstance(scenario, str | os.PathLike):
        return Link(request | {"scenario": os.fspath(scenario)})
    return Link(request | {"scenario": None if scenario is None else _keys_given_in(scenario)})


class Link:
    """A running link, from `lossy_link`. Send to its `address`, and replies come from there."""

    address: tuple[str, int]

    def __init__(self, request: Mapping[str, Any]) -> None:
        from ..common.message_pipe import JSON_LINES
        from ..common.supervisor import Child

        self._request = request
        self._changes: deque[Mapping[str, Any]] = deque(maxlen=_CHANGES_SHOWN)
        self._state: dict[str, Any] = {}  # the router's last answer
        self._owed = 0  # answers; more than one if a wait was interrupted, as by a time limit
        self._lock = threading.RLock()
        self._closed = False
        self._owner = os.getpid()
        self._router = Child("router", f"{__package__}._process", encoding=JSON_LINES)
        try:
            of_scenario = request["scenario"] if isinstance(request["scenario"], dict) else {}
            self._ask({**request, "pickles": _pickles(of_scenario) | _pickles(request["values"])})
        except BaseException:
            self._router.close()
            raise
        self.address = self._state["host"], self._state["port"]
        open_links.append(self)

    def set(self, values: Mapping[str, Any]) -> None:
        """Change dotted keys, such as {"channel.loss": "100%"}, for all that is sent from now on.

        None unsets a key. Raises BadInput for a wrong one, and then changes nothing.
        """
        keys = _keys(values)
        with self._lock:
            if self._closed:
                _fail("the link is closed")
            self._ask({"values": keys, "pickles": _pickles(keys), "folder": Path.cwd()})
            self._changes.append(keys)

    @property
    def counts(self) -> dict[str, int]:
        """The packets towards `to` so far: `sent`, `delivered`, `dropped_loss`, `dropped_queue`,
        `dropped_host` and `duplicates`. Once the link is closed, they are final."""
        return dict(self._current()["counts"])

    @property
    def reply_counts(self) -> dict[str, int]:
        """The packets on the way back so far, under the same names as in `counts`."""
        return dict(self._current()["reply_counts"])

    def close(self) -> None:
        """End the link. Packets on their way get a second to arrive. Closing twice does no harm."""
        with self._lock:
            if self._closed or os.getpid() != self._owner:  # a fork leaves it to its parent
                return
            self._closed = True
            open_links.remove(self)
            closed_links.append(self)
            try:
                # Closing the pipe would not do, as a fork of the test may hold it too.
                self._router.pipe.send({"stop": True})
                answers = self._router.finish(_EXIT_S)
                if answers and "counts" in answers[-1]:
                    self._state = answers[-1]
            finally:
                self._router.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def __repr__(self) -> str:
        return f"<lossy link {self.address} to {tuple(self._request['to'])}>"

    def __str__(self) -> str:
        """Return all that it takes to make the link again, and its counts."""
        lines = {name: self._request[name] for name in ("scenario", "netem", "values")}
        lines["last changes"] = list(self._changes)
        try:
            self._current()
        except Exception as error:  # a failed test's report must still be made
            lines["failure"] = str(error)
        shown = [f"{name}: {value}" for name, value in lines.items() if value]
        shown += [f"{name}: {self._state[name]}" for name in _REPORTED]
        return "\n  ".join([repr(self), *shown])

    def _current(self) -> dict[str, Any]:
        with self._lock:
            if not self._closed:
                self._ask({})
            return self._state

    def _ask(self, request: Mapping[str, Any]) -> None:
        if os.getpid() != self._owner:
            _fail("only the process that started a link can change it or read its counts")
        self._router.pipe.send(request)  # if it has died, it may yet have said why
        self._owed += 1
        answer: dict[str, Any] = {}
        while self._owed:
            if not (answer := next(self._router.pipe, {})):
                _fail(f"the link has ended, as {self._router.death()}")
            self._owed -= 1
            if "warning" in answer:
                warnings.warn(answer["warning"], stacklevel=4)
                self._owed += 1
        if "error" in answer:
            _refuse(answer["error"])
        if "failure" in answer:
            _fail(answer["failure"])
        self._state = answer


def _is_address(host: object, port: object) -> bool:
    return isinstance(host, str) and isinstance(port, int) and 0 < port < 1 << 16


def _keys(values: object) -> dict[str, Any]:
    from ..common.settings.layers import flatten
    from ..common.settings.part_keys import from_python

    if not isinstance(values, Mapping):
        _refuse(f'{values!r} is not a dictionary of keys, such as {{"channel.loss": "5%"}}')
    return from_python(flatten(values))


def _pickles(keys: Mapping[str, Any]) -> dict[str, str]:
    """Return the callables that these keys name, as text for the router's pipe."""
    from ..common.settings.part_keys import pickles_for

    return {name: b64encode(each).decode() for name, each in pickles_for(keys).items()}


def _keys_given_in(scenario: object) -> dict[str, Any]:
    from ..common.settings.layers import given
    from ..common.settings.scenario import Scenario

    if not isinstance(scenario, Scenario):
        _refuse(f"scenario = {scenario!r} is no name, file or Scenario; give keys as values")
    of_the_link = ("channel.", "reply.", "links.", "sender.links", "seed")
    return {key: value for key, value in given(scenario).items() if key.startswith(of_the_link)}


def _refuse(problem: str) -> NoReturn:
    from ..common.errors import BadInput

    raise BadInput(problem)


def _fail(problem: str) -> NoReturn:
    from ..common.errors import FramemendError

    raise FramemendError(problem)
