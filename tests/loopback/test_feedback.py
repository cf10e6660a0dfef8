"""The adaptive rate, with three processes and real sockets."""

from framemend import scenarios


def test_reports_cross_the_router_and_steer_the_sender_as_they_do_offline():
    keys = {
        "source.size": "64x48",
        "source.frames": 100,
        "receiver.delay_ms": 1200,
        "channel.snr_db": -3,
        "channel.timeline": [{"at_s": 0.51, "snr_db": 30}],
    }
    scenario = scenarios.load("fading", keys)
    live, offline = (
        [row["packets"] > 0 for row in scenarios.run(scenario, offline=offline).frames]
        for offline in (False, True)
    )
    assert all(live[:40]) and sum(live[50:80]) == 10 and all(live[-5:])
    assert live == offline
