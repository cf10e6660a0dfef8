"""Adsumilli's halftone marker: hidden by spread spectrum, or sent as side data."""
