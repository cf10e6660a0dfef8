"""Several links behind one address."""

import math

from framemend import scenarios
from framemend.common.patterns import pattern_text
from framemend.common.wire import messages, rtp
from framemend.router.network import Network


def on_link(link, content):
    """The link header, by the wire format's page. A router does not check its proof."""
    return bytes([0xFB, link << 5, 0, 0]) + bytes(4) + content


def packet(number):
    return rtp.Packet(1, number, 0, False, rtp.Extension(3, 0, 0, 0, 1), bytes(936)).pack()


def network(record=False, **keys):
    dotted = {key.replace("__", "."): value for key, value in keys.items()}
    return Network(scenarios.load(None, dotted), record=record)


def carry(box, offers):
    out = []
    for at, datagram in [*offers, (math.inf, None)]:
        while (now := box.deadline) <= at and now < math.inf:
            out += [(now, sent.datagram) for sent in box.poll(now)]
        if datagram:
            box.receive(at, datagram)
    return out


def survivors(box, links):
    offers = [(n / 100, on_link(link, packet(n))) for n in range(400) for link in links]
    out = [data for _, data in carry(box, offers)]
    return [{data[10:12] for data in out if data[1] >> 5 == link} for link in links]


def test_each_link_has_its_own_delay_and_rate():
    box = network(links__a__delay_ms=10, links__b__delay_ms=200, links__b__rate_kbps=80)
    out = carry(box, [(0, on_link(link, packet(n))) for n in range(2) for link in (0, 1)])
    # A datagram is 1000 bytes on the wire, which take 0.1 s at 80 kbit/s.
    assert [(round(at, 6), data[1] >> 5) for at, data in out] == [
        (0.01, 0),
        (0.01, 0),
        (0.3, 1),
        (0.4, 1),
    ]


def test_links_alike_lose_different_packets_and_each_the_same_ones_alone():
    lossy = {"channel__loss": 0.3, "channel__burst": 4, "channel__paths": 3}
    each = survivors(network(**lossy), [0, 1, 2])
    assert len({frozenset(kept) for kept in each}) == 3
    assert survivors(network(**lossy, sender__links="3"), [0]) == each[2:]


def test_links_that_share_a_trace_do_not_stall_together(tmp_path):
    (tmp_path / "t.csv").write_text("duration_ms,rate_kbps\n1000,0\n3000,8000\n")
    box = network(channel__trace=str(tmp_path / "t.csv"), channel__paths=2)
    (second_at, _), (first_at, _) = carry(box, [(0, on_link(link, packet(0))) for link in (0, 1)])
    assert second_at < 0.01 and first_at > 1


def test_links_that_were_recorded_side_by_side_stay_in_step_on_any_seed(tmp_path):
    (tmp_path / "t.csv").write_text("1000,80,80\n1000,800,800\n1000,8000,8000\n")
    for seed in range(1, 6):
        box = network(
            seed=seed,
            channel__trace=str(tmp_path / "t.csv"),
            channel__trace_columns="duration_ms,rate_kbps,-",
            links__a__delay_ms=0,
            links__b__trace_columns="duration_ms,-,rate_kbps",
        )
        (one, _), (other, _) = carry(box, [(0, on_link(link, packet(0))) for link in (0, 1)])
        assert one == other


def test_recordings_that_stopped_a_little_apart_stay_in_step_too(tmp_path):
    for name, rows in (("a", 100), ("b", 90)):
        steps = "".join(f"1000,{80 + 10 * row}\n" for row in range(rows))
        (tmp_path / name).write_text(f"duration_ms,rate_kbps\n{steps}")
    keys = {"links__a__trace": str(tmp_path / "a"), "links__b__trace": str(tmp_path / "b")}
    for seed in range(2, 6):
        offers = [(0, on_link(link, packet(0))) for link in (0, 1)]
        (one, _), (other, _) = carry(network(seed=seed, **keys), offers)
        ((alone, _),) = carry(network(seed=seed, sender__links="a", **keys), offers[:1])
        assert round(one, 9) == round(other, 9) == round(alone, 9)


def test_a_recording_replays_every_links_losses(tmp_path):
    first = network(record=True, channel__loss=0.3, channel__paths=4)
    kept = survivors(first, range(4))
    (tmp_path / "losses").write_text(pattern_text(first.recording()))
    again = network(channel__pattern=str(tmp_path / "losses"), channel__paths=4, seed=5)
    assert survivors(again, range(4)) == kept


def test_a_dead_link_passes_no_heartbeat_that_could_set_the_receivers_clock():
    fields = {"width": 16, "height": 16, "fps": (30, 1), "matrix": 1, "parameter_sets": ()}
    heartbeat = messages.Session(**fields, ssrcs=(1,), expected_frames=0, keys={}, frame=0)
    box = network(links__dead__loss=1, links__lossy__loss=0.99)
    out = carry(box, [(0, on_link(link, messages.pack(heartbeat))) for link in (0, 1)])
    assert [data[1] >> 5 for _, data in out] == [1]
