"""A source's video as it was coded, for `passthrough`.

`frames.py` reads its frames, `timeline.py` gives each its slot and its picture's number, and
`file.py` and `live.py` do both for a file and for a live source. `reference.py` gives the pictures
that such a stream is scored against.
"""
