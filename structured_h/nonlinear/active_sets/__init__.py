"""Which constraints are active where, and a design for each of those regions."""
