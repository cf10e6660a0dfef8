"""Private. What a command does from start to end: drive, score, report."""
