"""One run or comparison, from a scenario to its output folder.

`jobs/` has each command's work from start to end. A job drives the three processes (`drive/`) or
other programs (`rivals/`), turns what they measured into a result (`results/`), and puts that in a
folder (`output.py`). `batch/` spreads many runs over cores or a cluster.
"""
