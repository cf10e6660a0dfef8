"""The receiver's side of several links: who may join, and where the replies go."""

import hashlib
import os
from functools import cache
from random import Random

import pytest

from framemend.common.udp import Address
from framemend.common.wire import messages, rtcp
from framemend.receiver.core import Receiver
from framemend.router.network import Network
from framemend.runs.drive.offline import simulate
from framemend.sender.stream import Stream
from support import VERYFAST, flat, small

ROUNDS = int(os.environ.get("FUZZ_ROUNDS", "1"))
HOMES = [Address("192.0.2.1", 1000), Address("192.0.2.2", 2000)]
ELSEWHERE = Address("192.0.2.9", 9000)


@cache
def recorded():
    """A stream on two clean links: its scenario, each datagram with its time, and its pictures."""
    keys = {"source__size": "96x80", "source__frames": 20, "sender__wire_kbps": 200}
    stream = Stream(small(scheme="nack", channel__paths=2, sender__scheduler="alternate", **keys))
    scenario, arrivals = stream.scenario, []
    cores = stream.sender(), stream.coder(), Network(scenario), Receiver(scenario)
    shown = list(simulate(*cores, on_datagram=lambda *arrival: arrivals.append(arrival)))
    return scenario, arrivals, [flat(each.picture) for each in shown[:20]]


def header(key, link, number, way=b"there"):
    """By the wire format's page."""
    start = b"\xfb" + (link << 21 | number).to_bytes(3)
    return start + hashlib.blake2s(start, key=key, digest_size=4, person=way).digest()


def session_key():
    return messages.parse(recorded()[1][0][1][8:]).nonce


def play(feed):
    """`feed` gives each recorded datagram's stand-ins, with their sources."""
    scenario, arrivals, _ = recorded()
    receiver, shown, replies = Receiver(scenario), [], []
    for now, datagram in arrivals:
        shown += receiver.poll(now)
        for data, source in feed(now, datagram, HOMES[datagram[1] >> 5]):
            receiver.receive(now, data, source)
        replies += [(now, *reply) for reply in receiver.transport.outbox]
        receiver.transport.outbox.clear()
    shown += receiver.finish()
    return receiver, [flat(each.picture) for each in shown[:20]], replies


def same(pictures):
    return [*map(bytes, pictures)] == [*map(bytes, recorded()[2])]


def test_every_datagram_has_the_documented_header_and_every_reply_takes_both_links():
    counts = [0, 0]
    for _, datagram in recorded()[1]:
        link = datagram[1] >> 5
        counts[link] += 1
        assert datagram[:8] == header(session_key(), link, counts[link])
    receiver, pictures, replies = play(lambda now, data, home: [(data, home)])
    assert same(pictures) and receiver.counts.stray == 0
    reports = [(data, to) for _, data, to in replies if rtcp.is_rtcp(data[8:])]
    assert len(reports) > 10
    for (one, one_to), (other, other_to) in zip(reports[::2], reports[1::2], strict=True):
        number = int.from_bytes(one[1:4])
        assert one[:8] == header(session_key(), 0, number, b"back") and one[8:] == other[8:]
        assert [one_to, other_to] == HOMES


@pytest.mark.parametrize(
    "forge",
    [
        lambda data: header(b"another key", 2, 5000) + data[8:],
        lambda data: data[:1] + bytes([2 << 5]) + data[2:],  # a proof is for one link
        lambda data: data[:2] + b"\xff" + data[3:],  # and one number
        lambda data: header(session_key(), 0, 5000, b"back") + data[8:],  # and one way
        lambda data: data[8:] or b"x",
    ],
)
def test_a_link_without_proof_does_not_join(forge):
    def feed(now, data, home):
        return [(data, home), *([(forge(data), ELSEWHERE)] if now > 0 else [])]

    receiver, pictures, replies = play(feed)
    forged = sum(now > 0 for now, _ in recorded()[1])
    assert same(pictures) and receiver.counts.stray == forged
    assert ELSEWHERE not in {to for _, _, to in replies}


def test_a_replayed_datagram_does_not_draw_the_replies_away():
    _, pictures, replies = play(lambda now, data, home: [(data, home), (data, ELSEWHERE)])
    assert same(pictures) and ELSEWHERE not in {to for _, _, to in replies}


def test_a_link_is_followed_to_a_new_address_at_once():
    def feed(now, data, home):
        return [(data, ELSEWHERE if home == HOMES[1] and now > 0.3 else home)]

    receiver, pictures, replies = play(feed)
    assert same(pictures) and receiver.counts.stray == 0
    assert {to for now, _, to in replies if now > 0.35} == {HOMES[0], ELSEWHERE}


def test_another_senders_handshake_is_told_that_the_receiver_is_taken():
    other = Stream(small(scheme="auto", channel__paths=2, sender__wire_kbps=100, **VERYFAST))
    sender = other.sender()
    offer = sender.poll(0)[0]
    _, pictures, replies = play(lambda now, data, home: [(data, home), (offer, ELSEWHERE)])
    assert same(pictures)
    assert {data for _, data, to in replies if to == ELSEWHERE} == {
        messages.pack(messages.Nobody())
    }


def mangled(data, random):
    data = bytearray(data)
    at = random.randrange(min(len(data), random.choice((8, 40, len(data)))))
    match random.randrange(4):
        case 0:
            del data[at:]
        case 1:
            data[at:at] = random.randbytes(random.randrange(1, 9))
        case 2:
            data[at] ^= 1 << random.randrange(8)
        case _:  # from someone who has seen the key: any link and number, and any content
            start = header(session_key(), random.randrange(8), random.randrange(1 << 21))
            data = start + data[8 : random.choice((8, 12, len(data)))]
    return bytes(data)


@pytest.mark.parametrize("seed", range(12 * ROUNDS))
def test_damaged_datagrams_never_end_the_receiver(seed):
    random = Random(seed)

    def feed(now, data, home):
        damaged = [(mangled(data, random), random.choice((home, ELSEWHERE))) for _ in range(2)]
        return [(data, home), *damaged] if now == 0 else [*damaged, (data, home)]

    receiver, pictures, replies = play(feed)
    assert len(pictures) == 20 and receiver.counts.stray > 20
    assert max(len(data) for _, data, _ in replies) < 8000


@pytest.mark.parametrize("seed", range(4 * ROUNDS))
def test_damaged_replies_never_end_the_sender(seed):
    keys = {"source__size": "96x80", "sender__wire_kbps": 200, "channel__loss": 0.1}
    stream = Stream(small(scheme="auto", channel__paths=3, **keys, **VERYFAST))
    sender, random = stream.sender(), Random(seed)
    receive = sender.receive

    def spoil(now, datagram):
        if sender.handshake.started_at is not None and random.random() < 0.5:
            data = bytearray(datagram)
            for _ in range(3):  # the proof covers only the header, so most of these are heard
                data[random.randrange(len(data))] = random.randrange(256)
            datagram = bytes(data)
        receive(now, datagram)

    sender.receive = spoil
    scenario = stream.scenario
    shown = list(simulate(sender, stream.coder(), Network(scenario), Receiver(scenario)))
    assert len(shown) >= 40 and sender.counts.wire_bytes < 1.3 * 200 * 125 * 40 / 30
