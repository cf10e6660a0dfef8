"""Private. The router: check the address, classify, queue, delay, drop."""
