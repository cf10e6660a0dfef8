"""Private. The sender: source, mark, split, encode, packetize, pace."""
