"""`auto` as the headline runs it: listening, at 150 ms, under outages."""

import asyncio
import threading
import time

import pytest

from framemend import scenarios
from framemend.common.route import Route
from framemend.common.udp import Address
from framemend.receiver import process as receiving
from framemend.receiver.core import Receiver
from framemend.sender import process as sending
from framemend.sender.stream import Stream
from support import small

KEYS = {"scheme": "auto", "source.path": "carphone", "source.seconds": 8, "sender.wire_kbps": 400}


@pytest.mark.alone
@pytest.mark.real_clock
def test_live_auto_under_outages_gives_what_it_gives_offline():
    scenario = scenarios.load("outages", KEYS)
    assert (scenario.receiver.delay_ms, scenario.sender.feedback) == (150, True)
    live = scenarios.run(scenario).report
    offline = scenarios.run(scenario, offline=True).report
    deaf = scenarios.run(scenarios.load("outages", KEYS | {"sender.feedback": False}), offline=True)

    assert (live["frames"], live["stopped"]) == (offline["frames"], None)
    assert live["psnr_y_mean"] == pytest.approx(offline["psnr_y_mean"], abs=0.5)
    assert live["wire_bytes"] == pytest.approx(offline["wire_bytes"], rel=0.03)
    repairs = [each["packets"]["repaired_by_retransmission"] for each in (live, offline)]
    assert repairs[0] == pytest.approx(repairs[1], rel=0.5)
    # The margin above could not pass a run in which nothing came back.
    assert offline["psnr_y_mean"] - deaf.report["psnr_y_mean"] > 2


@pytest.mark.alone
@pytest.mark.real_clock
async def test_a_first_frame_that_takes_long_to_code_is_shown():
    """As a 1080p key frame does, on a cold encoder."""
    scenario, stop, shown = small(scheme="auto", source__frames=5), threading.Event(), []
    stream, address = Stream(scenario), asyncio.get_running_loop().create_future()
    code, pauses = stream.coder(), iter([0.5])

    def slow_at_first(request):
        time.sleep(next(pauses, 0))
        return code(request)

    how = {"wait_s": 60, "stop": stop}
    receive = asyncio.create_task(
        receiving.serve(
            Receiver(scenario),
            listen=Address("127.0.0.1", 0),
            on_listening=address.set_result,
            on_shown=lambda frame, _: shown.append(frame),
            **how,
        )
    )
    try:
        await sending.serve(
            stream.sender(), slow_at_first, to=[Route(await address)], on_frame=id, **how
        )
        await receive
    finally:
        stop.set()
    assert [frame.intact for frame in shown[:5]] == [True] * 5
