"""The formats of the datagrams."""
