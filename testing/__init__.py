"""A lossy UDP link for your own tests. Only `__all__` is public.

from framemend.testing import lossy_link

with lossy_link(("127.0.0.1", 9000), netem="delay 30ms loss 5%") as link:
    client.sendto(b"hello", link.address)
    link.set({"channel.loss": "100%"})

Under pytest, the fixture `lossy_link` takes the same arguments.
"""

from ._link import Link, lossy_link

__all__ = ["Link", "lossy_link"]
