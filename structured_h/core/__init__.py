"""The problem, the exact loss and the result. Imports nothing else from the project."""
