"""Private. The `auto` scheme: choosing protection from what a sender can know."""
