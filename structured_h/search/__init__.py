"""The built-in exact search."""

from .local import cheap_bound, polish, search

__all__ = ["cheap_bound", "polish", "search"]
