"""Lines a received video up with its source."""
