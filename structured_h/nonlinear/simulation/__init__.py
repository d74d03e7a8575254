"""The closed loops in time: their controllers, their tuning, and the finished run."""
