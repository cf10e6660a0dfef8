"""The receiver's picture half: decoders, loss maps and late repair."""
