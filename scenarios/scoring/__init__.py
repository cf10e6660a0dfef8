"""Private. Figures from what a run recorded."""
