"""Regions of active constraints, a design for each, and the loops that switch between them."""
