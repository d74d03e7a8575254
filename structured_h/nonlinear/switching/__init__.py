"""Loops that switch between the regions, at steady state and in time."""
