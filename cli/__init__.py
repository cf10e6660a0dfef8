"""The command line: `main.py` declares the commands, and the other files carry them out."""
