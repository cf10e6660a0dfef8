"""Private. Capture files: their UDP datagrams, and the streams among those."""
