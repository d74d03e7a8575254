"""What the commands share. `design` and `progress` load numpy, so import them in a function."""
