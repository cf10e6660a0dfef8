"""A compressed digest, erasure-coded and hidden across the blocks of a picture."""
