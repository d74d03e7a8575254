"""Loops that switch between the regions, compared at steady state."""
