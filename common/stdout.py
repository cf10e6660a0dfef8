"""Standard output as a pipe to another program."""

import os


def claim() -> int:
    """Take standard output over, and return a descriptor for it. Whatever is printed from now on,
    as by a user's own part, goes to standard error, and cannot spoil the pipe."""
    descriptor = os.dup(1)
    os.dup2(2, 1)
    return descriptor
