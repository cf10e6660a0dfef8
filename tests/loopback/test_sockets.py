"""Sender and receiver in one event loop, across a link, and against plain UDP sockets."""

import asyncio
import socket
import threading

import pytest

from framemend import scenarios
from framemend.common.route import Route
from framemend.common.udp import Address
from framemend.common.wire import messages, rtcp
from framemend.receiver import process as receiving
from framemend.receiver.core import Receiver
from framemend.sender import process as sending
from framemend.sender.stream import Stream
from support import flat, frame_bytes, slow_case, small, stock_decode, trial

ANY = Address("127.0.0.1", 0)
WAIT_S = 120  # on a new machine the receiver first compiles its kernels


class Plain(asyncio.DatagramProtocol):
    def __init__(self):
        self.heard = []

    def datagram_received(self, data, addr):
        self.heard.append((data, addr))


@pytest.fixture
async def plain():
    opened = []

    async def open_one():
        loop = asyncio.get_running_loop()
        transport, protocol = await loop.create_datagram_endpoint(Plain, local_addr=ANY)
        opened.append(transport)
        return transport, protocol.heard, Address(*transport.get_extra_info("sockname"))

    yield open_one
    for transport in opened:
        transport.close()


@pytest.fixture
def stop():
    event = threading.Event()
    yield event
    event.set()


async def listening(serve, *cores, **keys):
    address = asyncio.get_running_loop().create_future()
    task = asyncio.create_task(serve(*cores, listen=ANY, on_listening=address.set_result, **keys))
    return task, await asyncio.wait_for(address, 60)


async def until(condition):
    async with asyncio.timeout(WAIT_S):
        while not condition():
            await asyncio.sleep(0.005)


async def send(scenario, to, stop):
    stream = Stream(scenario)
    sender = stream.sender()
    await sending.serve(
        sender,
        stream.coder(),
        to=[Route(Address(*to))],
        wait_s=WAIT_S,
        stop=stop,
        on_frame=lambda _: None,
    )
    return sender


async def test_a_plain_socket_sees_standard_rtp_and_the_bytes_that_were_counted(plain, stop):
    _, heard, address = await plain()
    sender = await send(small(scheme="mdc-dd"), address, stop)
    await until(lambda: len(heard) == sender.counts.packets)
    assert sum(len(data) + 28 for data, _ in heard) == sender.counts.wire_bytes
    expected = [flat(shown.picture) for shown in trial(scheme="mdc-dd").send({})]
    assert [frame_bytes(frame) for frame in stock_decode(data for data, _ in heard)] == expected


@pytest.mark.slow
async def test_with_parity_a_plain_socket_counts_the_budget_and_the_reports_bytes(plain, stop):
    keys = {"scheme": "auto", "source__frames": 120, "sender__wire_kbps": 300, "channel__loss": 0.1}
    keys["sender__feedback"] = False
    _, heard, address = await plain()
    sender = await send(small(**keys), address, stop)
    await until(lambda: len(heard) == sender.counts.packets)
    greetings = [data for data, _ in heard].count(heard[0][0])  # nobody answers them here
    wire_bytes = sum(len(data) + 28 for data, _ in heard[greetings - 1 :])
    assert wire_bytes == scenarios.run(small(**keys), offline=True).report["wire_bytes"]
    assert wire_bytes * 8 / 4.004 == pytest.approx(300_000, rel=0.03)
    assert len(stock_decode(data for data, _ in heard)) == 120


async def test_the_router_forwards_foreign_traffic_and_replies(plain, lossy_link, tmp_path):
    (tmp_path / "pattern").write_text("001")
    (server, at_server, to), (client, at_client, _) = await plain(), await plain()
    link = lossy_link(to, values={"channel.pattern": tmp_path / "pattern"})
    datagrams = [b"x" * size for size in (1, 2, 3, 1500, 65000, 6, 7)]
    for datagram in datagrams:
        client.sendto(datagram, link.address)
    await until(lambda: len(at_server) == 5)
    server.sendto(b"thanks", at_server[0][1])
    await until(lambda: at_client)
    assert [len(data) for data, _ in at_server] == [1, 2, 1500, 65000, 7]
    assert (at_client, link.counts["dropped_loss"]) == ([(b"thanks", link.address)], 2)


async def test_replies_reach_the_right_clients_through_their_own_losses(
    plain, lossy_link, tmp_path
):
    (tmp_path / "pattern").write_text("1110")  # where 0 means lost
    server, at_server, to = await plain()
    clients = [await plain() for _ in range(4)]
    back = {"pattern": tmp_path / "pattern", "pattern_lost": 0, "delay_ms": 5}
    link = lossy_link(to, values={"reply": back})
    for number, (client, _, _) in enumerate(clients * 2):
        client.sendto(bytes([number]), link.address)
    await until(lambda: len(at_server) == 8)
    for count, (data, source) in enumerate(at_server, start=1):
        server.sendto(data * 2, source)
        await until(lambda count=count: link.reply_counts["sent"] == count)
    await until(lambda: sum(len(heard) for _, heard, _ in clients) == 6)
    expected = [[bytes([n, n]), bytes([n + 4, n + 4])] for n in range(3)]
    assert [[data for data, _ in heard] for _, heard, _ in clients] == [*expected, []]


