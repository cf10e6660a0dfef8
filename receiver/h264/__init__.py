"""Private. H.264 decoding whose reference pictures can be mended."""
