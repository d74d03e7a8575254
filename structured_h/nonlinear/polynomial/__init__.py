"""Polynomial controlled variables with zero loss, by exact elimination."""