@pytest.mark.real_clock
async def test_foreign_packets_are_ranked_by_their_dscp(plain, lossy_link):
    (_, heard, to), (client, _, _) = await plain(), await plain()
    link = lossy_link(to, values={"channel.classify": "dscp", "channel.rate_kbps": 40})
    client.sendto(bytes(1000), link.address)  # the others queue behind it
    for dscp in (8, 0, 34, 46):  # below best effort; best effort; assured; expedited
        client.get_extra_info("socket").setsockopt(socket.IPPROTO_IP, socket.IP_TOS, dscp << 2)
        client.sendto(bytes([dscp]), link.address)
    await until(lambda: len(heard) == 5)
    assert [data[0] for data, _ in heard[1:]] == [46, 34, 8, 0]


@pytest.mark.parametrize(
    ("scheme", "loss"),
    [
        ("mdc-amhc", 0),
        ("repair", 0.2),
        slow_case("mdc-amhc", 1),
        *(slow_case(s, 0.2) for s in ("mdc-pixel", "side", "fec")),
    ],
)
@pytest.mark.real_clock
async def test_the_pipeline_gives_the_offline_pictures_and_accounts_for_all(
    stop, lossy_link, scheme, loss
):
    keys = {"scheme": scheme, "channel__loss": loss, "receiver__delay_ms": 1000}
    scenario, shown = small(**keys), []
    receiver = Receiver(scenario)
    receive, far = await listening(
        receiving.serve, receiver, wait_s=WAIT_S, stop=stop, on_shown=lambda s, _: shown.append(s)
    )
    link = lossy_link(far, scenario=scenario)
    sender = await send(scenario, link.address, stop)
    await asyncio.wait_for(receive, 30)
    assert [flat(s.picture) for s in shown] == [flat(s.picture) for s in trial(**keys).send({})]
    assert sender.counts.packets == receiver.counts.received + link.counts["dropped_loss"]
    assert receiver.counts.wire_bytes_sent == sender.counts.wire_bytes


@pytest.mark.real_clock
async def test_the_receiver_answers_while_its_picture_half_is_held_up(plain, stop):
    sent, held, go_on = trial(source__frames=1), threading.Event(), threading.Event()

    def hold_up(*_):
        held.set()
        go_on.wait(30)

    receiver = Receiver(sent.stream.scenario)
    task, far = await listening(
        receiving.serve, receiver, wait_s=WAIT_S, stop=stop, on_shown=hold_up
    )
    (ours, _, _), (rival, told, _) = await plain(), await plain()
    ours.sendto(messages.pack(sent.stream.session.model_copy(update={"frame": 0})), far)
    try:
        assert await asyncio.to_thread(held.wait, 60)
        rival.sendto(messages.pack(sent.stream.session.model_copy(update={"nonce": b"x"})), far)
        await until(lambda: told)
    finally:
        go_on.set()
        stop.set()
        await task
    assert messages.parse(told[0][0]) == messages.Nobody()


async def test_nacks_are_answered_to_the_sessions_address_alone(plain, stop):
    (peer, heard, address), (stranger, overheard, _) = await plain(), await plain()
    sending_ = asyncio.create_task(send(small(scheme="nack", source__frames=120), address, stop))
    await until(lambda: heard)
    sender_address = heard[0][1]
    peer.sendto(messages.pack(messages.Ready()), sender_address)

    def packets(payload_type):
        return [data for data, _ in heard if data[0] == 0x90 and data[1] & 127 == payload_type]

    await until(lambda: len(packets(96)) > 2)
    theirs, ours = packets(96)[-2:]
    for who, data in ((stranger, theirs), (peer, ours)):
        nack = rtcp.Nack(1, int.from_bytes(data[8:12]), [int.from_bytes(data[2:4])])
        who.sendto(rtcp.pack(nack), sender_address)
    await until(lambda: packets(97))
    stop.set()
    await sending_
    assert ([data[28:] for data in packets(97)], overheard) == ([ours[2:4] + ours[28:]], [])


@pytest.mark.real_clock
async def test_live_auto_repairs_outages_on_both_ways_with_signalling_lost_too(stop, lossy_link):
    keys = {"channel__loss": 0.2, "channel__burst_ms": 50, "channel__both_ways": True}
    keys |= {"channel__drop_signalling": True, "reply__drop_signalling": True}
    scenario, shown = (
        small(scheme="auto", sender__wire_kbps=400, receiver__delay_ms=3000, **keys),
        [],
    )
    receiver = Receiver(scenario)
    receive, far = await listening(
        receiving.serve, receiver, wait_s=WAIT_S, stop=stop, on_shown=lambda s, _: shown.append(s)
    )
    await send(scenario, lossy_link(far, scenario=scenario).address, stop)
    await asyncio.wait_for(receive, 30)
    assert [each.intact for each in shown[:40]] == [True] * 40
    assert receiver.counts.by_retransmission > 0
