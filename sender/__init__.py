"""Private. The sender: source, watermark, split, encode, packetize, pace."""
