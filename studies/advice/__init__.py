"""Finds the least delay or rate, or the highest rate, at which a scheme meets a goal.

`job.py` gives each scheme a search, and hands the runs that they ask for to a sweep's workers. A
search is a generator: it yields the runs that it needs, and is sent their figures. What it asks for
depends on those figures alone, so with the stored runs it finds its way back after a stop.
"""
