"""Problem files, matrix files and saved results."""

from .problems import load

__all__ = ["load"]
