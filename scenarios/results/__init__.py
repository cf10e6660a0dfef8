"""Private. Scoring a run against its source, and writing down what was found."""
