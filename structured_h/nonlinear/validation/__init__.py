"""The true loss of a design on the nonlinear plant, over scenarios."""
