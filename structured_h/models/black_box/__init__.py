"""A plant given as a Python function, whose derivatives come from finite differences."""
