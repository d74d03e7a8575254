"""The errors that a user can meet, and helpers for the wording of their messages."""

from collections.abc import Iterable
from difflib import get_close_matches

Key = tuple[str | int, ...]
"""A path into a problem's keys, such as ("select", "counts", "top")."""


class StructuredHError(Exception):
    """The root of every error that this package raises on purpose.

    Catch it to handle bad input (`InputError`) and computations that could not be finished alike. A
    search that finds no design raises nothing: its `Result` has a `Status` that says why.
    """


class InputError(StructuredHError, ValueError):
    """Bad input: a file, a matrix, a name or an option that cannot be used.

    It is a `StructuredHError` and a ``ValueError``. Its text gives the place and the cause. Each
    parameter is also an attribute.

    Parameters
    ----------
    message : str
        The cause, and often how to mend it.
    key : tuple of str or int, optional
        The part of the problem that is at fault, such as ``("select", "counts", "top")``.
    where : str, optional
        The file, with its line or sheet if that is known, such as ``"plant.yaml:6"``.
    """

    def __init__(self, message: str, key: Key = (), where: str = "") -> None:
        super().__init__(message, key, where)
        self.message = message
        self.key = key
        self.where = where

    def __str__(self) -> str:
        return f"{self.where}: {self.message}" if self.where else self.message


def format_key(key: Key) -> str:
    """A key as a message spells it, such as "select.counts.top"."""
    return ".".join(map(str, key))


def suggest_name(word: object, known: Iterable[str]) -> str:
    """The end of a message about an unknown word: the nearest known word, or a list of them."""
    names = list(known)
    by_lower_case = {name.casefold(): name for name in names}
    nearest = get_close_matches(str(word).casefold(), by_lower_case, n=1)
    if nearest:
        return f"did you mean {by_lower_case[nearest[0]]!r}?"
    if names:
        return f"expected one of {join_names(names)}"
    return "none is defined"


def join_names(names: Iterable[str], most: int = 8) -> str:
    """Names for a message, with commas between. Those after the first `most` are only counted."""
    names = list(names)
    text = ", ".join(names[:most])
    if len(names) > most:
        text += f" and {len(names) - most} more"
    return text
