"""The supervisor, with small modules of the tests' own as its children."""

import os
import queue
import signal
import threading
from contextlib import ExitStack

import psutil
import pytest

from framemend.common.errors import BadInput, FramemendError
from framemend.common.message_pipe import JSON_LINES, MSGPACK
from framemend.common.supervisor import Child

ECHO = """
for message in pipe:
    print("a part's own print", end="", flush=True)
    pipe.send(message)
pipe.send("bye")
"""


@pytest.fixture
def child_running(tmp_path, monkeypatch):
    monkeypatch.setenv("PYTHONPATH", str(tmp_path), prepend=os.pathsep)
    with ExitStack() as children:

        def start(program, encoding=JSON_LINES, before=""):
            name = "MSGPACK" if encoding is MSGPACK else "JSON_LINES"
            (tmp_path / "part.py").write_text(
                f"import os, sys, time\n{before}\n"
                "from framemend.common import message_pipe\n"
                f"pipe = message_pipe.to_parent(message_pipe.{name})\n{program}"
            )
            child = Child("part", "part", encoding=encoding, quiet=True)
            children.callback(child.close)
            return child

        yield start


@pytest.mark.parametrize(
    ("encoding", "large"),
    [(JSON_LINES, "é\n" * 100_000), (MSGPACK, {1: bytes(range(256)) * 8000})],
    ids=["json", "msgpack"],
)
def test_messages_larger_than_a_pipe_come_back_whole_beside_prints(child_running, encoding, large):
    child = child_running(ECHO, encoding)
    for message in (large, None, [1, 2]):
        child.pipe.send(message)
        assert next(child.pipe) == message
    child.pipe.send("unread")
    assert child.finish(60) == ["unread", "bye"]
    assert (child.running, child.failure) == (False, None)


def test_an_early_print_and_a_message_cut_short_are_passed_over(child_running):
    child = child_running("pipe.send(1); pipe.write(b'23')", before="print('hello', flush=True)")
    assert list(child.pipe) == [1]


@pytest.mark.parametrize(
    ("program", "kind", "words"),
    [
        ("", FramemendError, "the part has stopped"),
        ("os.kill(os.getpid(), 9)", FramemendError, "the part was killed by signal 9"),
        ("sys.exit(3)", FramemendError, "the part failed: exit status 3"),
        ("raise KeyError(5)", FramemendError, "the part failed: KeyError: 5"),
        ("print('no such clip', file=sys.stderr); sys.exit(2)", BadInput, "no such clip"),
    ],
)
def test_a_death_is_noticed_and_worded(child_running, program, kind, words):
    child, deaths = child_running(program), queue.SimpleQueue()
    child.listen(print, on_end=lambda: deaths.put(child.death()))
    death = deaths.get(timeout=60)
    assert (type(death), str(death)) == (kind, words)
    child.pipe.send("too late, and no error")


def test_a_wait_that_was_interrupted_can_be_taken_up_again(child_running):
    child = child_running("pipe.write(b'[1,'); next(pipe); pipe.write(b'2]\\n')")

    def interrupt(*_):
        raise KeyboardInterrupt

    before = signal.signal(signal.SIGUSR1, interrupt)
    try:
        with pytest.raises(KeyboardInterrupt):
            threading.Timer(
                0.5, signal.pthread_kill, (threading.get_ident(), signal.SIGUSR1)
            ).start()
            next(child.pipe)
    finally:
        signal.signal(signal.SIGUSR1, before)
    child.pipe.send("go on")
    assert next(child.pipe) == [1, 2]


def test_a_child_that_hangs_is_ended_and_leaves_nothing_open(child_running):
    descriptors = psutil.Process().num_fds()
    child = child_running("pipe.send(os.getpid()); time.sleep(600)")
    pid = next(child.pipe)
    assert os.getsid(pid) == pid
    assert child.finish(0.1) == []
    assert child.running
    child.close()
    assert not psutil.pid_exists(pid)
    assert psutil.Process().num_fds() <= descriptors
