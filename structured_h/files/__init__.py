"""Problem files, matrix files and saved results."""

from .problems import load
from .saved import load_results, save_results
from .schema import schema

__all__ = ["load", "load_results", "save_results", "schema"]
