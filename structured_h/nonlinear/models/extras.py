"""The optional libraries behind models, imported on first use."""

from importlib import import_module
from typing import Any

from ...core.errors import InputError


def require(library: str) -> Any:
    """A library of the `models` extra, or an error that says how to install it."""
    try:
        return import_module(library)
    except ImportError:
        raise InputError(
            f'models need {library}, which is not installed: pip install "structured-h[models]"'
        ) from None
