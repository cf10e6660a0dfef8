"""Scenario keys and reports give rates in kbit/s, and the code counts bytes."""

BYTES_PER_KBIT = 125
