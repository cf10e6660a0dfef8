"""What each field of a measurement's report means. `make docs` writes the manual's reference from
these, and a test holds them against a real report."""

REPORT = {
    "format": "The version of this format",
    "measured_with": "The probes, or the kinds of log",
    "seconds": "The recording's length",
    "stopped": "Why it ended early",
    "summary": "The figures in a sentence",
    "unknown": "What could not be known, in sentences",
    "notes": "Other reasons for care",
    "path": "The way there, below. What could not be known is `null`",
    "path_back": "The same for the way back",
    "fitted": "The keys of `fitted.toml`",
    "netem": "The nearest netem line for the way there",
    "netem_reply": "The same for the way back",
    "files": "The files of this result. `--overwrite` removes no others",
    "versions": "Of framemend, Python and the libraries",
}
PATH = {
    "round_trip_ms": "The least round trip",
    "round_trip_ms_p50": "The median round trip",
    "loss": "All loss",
    "scattered_loss": "The chance of a loss outside outages",
    "outages": "How many outages there were. An outage is a run of losses that independent loss "
    "would give in under 1 % of recordings",
    "burst_ms": "Their mean length, or 0. It is high by about two probes' time where many are "
    "too short to tell from scattered loss",
    "resolution_ms": "The time between samples of loss",
    "outages_ms": "Each outage's length",
    "rate_kbps": "The mean rate",
    "rate_kbps_p5": "Its 5th percentile",
    "rate_kbps_p95": "Its 95th percentile",
    "rate_at_least": "The link was faster than that for some or all of the time",
    "queue_ms": "The queue's depth as a time. It is looked for up to 1.2 s",
    "queue_bytes": "The same in bytes",
    "queue_at_least": "The queue never overflowed",
    "bucket_bytes": "What a token bucket lets through at once",
    "extra_delay_ms_p50": "The median of the one-way delay above its least",
    "extra_delay_ms_p95": "Its 95th percentile",
    "extra_delay_ms_max": "Its maximum",
    "stalls": "How often the delay rose to over 200 ms above its median",
    "reordered": "The share of packets that were overtaken. From 1 %, the replay reorders too",
}
