"""`auto` with no feedback: FEC and key frames, planned before the stream starts."""
