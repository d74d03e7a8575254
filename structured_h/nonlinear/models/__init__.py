"""A plant as equations or as a simulator: its points, its optima and its closed loops."""
