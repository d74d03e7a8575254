"""The best subsets for a full H."""
