"""Google Congestion Control, after libwebrtc's send-side estimator.

It is a yardstick, so its constants are libwebrtc's and are not to be tuned here.
"""
