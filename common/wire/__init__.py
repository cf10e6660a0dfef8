"""Private. The formats of the datagrams."""
