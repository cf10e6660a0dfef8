"""The `auto` scheme, which chooses its protection from what a sender can know.

`listener.py` is `auto` as it usually runs, and `measure.py` is what it knows of the path.
`one_way/` plans for a sender that hears nothing. `keys.py` sets the scenario keys of both.
"""
