"""Sweeps: every combination of some keys' values, over several seeds."""
