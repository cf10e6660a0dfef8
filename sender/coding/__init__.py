"""The sender's picture half: watermark, split, encode, rate control."""
