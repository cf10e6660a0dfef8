"""Reddy's DCT codec: T-codes or Huffman, with edge classes hidden in parities."""
