"""Private. H.264 RTP from other programs, which has no labels and no signalling."""
