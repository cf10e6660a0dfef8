"""Models what is known of a real path, from a measurement or from other programs' logs."""
