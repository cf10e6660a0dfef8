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
    """The loss model. Each model reads only its own keys. If it is unset, it follows from the first
    of these keys that you give: `pattern`, `burst_ms`, `burst` or a transition's chance, `p13`,
    `loss_sd`, `blocks`, `loss`, `ber`, `snr_db`. You then cannot mix the keys of two models, but
    you can add bit errors to any."""
    loss: Share | None = share(None)
    """The mean share of packets that are lost."""
    burst: Real | None = real(None, 1, 1_000_000)
    """For `gilbert`: the mean length of a burst, in packets. Unset: 4. It must be at least loss /
    (1 - loss)."""
    burst_ms: Real | None = real(None, 1, 60_000)
    """For `outage`: the mean length of an outage. Unset: 50."""
    both_ways: bool = False
    """Outages also affect the way back. `[reply]` does not have this key."""
    drop_signalling: bool = False
    """Signalling packets can be lost too, like any others."""
    loss_sd: Share | None = share(None)
    """For `gaussian`: the standard deviation of the loss rate. Unset: 2.5 %, or a third of a
    smaller loss, so that clipping at 0 does not raise the mean."""
    interval_packets: Whole = whole(100, 1, 1_000_000)
    """For `gaussian`: a new loss rate is drawn after this many packets."""
    good_to_bad: Share | None = share(None)
    """For `gilbert`, in place of `loss` and `burst`: the chance of entering the bad state. The
    state changes after each packet's drop decision."""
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
    """The chance of a single loss outside a burst."""
    pattern_lost: Whole = whole(1, 0, 1)
    """The digit that stands for a lost packet in a pattern file."""
    pattern: str | None = None
    """A pattern file: either 0s and 1s, which are looped, or a list of outages. White space,
    commas, a heading and `#` comments are ignored. A second link starts half-way through the
    pattern, unless the file has a `[path 2]` section. Further links follow the same rule."""
    pattern_offset: Whole = whole(0, 0, 1_000_000_000)
    """How many of the pattern's 0s and 1s to skip at the start."""
    blocks: Whole | None = whole(None, 0, 1 << 20)
    """For `count` and `region`, in place of `channel.loss`: how many blocks each picture loses. A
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
    """The size of each queue, in packets. The queue of highest priority is limited only by 256 MB
    of memory."""
    queue_ms: Real | None = real(None, 1, 60_000)
    """The size of each queue, as the time that the link needs to send it at its present rate. For a
    Mahimahi trace, and while the rate is 0, the trace's mean rate is used."""
    queue_bytes: Whole | None = whole(None, 100, 1_000_000_000)
    """The size of each queue, in wire bytes. Give only one of the three `queue_` keys."""
    netem_limit: Whole | None = whole(None, 1, 1_000_000)
    """Use a queue like netem's, in place of a `queue_` key. It holds this many packets, including
    those that are being delayed or sent. Packets meet the loss first, then the delay, and then the
    rate limit, so with a rate limit jitter does not reorder them. `--netem` sets this key."""
    bucket_bytes: Whole = whole(0, 0, 1_000_000_000)
    """The size of a token bucket, as in Linux's `tbf`. Unused capacity is saved up to this amount,
    and a burst of that size then passes at once."""
    priorities: bool = True
    """With false, all packets share one queue, as on most real links. If it is unset, it is false
    with a trace, with `--netem`, and in any run or comparison with another program, unless
    `channel.classify` ranks that program's packets."""
    loss_first: bool = False
    """Packets are lost and duplicated before they enter the queue, instead of after they cross the
    link. `--netem` with a rate turns this on."""
    cross_kbps: Real = real(0.0, 0, 100_000)
    """Competing traffic at a constant rate, in the lowest queue."""
    tcp_flows: Whole = whole(0, 0, 16)
    """The number of competing TCP Reno downloads, which use the lowest queue. Their round trip is
    twice `delay_ms`, or at least 10 ms, plus the time in the queue."""
    delay_ms: Real = real(0.0, 0, 60_000)
    """The one-way delay. `reply.delay_ms` is the same unless it is set."""
    trace: str | None = None
    """A file with the link's rate, delay or loss over time."""
    trace_columns: str | None = None
    """What each column of a trace table holds. Unset: the table's header says so."""
    trace_step_ms: Real | None = real(None, 0.001, 1e9)
    """How long each row lasts, for a table that has no times. For a ping log without times, the
    interval between pings."""
    trace_offset_s: Real = real(0.0, 0, 1e6)
    """Where in the trace to start. Seed 1 starts exactly there, and every other seed starts at a
    place of its own further on."""
    trace_recorded: bool = False
    """Says that `measure` recorded the trace. The two directions then stay in step, and `rate_kbps`
    replaces only the trace's rate."""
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
    """How to give other programs' packets a priority. With `dscp`, CS5 and above come first, and
    then everything above CS1. With `nal`, H.264's IDR slices and parameter sets come first, and
    then the other reference pictures."""
    paths: Whole = whole(1, 1, MAX_LINKS)
    """Makes this many links with the same settings, named 1, 2 and so on. Each has its own queues
    and losses, and starts at its own place in a trace. `sender.scheduler` says how a stream uses
    them."""
    spare_frames: Whole = whole(0, 0, 10_000_000)
    """The first N frames are never dropped. The loss model starts after them."""
    timeline: Annotated[list[dict[str, Any]], FROM_TOML] = Field(
        default=[], description='a list of changes, such as [{at_s = 3, loss = "100%"}]'
    )
    """Changes to these keys during a run. Each applies on top of the earlier ones, and restarts the
    loss model."""
