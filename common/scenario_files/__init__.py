"""Scenario files and stored reports: reading them, their formats, and the files that they name."""
