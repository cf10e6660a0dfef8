"""Reads and writes capture files: their UDP datagrams, and the streams among those."""
