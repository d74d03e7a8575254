"""The engine for many loops: a tree of subsets, with semidefinite proofs."""
