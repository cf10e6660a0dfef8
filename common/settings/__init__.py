"""The scenario's keys, the schemes that preset them, and how the two combine."""
