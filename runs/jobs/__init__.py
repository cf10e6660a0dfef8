"""The work of `run`, `compare`, `receive` and `score`, each from start to end."""
