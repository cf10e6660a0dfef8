import av
import numpy as np
import pytest

from framemend.common.wire import h264, rtp
from framemend.sender.stream import Stream
from support import datagrams_of, flat, frame_bytes, small, stock_decode, trial


@pytest.mark.parametrize("qp", [1, 17, 30, 51])
def test_a_fixed_quantiser_is_what_the_decoder_sees(qp):
    sent = trial(sender__qp=qp, source__frames=6, sender__gop=3, sender__packet_bytes=65000)
    codec = av.CodecContext.create("h264", "r")
    codec.thread_count, codec.options = 1, {"export_side_data": "+venc_params"}
    for frame in sent.frames[1:]:
        if frame.coded.number == 1:
            first = rtp.Packet.parse(sent.frames[0].datagrams[0]).payload
            size = 3 + len(b"".join(sent.stream.session.parameter_sets)) + 4
            nals = [*sent.stream.session.parameter_sets, first[size:]]
            codec.decode(av.Packet(b"".join(b"\0\0\1" + nal for nal in nals)))
        nal = rtp.Packet.parse(frame.datagrams[0]).payload
        (decoded,) = codec.decode(av.Packet(b"\0\0\1" + nal))
        assert np.all(decoded.side_data.get("VIDEO_ENC_PARAMS").qp_map() == qp)


@pytest.mark.parametrize(
    ("path", "frames", "kbps", "scheme", "gop"),
    [
        ("carphone", 120, 150, "plain", 0),
        ("carphone", 120, 400, "plain", 1),
        ("carphone", 120, 250, "mdc-dd", 119),
        ("carphone", 120, 300, "mdc-ecdh", 10),
        ("bikes", 138, 870, "plain", 30),  # the last frame is a scene cut
    ],
)
def test_a_budget_is_met(path, frames, kbps, scheme, gop):
    sent = trial(
        source__path=path,
        source__frames=frames,
        sender__wire_kbps=kbps,
        scheme=scheme,
        sender__gop=gop,
    )
    list(sent.send({}))
    assert sent.wire_kbps == pytest.approx(kbps, rel=0.03)


def test_key_frames_outrank_marked_frames_which_outrank_the_rest():
    sent = trial(scheme="mdc-ecdh", mark__every=3, sender__gop=6, source__frames=10)
    priorities = [{data[17] for data in frame.datagrams} for frame in sent.frames]
    assert priorities == [{n} for n in (1, 1, 3, 2, 3, 3, 1, 1, 3, 2)]
    keys = [frame.key_frame for frame in stock_decode(datagrams_of(sent.frames))]
    assert keys == [p == {1} for p in priorities]


@pytest.mark.parametrize("limit", [200, 1200])
def test_packets_fit_and_their_labels_tile_each_frame(limit):
    for frame in trial(sender__qp=4, sender__packet_bytes=limit, source__frames=3).frames:
        packets = [rtp.Packet.parse(data) for data in frame.datagrams]
        assert max(map(len, frame.datagrams)) <= limit
        spans = sorted({(p.extension.first_block, p.extension.blocks) for p in packets})
        assert [n for first, count in spans for n in range(first, first + count)] == [*range(99)]
        assert [p.last_of_frame for p in packets] == [False] * (len(packets) - 1) + [True]


def test_large_packets_hold_a_frame_each():
    sent = trial(sender__packet_bytes=65000, scheme="mdc-dd")
    assert {len(frame.datagrams) for frame in sent.frames} == {1}


@pytest.mark.parametrize("rate", [{"sender__qp": 26}, {"sender__wire_kbps": 300}])
@pytest.mark.parametrize("scheme", ["auto", "repair", "fec", "side", "mdc-ecdh"])
def test_a_settled_scenario_settles_to_itself(scheme, rate):
    """A live sender, and whoever repeats a run from its report, start from the settled one."""
    keys = {"channel__loss": 0.15, "channel__burst": 3, "sender__packet_bytes": 400}
    first = Stream(small(scheme=scheme, source__frames=8, **keys, **rate))
    second = Stream(first.scenario)
    assert second.scenario.model_dump() == first.scenario.model_dump()
    assert datagrams_of(second) == datagrams_of(first)


@pytest.mark.parametrize("scheme", ["ecsi", "edge", "side"])
def test_with_parity_no_datagram_is_over_the_limit(scheme):
    keys = {"parity__code": "sliding", "parity__share": 0.2, "sender__packet_bytes": 200}
    sent = trial(scheme=scheme, source__frames=2, **keys)
    assert 190 < max(map(len, datagrams_of(sent.frames))) <= 200


def test_a_stock_player_that_joins_late_gets_the_aspect_ratio_and_pictures_after_one_sweep():
    sent = trial(sender__refresh_frames=15, sender__player_headers=True, source__frames=90)
    decoded = stock_decode(datagrams_of(sent.frames[30:]))
    assert 30 <= len(decoded) < 60
    assert frame_bytes(decoded[-1]) == flat(sent.without_loss()[-1])
    assert h264.parse_sps(sent.stream.session.parameter_sets[0]).aspect == (128, 117)
