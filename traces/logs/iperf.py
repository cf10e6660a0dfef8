"""What the tests in an iperf3 log tell of a path. The way there is from client to server."""

from collections.abc import Sequence
from dataclasses import replace

from ...common.errors import BadInput
from ..checks import Tally
from ..recording.joining import losses_in_turn, series_in_turn
from ..recording.model import Rate, Recording, Way
from . import iperf_tcp, iperf_udp
from .iperf_tests import Transfer
from .reading import NOTHING_MEASURED, Reading

_DEAD_S = 2  # a shorter test with no data was only cut off


def reading(transfers: Sequence[Transfer]) -> Reading:
    """Make a recording of all tests. Those of one direction follow each other."""
    ways: dict[bool, list[Way]] = {}
    tallies: list[Tally] = []
    refusals: list[BadInput] = []
    notes: list[str] = []
    for transfer in _best_accounts(transfers):
        try:
            way, tally = (iperf_udp if transfer.is_udp else iperf_tcp).read(transfer, notes)
        except BadInput as refusal:
            refusals.append(refusal)
        else:
            ways.setdefault(transfer.to_client, []).append(way)
            tallies.append(tally)
    if not ways:
        raise refusals[0] if refusals else BadInput(f"{NOTHING_MEASURED}: iperf3 carried no data")
    notes += [f"One of iperf3's transfers is left out: it {refusal}." for refusal in refusals]
    is_reversed = False not in ways
    if is_reversed:
        notes.append("iperf3 ran in reverse, so its rate is from the server to the client.")
    there = _in_turn(ways.pop(is_reversed))
    back = _in_turn(ways[True]) if ways else Way()
    notes = [*dict.fromkeys(notes)]
    recording = Recording("iperf3", there, back, notes=notes, is_reversed=is_reversed)
    return Reading(recording, tallies)


def _best_accounts(transfers: Sequence[Transfer]) -> list[Transfer]:
    """Return the transfers that carried data. Where a test has both ends' accounts, as with
    --get-server-output, the receiver's counts."""
    carried = [
        each
        for each in transfers
        if each.rows.bytes_per_s.any() or (each.received and each.received.bytes_per_s)
    ]
    _check_one_link(carried)
    idle = (each for each in transfers if not any(each is other for other in carried))
    if carried and any(each.rows.durations_s.sum() >= _DEAD_S for each in idle):
        raise BadInput(
            "holds a test that carried nothing beside others that did, and does not show whether "
            "the link or the test had failed; give the tests that count a file of their own"
        )
    accounts = dict(enumerate(carried))
    for place, received in enumerate(carried):
        if not received.rows_are_received:
            continue
        senders = [
            at
            for at, each in accounts.items()
            if not each.rows_are_received
            and (each.to_client, each.is_udp) == (received.to_client, received.is_udp)
        ]
        if senders:
            same_test = max((at for at in senders if at < place), default=senders[0])
            accounts[place] = _with_senders(received, accounts.pop(same_test))
    return [*accounts.values()]


def _check_one_link(transfers: Sequence[Transfer]) -> None:
    """Raise BadInput if the tests name several clients or several servers."""
    for at_server, direction, end in ((True, "from", "client"), (False, "to", "server")):
        peers = {each.setup.peer for each in transfers if each.setup.at_server == at_server}
        # A socket that takes both kinds of address may write an IPv4 address as IPv6.
        if len({peer.lower().removeprefix("::ffff:") for peer in peers if peer}) > 1:
            raise BadInput(
                f"holds tests {direction} several {end}s; give each {end} a file of its own"
            )


def _with_senders(received: Transfer, sent: Transfer) -> Transfer:
    """Return a receiver's account of TCP, with what the sender's tells of -b and -l."""
    if received.is_udp or received.setup.target_bytes_per_s:
        return received
    setup = received.setup
    if sent.setup.target_bytes_per_s is not None:
        setup = replace(
            setup,
            block_bytes=sent.setup.block_bytes,
            target_bytes_per_s=sent.setup.target_bytes_per_s,
        )
    return replace(received, setup=setup, sent=sent.sent or received.sent)


def _in_turn(ways: list[Way]) -> Way:
    """Join the tests of one direction. Those that filled the link give its rate, or else the
    fastest gives a lower bound."""
    rates = [way.rate for way in ways if way.rate]
    rate = max(rates, key=lambda each: each.series.mean)
    if limits := [each.series for each in rates if not each.at_least]:
        rate = Rate(series_in_turn(limits))
    counted = [way.losses for way in ways if way.losses]
    delay = next((way.delay for way in ways if way.delay), None)
    return Way(delay, losses_in_turn(counted) if counted else None, rate)
