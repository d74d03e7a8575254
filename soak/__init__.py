"""Seeded random plants, solved and checked against an oracle. docs/statuses.md has the method."""
