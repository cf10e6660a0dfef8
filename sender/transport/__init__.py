"""The sender's transport half: packets and time."""
