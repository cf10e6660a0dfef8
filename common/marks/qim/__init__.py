"""Phadikar's halftone digest, hidden by QIM in complex wavelets."""
