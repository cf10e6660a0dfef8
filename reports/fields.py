"""What each field of a run's report means, and each column of its frames.csv. `make docs` writes
the manual's reference from these, and a test holds them against real reports."""

RUN = {
    "format": "The version of this format",
    "scenario": "The scenario, with every key filled in. A file near the result is named by a "
    "relative path, and whatever may be a secret is `***`",
    "inputs": "A hash of each input file, which shows whether it has changed. For a file over 1 "
    "GB, it covers the size and 256 MB of evenly spread pieces",
    "files": "The files of this result. `--overwrite` removes no others",
    "video": "`width`, `height`, `fps` and `still`",
    "versions": "The versions of framemend, Python and the libraries",
    "driver": "`live` or `offline`",
    "stopped": "Why the run ended early",
    "frames": "How many frames were shown",
    "first_frame": "The source frame that is numbered 0 here. It is 0 unless a receiver joined "
    "over ten seconds late, or `score` found a late start",
    "damaged_frames": "Frames that lost pixels",
    "late_frames": "Frames that were [late](../reports.md#definitions)",
    "incomplete_frames": "Frames that never wholly arrived",
    "skipped_frames": "Frames that the sender left out",
    "wire_bytes": "All wire bytes towards the receiver",
    "wire_kbps": "The wire rate: those bytes over the clip's length",
    "parity_bytes": "Wire bytes spent on forward error correction (FEC)",
    "bytes": "Wire bytes by kind. `forward` has `media`, `fec`, `retransmission`, `padding` (a "
    "controller's probes), `rtcp` and `signalling`. `back` has `rtcp` and `signalling`",
    "psnr_y_mean": "The mean of the frames' luma PSNR, as papers report it. An identical frame "
    "counts 100, so tables and verdicts lead with the pooled PSNR where there is one",
    "identical_frames": "Frames whose luma is identical to what they are scored against",
    "psnr_y_pooled": "The PSNR of the mean squared error, as FFmpeg reports it",
    "psnr_y_p5": "The 5th percentile of the frames' luma PSNR",
    "psnr_y_worst": "The lowest luma PSNR of any frame",
    "worst_frame": "The number of the frame with the lowest PSNR, counted from 0",
    "psnr_colour_mean": "The mean PSNR over the samples of all three planes",
    "ssim_mean": "The mean luma SSIM, with an 11x11 Gaussian window of σ 1.5",
    "mae_y_mean": "The mean absolute luma error",
    "vmaf_mean": "The mean VMAF, with `--vmaf`",
    "freezes": "How often the picture froze",
    "frozen_s": "The frozen time: the total length of those freezes",
    "link_use": "The link capacity used: the stream's wire bytes that the link carried, as a "
    "share of what it could have carried",
    "queue_ms_p50": "The packets' median queueing delay",
    "queue_ms_p95": "The 95th percentile of the queueing delay",
    "frame_delay_ms_p50": "The median frame delay, from capture until the whole frame has arrived",
    "frame_delay_ms_p95": "The 95th percentile of the frame delay",
    "display_delay_ms": "The median time from a frame's capture until it is due on screen, without "
    "decoding. The quickest link in use sets it",
    "links": "With several links or a named one: [each link's figures](#each-of-links), by its "
    "name",
    "together_in": "For a run of `--each-link` on one link alone: the name of the run that has "
    "all the links",
    "target_kbps": "The mean of a congestion controller's target",
    "round_trip_ms": "The round trip, as the sender last measured it",
    "key_frames_requested": "The requests for a key frame that the sender granted",
    "cpu_s": "For a live run: the CPU time of `sender`, `router` and `receiver`, not counting "
    "their start-up",
    "part_ms": "The time that each of your own parts took, by its key, if it works on pictures. "
    "`frames` counts the frames that it was called for, and `median` and `worst` are its time "
    "for one frame. A watermark has an entry for each method, such as `mark.read`. Its methods "
    "in the sender are timed only offline",
    "live_source": "For a live source: the frames `captured`, how many of those came "
    "`before_start` or were `dropped`, and how many frames were `repeated` because no new one "
    "had come",
    "channel": "What the channel did. `measured_loss` is the packet loss, including drops from "
    "full queues. `measured_burst` is the loss model's mean burst, and `measured_ber` the bit "
    "error rate. `dropped_by_priority` counts the drops by cause: `address`, `queue`, `loss`, "
    "and `stopped` for what the router still held at its end",
    "encoder": "For a stream that we coded: its `codec`, that encoder's own `preset`, the "
    "`lookahead_frames` that it took, and the most `b_frames` in a row. H.264 also uses "
    "`references`, and without look-ahead `qp_pattern` at its full depth, `small_partitions` and "
    "`cavlc`",
    "source": "For a source in a lossy codec: that `codec`, and whether it was `passed_through` or "
    "coded anew. If passed through, also the video's own `kbps`, its `key_frames`, and the "
    "`reorder_frames` that its B-frames add to the delay",
    "auto": "What `auto` planned for, if it had no feedback: the `loss`, the `burst` or "
    "`burst_ms`, and the `damaged_share` of frames that it expected. `replaced` has the values "
    "of the keys that it changed",
    "gop_trial": "If a short trial in `compare` found a better key-frame interval: that interval "
    "as `gop`, the scenario's own as `than`, and the gain as `gain_db`",
    "host_fell_behind": "True if the host could not keep up with this live run, which then takes "
    "no part in a verdict",
    "seeds": "For a run of `compare`: [its figures over all seeds](#seeds). It is `null` if only "
    "one seed was run",
    "third_party": "True if the stream came from another program",
    "packets": "[Counts of packets](#packets)",
    "rival": "For another program: [its settings and figures](#rival). A count that only the "
    "program itself could make is `null`",
    "mark": "[The watermark's figures](#mark)",
    "alignment": "[How `score` paired the frames](#alignment)",
    "warnings": "Reasons to doubt the figures",
}
SEEDS = {
    "numbers": "The seeds that this scheme ran. The next ten fields have a value for each",
    "psnr_y_mean": "As for a run",
    "psnr_y_pooled": "As for a run",
    "psnr_y_p5": "As for a run",
    "frozen_s": "As for a run",
    "wire_bytes": "As for a run",
    "late_frames": "As for a run",
    "display_delay_ms": "As for a run",
    "identical_frames": "As for a run",
    "host_fell_behind": "As for a run",
    "under_ceiling": "True if it chose to send less than the budget, as under congestion control",
    "mean": "The mean PSNR over those seeds, or the pooled PSNR if any frame was identical to "
    "its source",
    "leads": "For each other scheme: the `mean` lead over it in dB, taken seed by seed, and the "
    "`margin` (±) of that lead's interval",
    "confidence": "The confidence of each such interval. It is 0.95 with `--seeds`. Otherwise "
    "`compare` tests repeatedly as it adds seeds, so it uses 0.99, which makes 95 % for all "
    "tests together",
    "is_exact": "True if nothing in the scenario varies with the seed, so that one run is enough",
    "driver": "How those runs were made: `offline`, or `live` beside another program",
    "winner": "The comparison's winner, or `null`",
}
PACKETS = {
    "sent": "Packets sent, which is the sum of the next four fields. Duplicates that the router "
    "made are not counted",
    "delivered": "Packets that reached the receiver",
    "dropped_loss": "Lost by the loss model or a trace",
    "dropped_queue": "Dropped by a full queue, or still held when the router stopped",
    "dropped_host": "Sent by one process, and never read by the next",
    "late": "Delivered, but too late to be used",
    "duplicates": "Delivered a second time, such as a retransmission that was not needed",
    "stray": "Delivered, but not of this stream",
    "recovered": "Rebuilt by FEC",
    "repaired_by_fec": "Lost media packets that FEC repaired in time",
    "repaired_by_retransmission": "Lost media packets that were resent in time",
    "repaired_late": "Lost media packets that FEC or a retransmission brought back after their "
    "frame was shown",
    "never_repaired": "Lost media packets that were never repaired",
}
LINK = {
    "wire_bytes": "The wire bytes that were sent on it",
    "share": "Its share of the wire bytes on all links",
    "packets": "The packets that were sent on it. It is `null` under Docker Compose, where the "
    "counts come from the router",
    "round_trip_ms": "The shortest round trip that the sender measured on this link. In a run on "
    "one link alone, it is the last that was measured",
    "link_use": "The link capacity used, as for a run, if the link has a rate limit",
    "down_s": "How long it lost every packet, or could carry nothing for 0.2 s or more",
}
EACH_LINK = {
    "scheme": "The name of the run that has all the links",
    "seeds": "The seeds that were run on all links together and on every link alone",
    "driver": "How those runs were made: `offline` or `live`",
    "together": "Its means over those seeds: `psnr_y` (pooled if any frame was identical), "
    "`frozen_s`, `late_frames`, `wire_kbps` and `display_delay_ms`",
    "alone": "The same means for each link alone, by its name",
}
RIVAL = {
    "version": "The version that the program reports",
    "commands": "The commands that were run, by role",
    "encoder_kbps": "The encoder's rate in the try that is reported",
    "gop": "Its key-frame interval",
    "options": "Its URL options, or Chromium's tuning",
    "weights": "For RIST on several links: the links that it used and their weights, as in "
    "`rival.weights`. Otherwise it is empty",
    "tries": "Each try's settings, wire rate and score",
    "repeats": "Tries that were made again, because SRT's or RIST's clock was set late",
    "deadline_ms": "The time from capture by which a picture had to be decoded",
    "psnr_y_any_delay": "The mean PSNR with no deadline, so that late pictures count too. The "
    "frame delay shows how late they were",
    "psnr_y_coded": "The mean PSNR of its own stream, decoded with no network",
    "bytes_back": "Wire bytes on the way back",
    "cpu_s": "Its programs' CPU time while the clip was playing",
    "container": "The container format that carried the video",
    "container_bytes": "SRT and RIST: the bytes of their headers and RTP's",
    "preset": "SRT and RIST: x264's preset",
    "undelivered_packets": "SRT and RIST: the packets that it gave up on",
    "conceal": "SRT and RIST: the better concealment, `ffmpeg` or `copy`",
    "codec": "Chromium's codec, or that of SRT and RIST unless x264 coded it",
    "statistics": "Chromium: its own counts",
}
MARK = {
    "every": "The interval between watermarked frames",
    "frames_marked": "How many frames were watermarked",
    "frames_mended": "Frames that concealment from the watermark changed",
    "intact_frames_read": "Intact frames whose watermark was read",
    "bit_errors_intact": "The share of the watermark's bits that were read wrongly in intact "
    "frames",
    "bit_errors_all": "The same share in all frames whose watermark was read",
    "cost_bytes": "The extra bytes, against the source coded at the same quantisers with no "
    "watermark",
    "cost_bytes_ratio": "The bytes with the watermark, divided by the bytes without it",
    "cost_db": "The PSNR that the watermark cost, with no packet lost",
    "psnr_y_mean_marked": "The watermarked stream's PSNR with no packet lost",
    "psnr_y_mean_ignoring": "The PSNR that the same packets give if the receiver ignores the "
    "watermark",
    "gain_db": "The PSNR gained by using the watermark instead of ignoring it",
}
ALIGNMENT = {
    "method": "`timestamps` if the pictures confirmed the timestamps, `pictures` if they did "
    "not, or `in order`",
    "offset_frames": "The delay at the start, as for `--offset`",
    "received_frames": "How many frames the received video has",
    "repeated_frames": "Received frames that showed nothing new",
    "dropped_frames": "Source frames that are missing, so that an earlier picture was scored in "
    "their place",
    "received_only": "The figures without the dropped frames",
    "unsure_frames": "Frames that were too damaged or too alike to be paired for certain",
    "unrelated": "True if the two videos seem to have no frame in common",
}
FRAME = {  # in the order of frames.csv
    "frame": "Its number",
    "psnr_y": "Luma PSNR",
    "mse_y": "Mean squared luma error",
    "psnr_colour": "PSNR over all three planes",
    "mae_y": "Mean absolute luma error",
    "ssim": "Luma SSIM",
    "vmaf": "VMAF, with `--vmaf`",
    "lost_share": "The share of its blocks that were lost",
    "intact": "1 if it was intact",
    "late": "1 if it was late",
    "repeated": "1 if it repeats the picture before",
    "key": "1 for a key frame",
    "qp": "Its quantiser. With look-ahead it is the rate factor, on H.264's scale",
    "packets": "The packets of its first sending",
    "wire_bytes": "The wire bytes of those packets",
    "parity_bytes": "The wire bytes of its FEC",
    "marked": "1 if it was watermarked",
    "mark_used": "1 if a watermark changed the picture",
    "mark_bit_errors": "The true share of its watermark's bits that were read wrongly",
    "mark_pilot_errors": "The receiver's estimate of that share",
    "stale": "1 if no new data went into the picture",
    "skipped": "1 if the sender left it out",
    "target_kbps": "The congestion controller's target",
    "capacity_kbps": "The link's capacity during this frame's interval",
    "sent_kbps": "The wire rate into the router during that interval",
    "carried_kbps": "The rate at which the link carried the stream",
    "competing_kbps": "The rate at which the link carried other traffic",
    "queue_ms": "The longest queueing delay of a packet that left the queue in this frame's "
    "interval",
    "delay_ms": "The frame delay",
}
LINK_FRAME = {  # in the order of links.csv
    "link": "Its name",
    "frame": "The frame whose interval this row covers",
    "sent_kbps": "The wire rate into the link during that interval",
    "capacity_kbps": "The link's capacity, if it has a rate limit",
    "carried_kbps": "The rate at which it carried the stream, if it has a rate limit",
    "queue_ms": FRAME["queue_ms"],
    "down": "1 if this time counts in its `down_s`",
}
SCORED_FRAME = {  # that `score` adds
    "source_frame": "Its number in the source",
    "received_frame": "The received picture that was scored",
    "received_s": "That picture's timestamp",
    "held": "1 if an earlier picture was held",
}
COMPARISON = {
    "format": RUN["format"],
    "scenario": "The scenario of the first run",
    "inputs": "The input files' hashes, from the first run",
    "files": "The files of this result, in its subfolders too",
    "stopped": "Why it ended early",
    "winner": "The scheme that leads all others beyond chance and at equal bytes, or `null`",
    "verdict": "The conclusion, in sentences",
    "each_link": "With `--each-link`: [the links alone and together](#each_link)",
    "runs": "Each scheme's report, by its name",
    "left_out": "For each rival that has no report, the reason",
}
