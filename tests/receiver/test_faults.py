from random import Random

import pytest

from framemend.common.udp import Address
from framemend.common.wire import messages
from framemend.receiver.core import Receiver
from support import datagrams_of, flat, play, small, trial

ROUTER, RESTARTED, STRANGER = (Address("127.0.0.1", port) for port in (1, 2, 3))


@pytest.fixture(scope="module")
def sent():
    keys = {"source__size": "64x48", "source__fps": 10, "source__path": "bikes"}
    return trial(scheme="mdc-amhc", source__frames=100, sender__gop=10, **keys)


def exact_frames(sent, via=lambda frame: ROUTER, others=lambda frame: ()):
    """Those shown as a clean link shows them. `via` gives None where the link is down."""
    receiver, shown = Receiver(small(scheme="mdc-amhc")), []
    for frame in sent.frames:
        now, source = frame.coded.number / 10, via(frame.coded.number)
        shown += receiver.poll(now)
        beat = messages.pack(sent.stream.session.model_copy(update={"frame": frame.coded.number}))
        for datagram in [beat] * (frame.coded.number % 10 == 0) + frame.datagrams if source else ():
            receiver.receive(now, datagram, source)
        for datagram in others(frame.coded.number):
            receiver.receive(now, datagram, STRANGER)
    clean = [flat(each.picture) for each in play(sent)]
    shown += receiver.finish()
    assert [each.frame for each in shown] == list(range(100))
    return {
        each.frame for each in shown if flat(each.picture) == clean[each.frame]
    }, receiver.counts


def test_100_000_strays_are_counted_and_change_no_picture(sent):
    beats = (sent.stream.session.model_copy(update={"frame": n}) for n in range(0, 100, 10))
    random, real = Random(1), [*datagrams_of(sent.frames), *map(messages.pack, beats)]

    def strays(frame):
        for data in random.choices(real, k=500):
            at = random.randrange(len(data))
            yield data[:at] + random.randbytes(1) + data[at + 1 :]
            yield random.randbytes(random.randrange(100))

    exact, counts = exact_frames(sent, others=strays)
    assert (len(exact), counts.stray) == (100, 100_000)


def test_a_second_sender_with_the_same_settings_cannot_take_over(sent):
    keys = {"source__size": "64x48", "source__fps": 10, "source__path": "bunny"}
    rival = trial(scheme="mdc-amhc", source__frames=50, sender__gop=10, **keys)

    def its_datagrams(frame):
        session = rival.stream.session.model_copy(update={"frame": frame or None})
        return [messages.pack(session), *datagrams_of(rival.frames[frame + 1 : frame + 2])]

    assert len(exact_frames(sent, others=its_datagrams)[0]) == 100


def test_a_late_receiver_is_exact_from_the_next_key_frame(sent):
    assert exact_frames(sent, lambda frame: frame >= 23 and ROUTER)[0] == set(range(30, 100))


@pytest.mark.parametrize(("back_at", "router"), [(25, RESTARTED), (28, RESTARTED), (73, ROUTER)])
def test_a_restarted_router_or_an_outage_heals_by_the_next_key_frame(sent, back_at, router):
    exact, _ = exact_frames(
        sent, lambda frame: ROUTER if frame < 23 else frame >= back_at and router
    )
    assert exact >= {*range(23), *range(back_at // 10 * 10 + 10, 100)}
    assert exact.isdisjoint(range(23, back_at))
