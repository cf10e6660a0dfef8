"""Drives sender, router and receiver: as processes over UDP, or on a virtual clock."""
