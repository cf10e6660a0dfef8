"""Lining a received video up with its source."""
