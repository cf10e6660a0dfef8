"""The sender: it reads a source, then watermarks, splits, encodes, packetizes and paces it."""
