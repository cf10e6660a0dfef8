"""Private. The live loss-injection page."""
