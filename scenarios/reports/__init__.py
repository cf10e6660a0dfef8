"""Private. Writing down what a run found: JSON, CSV, pages, pictures and video."""
