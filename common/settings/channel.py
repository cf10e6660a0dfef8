"""The keys of `[channel]`, which `[reply]` shares. Their docstrings make the manual's reference."""

from typing import Annotated, Any, Literal

from pydantic import Field

from ..wire.bonding import MAX_LINKS
from .keys import ANY_CASE, FROM_TOML, Name, Real, Section, Share, Whole, real, share, whole

DEFAULT_BURST = 4.0  # packets, for the gilbert model
DEFAULT_BURST_MS = 50.0  # for the outage model


class ChannelSettings(Section):
    """The `[channel]` or `[reply]` table: one direction of the link, as the router makes it."""

    model: Name = "none"
    """The loss model, which reads only its own keys. Unset, the first of these keys that is given
    picks it: `pattern`, `burst_ms`, `burst` or a transition, `p13`, `loss_sd`, `blocks`, `loss`,
    `ber`, `snr_db`. Keys of two models are then refused, but bit errors go with any."""
    loss: Share | None = share(None)
    """The mean loss."""
    burst: Real | None = real(None, 1, 1_000_000)
    """For `gilbert`: the mean length of a burst, in packets. Unset: 4. It must be at least loss /
    (1 - loss)."""
    burst_ms: Real | None = real(None, 1, 60_000)
    """For `outage`: the mean length of an outage. Unset: 50."""
    both_ways: bool = False
    """The outages hit the way back too. `[reply]` has no such key."""
    drop_signalling: bool = False
    """Signalling is lost like any packet."""
    loss_sd: Share | None = share(None)
    """For `gaussian`: the standard deviation of the loss rate. Unset: 2.5 %, or a third of a
    smaller loss, so that clipping at 0 does not raise the mean."""
    interval_packets: Whole = whole(100, 1, 1_000_000)
    """For `gaussian`: packets between draws of the loss rate."""
    good_to_bad: Share | None = share(None)
    """For `gilbert`, in place of loss and burst: the chance of entering the bad state. A packet's
    drop decision comes before the transition."""
    bad_to_good: Share | None = share(None)
    """The chance of leaving the bad state."""
    loss_when_good: Share = share(0.0)
    """With `good_to_bad`: the loss in the good state."""
    loss_when_bad: Share = share(1.0)
    """With `good_to_bad`: the loss in the bad state."""
    p13: Share | None = share(None)
    """For `state`, as in netem: the chance that a burst starts."""
    p31: Share | None = share(None)
    """The chance that a burst ends. Unset: 1 - p13."""
    p32: Share = share(0.0)
    """Within a burst, the chance of going from lost to received."""
    p23: Share = share(1.0)
    """Within a burst, the chance of going from received to lost."""
    p14: Share = share(0.0)
    """The chance of a lone loss."""
    pattern_lost: Whole = whole(1, 0, 1)
    """The digit that means lost in a pattern."""
    pattern: str | None = None
    """A file of 0s and 1s, which loops, or of outages. White space, commas, a heading and `#`
    comments are ignored. A second link starts half-way through, unless the file has a `[path 2]`
    section, and so on for further links."""
    pattern_offset: Whole = whole(0, 0, 1_000_000_000)
    """Where in the 0s and 1s to start."""
    blocks: Whole | None = whole(None, 0, 1 << 20)
    """For `count` and `region`: the blocks lost from each picture, in place of `channel.loss`. A
    packet is lost if it holds any of them."""
    ber: Share | None = share(None)
    """The chance that a payload bit flips, under any loss model. H.264 has no checksum, so its
    damaged frames can still be reported as intact."""
    snr_db: Real | None = real(None, -30, 100)
    """Bit errors of binary phase-shift keying under Rayleigh fading, at this mean Eb/N0, with a new
    fade for each byte."""
    branches: Whole = whole(16, 1, 1024)
    """For fading: diversity branches, combined by maximal ratio."""
    rate_kbps: Real | None = real(None, 1, 100_000_000)
    """The link rate, in wire bytes. Unset: no limit."""
    queue_packets: Whole = whole(50, 1, 1_000_000)
    """The room in each queue but the first, which only 256 MB of memory limits."""
    queue_ms: Real | None = real(None, 1, 60_000)
    """That room as time at the link's present rate. For a Mahimahi trace, and while a rate is 0,
    the trace's mean rate counts."""
    queue_bytes: Whole | None = whole(None, 100, 1_000_000_000)
    """That room in wire bytes. Give only one of the three `queue_` keys."""
    netem_limit: Whole | None = whole(None, 1, 1_000_000)
    """netem's queue, in place of a `queue_` key. It holds this many packets, counting those that
    are being delayed or sent. Loss comes first, then the delay, then the link, so under a rate no
    jitter reorders. `--netem` sets it."""
    bucket_bytes: Whole = whole(0, 0, 1_000_000_000)
    """A token bucket, as Linux's `tbf`: unused capacity is saved up to this, and then passes at
    once."""
    priorities: bool = True
    """False puts all packets in one queue, as on most real links. Unset: false with a trace, with
    `--netem`, and for another program and all that is compared with one, unless `channel.classify`
    ranks its packets."""
    loss_first: bool = False
    """Packets are lost and duplicated before the queue, not after the link. `--netem` with a rate
    sets it."""
    cross_kbps: Real = real(0.0, 0, 100_000)
    """Competing traffic at a constant rate, in the lowest queue."""
    tcp_flows: Whole = whole(0, 0, 16)
    """Competing downloads with TCP Reno's window, in the lowest queue. Their round trip is twice
    `delay_ms`, 10 ms at least, plus the queue."""
    delay_ms: Real = real(0.0, 0, 60_000)
    """The one-way delay. `reply.delay_ms` is the same unless it is set."""
    trace: str | None = None
    """A file with the link's rate, delay or loss over time."""
    trace_columns: str | None = None
    """What a table's columns hold. Unset: its header says."""
    trace_step_ms: Real | None = real(None, 0.001, 1e9)
    """How long a row lasts in a table without times, or the interval of a ping log without them."""
    trace_offset_s: Real = real(0.0, 0, 1e6)
    """Where in the trace to start. Each seed but 1 starts further on, on any trace."""
    trace_recorded: bool = False
    """The trace is from `measure`: both ways keep in step, and `rate_kbps` replaces only its
    rate."""
    keep_order: bool = False
    """No packet overtakes another, whatever the jitter."""
    jitter_ms: Real = real(0.0, 0, 60_000)
    """Each packet's delay varies by up to this, which reorders packets."""
    jitter_law: Annotated[Literal["uniform", "normal"], ANY_CASE] = "uniform"
    """With `normal`, `jitter_ms` is the standard deviation."""
    reorder: Share = share(0.0)
    """The chance that a packet skips the delay."""
    reorder_gap: Whole = whole(1, 1, 1_000_000)
    """At most every Nth packet is reordered."""
    duplicate: Share = share(0.0)
    """The chance that a packet comes twice."""
    corrupt: Share = share(0.0)
    """The chance that one bit of a packet's payload flips."""
    checksum: bool = False
    """A corrupted packet fails UDP's checksum, and counts as lost. `--netem` sets it."""
    classify: Annotated[Literal["none", "dscp", "nal"], ANY_CASE] = "none"
    """Rank other programs' packets. By `dscp`, CS5 and above come first, then all above CS1. By
    `nal`, H.264's IDR slices and parameter sets come first, then other reference pictures."""
    paths: Whole = whole(1, 1, MAX_LINKS)
    """So many links with these settings, named 1, 2 and so on. Each has its own queues and losses,
    and starts elsewhere in a trace. `sender.scheduler` says how a stream uses them."""
    spare_frames: Whole = whole(0, 0, 10_000_000)
    """The first N frames are never dropped, and use up no drop decision."""
    timeline: Annotated[list[dict[str, Any]], FROM_TOML] = Field(
        default=[], description='a list of changes, such as [{at_s = 3, loss = "100%"}]'
    )
    """Changes in mid-run. Each adds to those before it, and restarts the loss model."""
