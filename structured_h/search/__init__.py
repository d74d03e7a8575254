"""The built-in exact search. `strategy` picks the engine; docs/search.md explains them."""

from .root import cheap_bound
from .strategy import polish, search

__all__ = ["cheap_bound", "polish", "search"]
