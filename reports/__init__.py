"""Writes results down: the names of their files, pages, plots, videos, tables and verdicts."""
