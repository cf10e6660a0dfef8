"""Turns what a run measured into its report, its rows and its files."""
