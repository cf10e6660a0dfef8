"""Google Congestion Control, after libwebrtc's send-side estimator.

It is a yardstick, so its constants are libwebrtc's and are not to be tuned here. It leaves out
the later probes, the padding and holding after losses, and the lowering of the picture size.
"""
