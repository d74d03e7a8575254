"""How work is run: tasks and their limits, progress, and jobs on other processes."""
