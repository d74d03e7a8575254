"""What every engine works with: the plant, the limits, the ranking and the tree."""
