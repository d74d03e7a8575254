"""Steady states of any plant: its points, its optima, and Newton's method for both."""
