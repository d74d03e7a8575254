"""Import the optional libraries, such as those behind nonlinear models, on first use."""

from importlib import import_module
from typing import Any

from .errors import InputError


def import_optional(library: str, extra: str = "models") -> Any:
    """Import a library. If it is missing, the error names the pip extra that installs it."""
    try:
        return import_module(library)
    except ImportError as error:
        missing = (error.name or library).partition(".")[0]
        raise InputError(
            f'this needs {missing}, which is not installed: pip install "structured-h[{extra}]"'
        ) from None
