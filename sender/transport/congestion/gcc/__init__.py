"""Google Congestion Control, after libwebrtc's send-side estimator and with its constants."""
