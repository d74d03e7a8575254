"""What a subset is worth if a sensor may fail, or if one H must serve several operating points.

Each is a `Judge` for the search in `by_subset`. See docs/method/robust.md.
"""
