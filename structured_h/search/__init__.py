"""The built-in exact search. `strategy` picks the engine; docs/search.md explains them."""

from .root import root_bound
from .strategy import polish, search

__all__ = ["polish", "root_bound", "search"]
