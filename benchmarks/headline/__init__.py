"""The live contest behind the README's headline: `auto` beside other programs, in three settings.

`cells` has its terms, `choices` picks everybody's settings, and `runs` makes the runs and keeps
them in a file.
"""
