"""Private. The receiver: reorder, recover, decode, conceal, show. It never sees the source."""
