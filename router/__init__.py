"""Emulates the network between sender and receiver: it classifies, queues, delays and drops."""
