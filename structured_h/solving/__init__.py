"""From a problem to results: solve, sweep and evaluate, and the verdict on each design."""
