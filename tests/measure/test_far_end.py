"""The far end among strangers, and both ends with a peer that talks nonsense."""

import warnings
from contextlib import suppress
from random import Random

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from framemend.common.errors import FramemendError, Malformed
from framemend.common.udp import Address
from framemend.measure import analysis, results, wire
from framemend.measure.far_end import FarEnd
from framemend.measure.limits import Terms
from framemend.measure.near_end import NearEnd
from simulated_path import Wire, converse

OWN, OTHER = Address("192.0.2.1", 4000), Address("192.0.2.1", 4001)
MOST = Terms(kbps=1000, seconds=5)
DATAGRAMS = st.binary(max_size=60) | st.builds(
    lambda kind, rest: bytes([0xFB, kind]) + rest, st.integers(0, 11), st.binary(max_size=60)
)


def ask(far, message, source=OWN, now=0):
    return [wire.parse(each) for each, _ in far.receive(now, wire.pack(message), source)]


def started(kbps=1000, duration_ms=5000):
    far = FarEnd(MOST)
    (challenge,) = ask(far, wire.Hello())
    (accept,) = ask(far, wire.Start(challenge.cookie, kbps, duration_ms))
    return far, accept


@settings(max_examples=400, derandomize=True, deadline=None)
@given(DATAGRAMS)
def test_a_datagram_parses_to_what_packs_to_it_or_is_malformed(datagram):
    with suppress(Malformed):
        assert datagram.startswith(wire.pack(wire.parse(datagram)))


@pytest.mark.parametrize("busy", [False, True])
@settings(max_examples=300, derandomize=True, deadline=None)
@given(st.lists(DATAGRAMS, max_size=4))
def test_a_stranger_gets_no_more_bytes_than_it_sent_and_no_probe(busy, datagrams):
    far = started()[0] if busy else FarEnd(MOST)
    for datagram in datagrams:
        answers = far.receive(1, datagram, OTHER)
        assert sum(len(each) for each, _ in answers) <= len(datagram)
    assert {to for _, to in far.poll(2)} == ({OWN} if busy else set())


def test_a_cookie_proves_only_the_address_that_it_was_sent_to():
    far = FarEnd(MOST)
    (challenge,) = ask(far, wire.Hello())
    assert ask(far, wire.Start(challenge.cookie, 1000, 5000), OTHER) == []
    assert ask(FarEnd(MOST), wire.Start(challenge.cookie, 1000, 5000)) == []
    assert far.poll(1) == []


def test_a_second_near_end_is_told_that_it_is_busy_and_changes_nothing():
    far, accept = started()
    near = NearEnd(0, MOST)
    ((answer, _),) = far.receive(0, near.poll(0)[0], OTHER)
    near.receive(0, answer)
    assert "busy" in str(near.refusal)
    ask(far, wire.Bye(accept.token), OTHER)
    ask(far, wire.Bye(accept.token ^ 1))
    assert not far.is_over


def test_another_release_is_named_as_the_cause():
    near = NearEnd(0, MOST)
    near.receive(0, wire.pack(wire.Challenge(wire.VERSION + 1, bytes(8))))
    assert "another release" in str(near.refusal)


@pytest.mark.parametrize("fetches", [False, True])
def test_whatever_is_asked_it_keeps_to_its_own_rate_and_time(fetches):
    far, accept = started(kbps=2**32 - 1, duration_ms=2**32 - 1)
    assert (accept.kbps, accept.duration_ms) == (1000, 5000)
    for number in range(2000):
        ask(far, wire.Probe(accept.token, number, 0, 0))
    by_second, probed_until, step = [0] * 100, 0, 0
    while not far.is_over:
        step += 1
        now = step * (0.002 if step < 5000 else 0.01)
        greedy = wire.Order(accept.token, 0, min(step, 0xFFFF), 2**32 - 1, 0xFFFF, 0xFFFF, 0)
        message = wire.Fetch(accept.token, 0) if fetches else greedy
        sent = far.receive(now, wire.pack(message), OWN) + far.poll(now)
        by_second[int(now)] += sum(len(datagram) + 28 for datagram, _ in sent)
        probed_until = now if sent and not fetches else probed_until
    assert 900 < max(by_second) / 125 <= 1000
    assert probed_until <= 6 and now <= 67


class Garbling(Wire):
    """It alters bytes of some datagrams, beyond their token."""

    def alter(self, datagram, random):
        if len(datagram) <= 6 or datagram[1] < 5 or random.random() > 0.03:
            return datagram
        at = random.randrange(6, min(len(datagram), 50))
        return datagram[:at] + random.randbytes(1) + datagram[at + 1 :]


@pytest.mark.parametrize("seed", range(8))
def test_garbled_packets_end_in_results_or_a_plain_error(seed, tmp_path, monkeypatch):
    monkeypatch.setattr(results.page, "write", lambda *_: None)
    wires = [Wire(1000), Garbling(1000)]
    Random(seed).shuffle(wires)
    near, far = converse(*wires, seconds=4, kbps=2000, seed=seed)
    assert far.is_over
    with warnings.catch_warnings(action="error"), suppress(FramemendError):
        recording = analysis.recording(*near.packets(), near.terms)
        assert results.write(tmp_path, recording, probed=True, stopped=None)["seconds"] < 6
