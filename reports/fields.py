"""What each field of a run's report means, and each column of its frames.csv. `make docs` writes
the manual's reference from these, and a test holds them against real reports."""

RUN = {
    "format": "The version of this format",
    "scenario": "Every key, resolved. A file that lies together with the result is named relative "
    "to it, and whatever may be a secret is `***`",
    "inputs": "The hash by which each of those files is recognised. Beyond 1 GB it covers the "
    "file's size and 256 MB of evenly spread pieces",
    "files": "The files of this result. `--overwrite` removes no others",
    "video": "`width`, `height`, `fps` and `still`",
    "versions": "Of framemend, Python and the libraries",
    "driver": "`live` or `offline`",
    "stopped": "Why the run ended early",
    "frames": "How many frames were shown",
    "first_frame": "The source frame that is numbered 0 here. It is 0 unless a receiver joined "
    "over ten seconds late, or `score` found a late start",
    "damaged_frames": "Frames that lost pixels",
    "late_frames": "Frames that were late",
    "incomplete_frames": "Frames that never wholly arrived",
    "skipped_frames": "Frames that the sender left out",
    "wire_bytes": "All wire bytes towards the receiver",
    "wire_kbps": "Their rate over the clip's length",
    "parity_bytes": "Wire bytes spent on forward error correction (FEC)",
    "bytes": "Wire bytes by kind. `forward` has `media`, `fec`, `retransmission`, `padding` (a "
    "controller's probes), `rtcp` and `signalling`. `back` has `rtcp` and `signalling`",
    "psnr_y_mean": "The mean of the frames' luma PSNR, as papers report it. An identical frame "
    "counts 100, so tables and verdicts lead with the pooled PSNR where there is one",
    "identical_frames": "Frames whose luma is identical to what they are scored against",
    "psnr_y_pooled": "The PSNR of the mean squared error, as FFmpeg reports it",
    "psnr_y_p5": "The 5th percentile of the frames' luma PSNR",
    "psnr_y_worst": "The lowest luma PSNR of any frame",
    "worst_frame": "That frame, counted from 0",
    "psnr_colour_mean": "The mean PSNR over the samples of all three planes",
    "ssim_mean": "The mean luma SSIM, with an 11x11 Gaussian window of σ 1.5",
    "mae_y_mean": "The mean absolute luma error",
    "vmaf_mean": "The mean VMAF, with `--vmaf`",
    "freezes": "How often the picture froze",
    "frozen_s": "The total length of those freezes",
    "link_use": "The stream's wire bytes that a limited link carried, over its capacity",
    "queue_ms_p50": "The median of the packets' queueing delay",
    "queue_ms_p95": "Its 95th percentile",
    "frame_delay_ms_p50": "The median of the frames' delay",
    "frame_delay_ms_p95": "Its 95th percentile",
    "display_delay_ms": "The median time from a frame's capture until it is due on screen, without "
    "decoding. The quickest link in use sets it",
    "links": "With several links or a named one, the figures of each by its name, below",
    "together_in": "From `--each-link`, for one link alone: the run that has all the links",
    "target_kbps": "The mean of a congestion controller's target",
    "round_trip_ms": "As the sender last measured it",
    "key_frames_requested": "The requests for a key frame that the sender granted",
    "cpu_s": "Live: the CPU time of `sender`, `router` and `receiver`, without their start",
    "part_ms": "For each of your own parts that works on pictures, by its key: the `frames` that "
    "it was called for, and its `median` and `worst` time for one. A watermark has an entry for "
    "each method, such as `mark.read`, and those of the sender only offline",
    "live_source": "Frames `captured`; of those, the ones that came `before_start` or were "
    "`dropped`; and frames `repeated` for want of a new one",
    "channel": "`measured_loss`, with full queues; the loss model's `measured_burst`; "
    "`measured_ber`; and `dropped_by_priority` for "
    "each cause: `address`, `queue`, `loss`, and `stopped` for what the router still held",
    "encoder": "For a stream that we coded: its `codec`, that encoder's own `preset`, the "
    "`lookahead_frames` that it took, and the most `b_frames` in a row. H.264 also uses "
    "`references`, and without look-ahead `qp_pattern` at its full depth, `small_partitions` and "
    "`cavlc`",
    "source": "For a source in a lossy codec: that `codec`, and whether it was `passed_through` or "
    "coded anew. If passed through, also the video's own `kbps`, its `key_frames`, and the "
    "`reorder_frames` that its B-frames add to the delay",
    "auto": "With no way back: the `loss` and `burst` or `burst_ms` that it planned for, and the "
    "`damaged_share` of frames that it expected. `replaced` has the values of the keys it changed",
    "gop_trial": "From `compare`, if a short trial found a better key-frame interval: that `gop`, "
    "and its `gain_db` over the scenario's, which is `than`",
    "host_fell_behind": "The host harmed this live run, so it takes no part in a verdict",
    "seeds": "From `compare`, below. It is `null` where one seed was run",
    "third_party": "The stream was another program's",
    "packets": "Counts of packets, below",
    "rival": "For another program, below. What only its own ends could count is `null`",
    "mark": "The watermark's figures, below",
    "alignment": "How `score` paired the frames, below",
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
    "under_ceiling": "It chose to send less than the budget, as under congestion control",
    "mean": "The PSNR over those seeds: their mean, or pooled if any frame was identical",
    "leads": "By each other scheme, the paired `mean` lead in dB, and the `margin` of its interval",
    "confidence": "Of each such interval: 0.99 where the results were looked at repeatedly, which "
    "makes 95 % in all, and 0.95 with `--seeds`",
    "is_exact": "Nothing in the scenario varies with the seed, so one run tells all",
    "driver": "How those runs were made: `offline`, or `live` beside another program",
    "winner": "The comparison's winner, or `null`",
}
PACKETS = {
    "sent": "The sum of the next four. The router's duplicates are not counted",
    "delivered": "Those that reached the receiver",
    "dropped_loss": "Lost by the loss model or a trace",
    "dropped_queue": "Dropped by a full queue, or still held when the router stopped",
    "dropped_host": "Sent by one process, and never read by the next",
    "late": "Delivered, but too late to be used",
    "duplicates": "Delivered again, as a retransmission that was not needed is",
    "stray": "Delivered, but not of this stream",
    "recovered": "Rebuilt by FEC",
    "repaired_by_fec": "Lost media packets that FEC brought back in time",
    "repaired_by_retransmission": "Those that were sent again in time",
    "repaired_late": "Those that either brought back after their frame was shown",
    "never_repaired": "The other lost media packets",
}
LINK = {
    "wire_bytes": "The wire bytes that were sent on it",
    "share": "Their share of those on all links",
    "packets": "The packets that were sent on it. `null` in Compose, where the router counts",
    "round_trip_ms": "The least that the sender measured there and back on this link. For a link "
    "alone, the last",
    "link_use": "The stream's wire bytes that it carried, over its capacity, if it has a limit",
    "down_s": "How long it lost every packet, or could carry nothing for 0.2 s or more",
}
EACH_LINK = {
    "scheme": "The run that has all the links",
    "seeds": "The seeds that it and every link alone ran",
    "driver": "How those runs were made",
    "together": "Its means over those seeds: `psnr_y` (pooled if any frame was identical), "
    "`frozen_s`, `late_frames`, `wire_kbps` and `display_delay_ms`",
    "alone": "By link, the same for that link alone",
}
RIVAL = {
    "version": "What the program says of itself",
    "commands": "What ran, by role",
    "encoder_kbps": "The encoder's rate in the try that is reported",
    "gop": "Its key-frame interval",
    "options": "Its URL options, or Chromium's tuning",
    "weights": "RIST on several links: those that it took, as in `rival.weights`. Otherwise empty",
    "tries": "Each try's settings, wire rate and score",
    "repeats": "Tries that were made again, because SRT's or RIST's clock was set late",
    "deadline_ms": "From capture until the picture had to be decoded",
    "psnr_y_any_delay": "`psnr_y_mean` with no deadline. The frames' delay says what that took",
    "psnr_y_coded": "The same for its own stream, decoded with no network",
    "bytes_back": "Wire bytes on the way back",
    "cpu_s": "Its programs' CPU time while the clip lasted",
    "container": "What carried the video",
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
    "bit_errors_intact": "The share of wrong payload bits in those",
    "bit_errors_all": "The same in all frames that were read",
    "cost_bytes": "Bytes beyond those of the unwatermarked source at the same quantisers",
    "cost_bytes_ratio": "The same as a ratio",
    "cost_db": "The PSNR lost against that stream, with no packet lost",
    "psnr_y_mean_marked": "The watermarked stream's PSNR with no packet lost",
    "psnr_y_mean_ignoring": "The PSNR of the same arrivals, with the watermark ignored",
    "gain_db": "What using the watermark added to that",
}
ALIGNMENT = {
    "method": "`timestamps` if the pictures bore them out, `pictures` if not, or `in order`",
    "offset_frames": "The delay at the start, as for `--offset`",
    "received_frames": "All that were received",
    "repeated_frames": "Those that showed nothing new",
    "dropped_frames": "Source frames for which an earlier picture was held",
    "received_only": "The figures without those",
    "unsure_frames": "Frames that were too damaged or too alike to be paired for certain",
    "unrelated": "The two videos seem to have no frame in common",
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
    "wire_bytes": "Their wire bytes",
    "parity_bytes": "Those of its FEC",
    "marked": "1 if it was watermarked",
    "mark_used": "1 if a watermark changed the picture",
    "mark_bit_errors": "Its payload's true error rate",
    "mark_pilot_errors": "The receiver's estimate of that",
    "stale": "1 if the picture shows nothing that newly came",
    "skipped": "1 if the sender left it out",
    "target_kbps": "The congestion controller's target",
    "capacity_kbps": "The link's rate during its time",
    "sent_kbps": "What entered the router then",
    "carried_kbps": "What the link carried of the stream",
    "competing_kbps": "What the link carried of other traffic",
    "queue_ms": "The longest queueing delay that ended then",
    "delay_ms": "The frame's delay",
}
LINK_FRAME = {  # in the order of links.csv
    "link": "Its name",
    "frame": "The frame whose time this row covers",
    "sent_kbps": "What entered the link then",
    "capacity_kbps": "Its rate, if it has a limit",
    "carried_kbps": "What such a link carried of the stream",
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
    "scenario": "That of the first run",
    "inputs": "Those of the first run",
    "files": "The files of this result, in its subfolders too",
    "stopped": "Why it ended early",
    "winner": "The scheme that leads all others beyond chance and at equal bytes, or `null`",
    "verdict": "The conclusion, in sentences",
    "each_link": "From `--each-link`, below",
    "runs": "By scheme, a run's report",
    "left_out": "By scheme, why a rival has none",
}
