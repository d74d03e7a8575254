"""Designs for plants that are too large for the engines, whose kernels cannot be stopped.

    sizes    says which plants those are
    plan     runs the steps below, and keeps the best designs
    subsets  the limits on the selection, and a first subset that keeps them
    full     a lower bound from the relaxed choice, and swaps of measurements for a full H
    rows     re-chooses one row of a structured H at a time

Everything here is numpy, in steps of some milliseconds. There is no tree, so a design is proven
only if the bound happens to meet it.
"""
