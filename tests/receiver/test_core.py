from dataclasses import replace
from random import Random

import pytest

from framemend import scenarios
from framemend.common.settings.schemes import SCHEMES
from framemend.common.wire import messages, rtp
from framemend.receiver.core import Receiver
from framemend.runs.drive.trial import Trial
from support import VERYFAST, datagrams_of, flat, frame_bytes, play, stock_decode, trial

VIDEO_SCHEMES = [name for name, scheme in SCHEMES.items() if "sender.codec" not in scheme.preset]
LOSSES = {
    "every third packet": lambda frame, index: (frame + index) % 3,
    "key frames": lambda frame, index: frame % 10 > 1,
    "the start": lambda frame, index: frame > 12,
    "the end": lambda frame, index: frame < 20,
    "the odd frames": lambda frame, index: frame % 2 == 0,
    "everything": lambda frame, index: False,
}


@pytest.mark.parametrize("scheme", VIDEO_SCHEMES)
def test_with_no_loss_the_output_is_ffmpegs_decode(scheme):
    sent = trial(scheme=scheme, sender__gop=15, sender__packet_bytes=200, source__size="170x138")
    expected = stock_decode(datagrams_of(sent.frames))
    assert len(expected) == 40
    assert [flat(shown.picture) for shown in sent.send({})] == [*map(frame_bytes, expected)]


@pytest.mark.parametrize("scheme", VIDEO_SCHEMES)
def test_one_picture_for_each_frame_whatever_is_lost(scheme):
    keys = {"sender__gop": 10, "sender__packet_bytes": 300, "source__size": "161x121"}
    sent = trial(scheme=scheme, **keys, **VERYFAST)
    for keep in LOSSES.values():
        shown = play(sent, keep)
        assert [(s.frame, s.picture.y.shape) for s in shown] == [(n, (121, 161)) for n in range(40)]
        assert any(s.lost_share for s in shown)


@pytest.mark.parametrize("scheme", VIDEO_SCHEMES)
def test_frames_called_intact_are_exact_and_key_frames_restore_that(scheme):
    sent = trial(scheme=scheme, sender__gop=10, sender__packet_bytes=300)
    last = [len(frame.datagrams) - 1 for frame in sent.frames]
    clean, damaged = play(sent), play(sent, lambda f, index: f not in (3, 12) or index != last[f])
    assert [s.intact for s in damaged[:4]] == [True, True, True, False]
    assert all(s.intact for s in damaged[20:]) != (scheme == "auto")  # its key frames are rarer
    assert all(
        flat(a.picture) == flat(b.picture) for a, b in zip(clean, damaged, strict=True) if b.intact
    )


@pytest.mark.parametrize("seed", range(8))
def test_wrap_reordering_and_duplicates_change_nothing(seed):
    random = Random(seed)
    sent = trial(scheme="mdc-amhc", sender__packet_bytes=200, sender__qp=8, source__frames=12)
    lost = {(random.randrange(12), random.randrange(20)) for _ in range(6)}
    expected = play(sent, lambda frame, index: (frame, index) not in lost)

    frames, numbers = [], [2**16 - random.randrange(300) for _ in range(2)]
    for frame in sent.frames:
        datagrams = []
        for index, data in enumerate(frame.datagrams):
            numbers[frame.coded.number % 2] += 1
            packet = replace(
                rtp.Packet.parse(data),
                sequence=numbers[frame.coded.number % 2],
                timestamp=2**32 + 3003 * (frame.coded.number - seed - 1),
            )
            if (frame.coded.number, index) not in lost:
                datagrams += [packet.pack()] * random.choice([1, 1, 2])
        frames.append(frame._replace(datagrams=datagrams))
    for n in range(0, 12, 3):  # shuffle within three frames, which is within the play-out delay
        mixed = datagrams_of(frames[n : n + 3])
        random.shuffle(mixed)
        frames[n : n + 3] = [
            f._replace(datagrams=mixed[i::3]) for i, f in enumerate(frames[n : n + 3])
        ]
    sent.frames = frames
    assert min(numbers) > 2**16
    assert any(rtp.Packet.parse(d).payload[0] & 31 == 28 for d in datagrams_of(frames))
    assert [flat(s.picture) for s in play(sent)] == [flat(s.picture) for s in expected]


@pytest.mark.parametrize(("delay_s", "in_time"), [(0.149, True), (0.151, False)])
def test_a_packet_counts_until_its_frame_is_due(delay_s, in_time):
    sent = trial(source__frames=1, sender__packet_bytes=65000)
    receiver = Receiver(sent.stream.scenario)
    receiver.receive(10, messages.pack(sent.stream.session.model_copy(update={"frame": 0})))
    receiver.receive(10 + delay_s, sent.frames[0].datagrams[0])
    (shown,) = receiver.finish()
    assert (shown.intact, receiver.transport.late_frames) == (in_time, set() if in_time else {0})


@pytest.mark.parametrize(("own", "used"), [({}, "mdc-amhc"), ({"scheme": "mdc-dd"}, "mdc-dd")])
def test_the_senders_scheme_is_followed_unless_one_is_given(own, used):
    receiver = Receiver(scenarios.load(None, own))
    receiver.receive(0, messages.pack(trial(scheme="mdc-amhc", source__frames=1).stream.session))
    assert receiver.scenario.scheme == used


def test_another_sender_and_noise_change_no_picture():
    sent, other = trial(), trial(seed=2, sender__qp=40)
    expected = play(sent)
    noise = [b"", b"\x80", Random(1).randbytes(100), messages.pack(other.stream.session)]
    sent.frames = [
        ours._replace(datagrams=noise + theirs.datagrams + ours.datagrams)
        for ours, theirs in zip(sent.frames, other.frames, strict=True)
    ]
    assert [flat(s.picture) for s in play(sent)] == [flat(s.picture) for s in expected]


@pytest.mark.parametrize("delay_ms", [0, 20, 36, 45, 70])
def test_looking_ahead_never_costs_a_packet_that_is_in_time(delay_ms):
    sent = trial(scheme="mdc-amhc", sender__packet_bytes=200, **VERYFAST)
    keys = {"channel.loss": 0.1, "receiver.delay_ms": delay_ms}
    expected = [shown.lost_share for shown in sent.send(keys | {"receiver.delay_ms": 500})]
    assert [shown.lost_share for shown in sent.send(keys)] == expected


def test_bit_errors_that_wedge_ffmpeg_do_not_end_the_stream():
    scenario = scenarios.load("fading", {"scheme": "ecdh", "sender.feedback": False})
    assert len(list(Trial(scenario).send({}))) == 120
