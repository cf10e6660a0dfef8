"""Private. The receiver: reorder, decode, conceal, show. It never sees the source."""
