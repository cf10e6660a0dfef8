"""The receiver: it reorders, recovers, decodes, conceals and shows. It never sees the source."""
