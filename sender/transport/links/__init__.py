"""The sender's links: what is known of each, and which one a packet takes."""
