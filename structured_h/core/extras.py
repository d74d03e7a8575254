"""The optional libraries behind models, imported on first use."""

from importlib import import_module
from typing import Any

from .errors import InputError


def require(library: str, extra: str = "models") -> Any:
    """A library of an extra, or an error that says how to install it."""
    try:
        return import_module(library)
    except ImportError as error:
        missing = (error.name or library).partition(".")[0]
        raise InputError(
            f'this needs {missing}, which is not installed: pip install "structured-h[{extra}]"'
        ) from None
