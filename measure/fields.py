"""What each field of a measurement's report means. `make docs` writes the manual's reference from
these, and a test holds them against a real report."""

REPORT = {
    "format": "The version of this format",
    "measured_with": "What it was measured with: our probes, or the kinds of log that were read",
    "seconds": "The recording's length",
    "stopped": "Why it ended early",
    "summary": "The figures in a sentence",
    "unknown": "What could not be known, in sentences",
    "notes": "Other caveats",
    "path": "The figures of the way there, listed below. One that is not known is `null`",
    "path_back": "The same for the way back",
    "fitted": "The keys of `fitted.toml`",
    "netem": "The netem line that comes closest to the way there",
    "netem_reply": "The same for the way back",
    "files": "The files of this result. `--overwrite` removes no others",
    "versions": "The versions of framemend, Python and the libraries",
}
PATH = {
    "round_trip_ms": "The shortest round trip",
    "round_trip_ms_p50": "The median round trip",
    "loss": "The packet loss, in outages and outside them",
    "scattered_loss": "The chance of a loss outside outages",
    "outages": "How many outages there were. An outage is a run of losses that independent loss "
    "would give in under 1 % of recordings",
    "burst_ms": "The mean length of an outage, or 0 if there was none. If many outages are too "
    "short to tell from scattered loss, it is too high by about two intervals between probes",
    "resolution_ms": "The time between samples of loss",
    "outages_ms": "Each outage's length",
    "rate_kbps": "The mean rate",
    "rate_kbps_p5": "The 5th percentile of the rate",
    "rate_kbps_p95": "The 95th percentile of the rate",
    "rate_at_least": "True if the link was faster than those rates for some or all of the time",
    "queue_ms": "The queue's depth, as a delay. The probes look for up to 1.2 s",
    "queue_bytes": "The queue's depth, in bytes",
    "queue_at_least": "True if the queue never overflowed, so that it may be deeper",
    "bucket_bytes": "The token bucket size: how much the link lets through at once",
    "extra_delay_ms_p50": "The median one-way delay above the minimum",
    "extra_delay_ms_p95": "The 95th percentile of that extra delay",
    "extra_delay_ms_max": "The maximum of that extra delay",
    "stalls": "How often the delay rose to over 200 ms above its median",
    "reordered": "The share of packets that were overtaken. From 1 %, the replay reorders too",
}
