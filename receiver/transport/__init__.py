"""Private. The receiver's transport half: packets and time."""
