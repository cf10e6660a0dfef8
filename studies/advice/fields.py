"""What each field of an advice's report means. `make docs` writes the manual's reference from
these, and a test holds them against a real report."""

REPORT = {
    "format": "The version of this format",
    "scenario": "Every key, resolved",
    "asked": "`find`, `at_least`, `at_most`, `relative` (the goal, if none was given), "
    "`floor_db` (the 5th percentile below which a picture is broken), "
    "`schemes`, `seeds`, and a `name` by which it is resumed",
    "run_s": "A run's length",
    "excerpt_s": "The length of the search's runs and of those in `curve`, if they used only the "
    "clip's start",
    "size": "The size of the pictures that were tested",
    "outages": "How many outages, stalls or losses a run meets, on the link that has the fewest",
    "links": "What each link is like, by name: its `description`; its rate as `mean_kbps`, and as "
    "`low_kbps` for the 5th percentile of its seconds; the `stalled_share` of the time for which "
    "its trace keeps it down, as a run's `down_s` counts that; "
    "its other `loss`, and the mean `outage_s`; `round_trip_ms` without queues; "
    "its `trace` and `trace_s`; whether it `is_shared` with other traffic; and whether it "
    "`changes`",
    "advice": "By scheme, below",
    "moments": "What `moments.png` shows: the `seed` of the winner's hardest confirming run, and "
    "the `frame`, `at_s` and `psnr_y` of its `typical` and its `worst` picture",
    "winner": "The scheme that needed least, or had the best picture at its highest rate, or else "
    "met the goal most often. `advised.toml` runs it",
    "level": "The schemes that the runs do not tell from the winner",
    "summary": "The closing sentence",
    "bd_rate": "With `--find rate`, the Bjøntegaard rate differences: `of`, `against`, `field`, "
    "`percent`, and the range of `qualities`",
    "notes": "Sentences on the conditions",
    "left_out": "By scheme, why a rival did not run",
    "failed": "By scheme, why it has no answer",
    "stopped": "Why it ended early",
    "inputs": "As for a run",
    "files": "The files of this result, beside those in `runs/`",
    "versions": "Of framemend, Python and the libraries",
}
SCHEME = {
    "met": "Whether any value meets the goal. If none does, the delay and the budget are those "
    "that meet it most often",
    "delay_ms": "The play-out delay",
    "lookahead_ms": "The encoder's part of it. The rest is the network's, and SRT's latency",
    "wire_kbps": "The budget",
    "sent_kbps": "The mean wire rate of the confirming runs",
    "passed_through": "The source's own stream was sent. `wire_kbps` is then what that took",
    "links": "The names of the links that it sends on",
    "settings": "The other keys that were chosen",
    "confirmed": "`met` of `runs`, with these `seeds`. `independent` of them neither overlap on a "
    "recording nor repeat each other. `fresh` says that all are so, and that none loops or meets "
    "what an earlier run met. With no goal, `reference_db` is their "
    "5th percentile at two seconds of delay",
    "refuted": "Earlier answers that failed their confirmation: `at` which value, and how many "
    "runs `met` the goal",
    "reached": "The `mean`, `lowest` and `highest` of some figures in the confirming runs. "
    "`carried_kbps` is the wire rate that got through the links' queues within a run's time",
    "reference_db": "With no goal: the 5th percentile at two seconds, on the seeds that every "
    "scheme ran there",
    "at_bottom": "Nothing lower was tried",
    "ceiling": "With `--find max-rate`: why no higher rate is advised",
    "deciding": "With `--find max-rate`: the `seed` that ruled out the next rate, `at` which rate, "
    "and its own `curve`",
    "safe_ceiling": "With `--find max-rate` and congestion control: the highest `wire_kbps` above "
    "the answer that did no harm, and the mean `carried_kbps` of its `runs`",
    "limit": "If not met: the `cause`, the `field` that was missed most often, its `worst`, "
    "and in how many `runs` it `missed`",
    "runs": "How many runs were judged",
    "curve": "The plot's points",
    "all_alike": "The seed changed nothing",
    "warning": "What most runs warned of",
    "commands": "Lines to paste, each with its `program`, `end` and `command`: for SRT and RIST, "
    "and for a winner of ours on several links",
}
RIVAL = {  # beside those
    "estimate": "For another program: the offline estimate",
    "url_options": "SRT and RIST: the URL options of the library's own tools",
    "four_round_trips_ms": "SRT and RIST: the usual rule for their latency",
}
