"""A problem from a file."""

from dataclasses import fields

from ..core.problem import Problem
from .document import read_document
from .text import PathLike

KEYS = tuple(f.name for f in fields(Problem) if f.init)


def load(path: PathLike) -> Problem:
    """The problem in a problem file."""
    document = read_document(path)
    if document.data.keys() & {"cost", "equations"}:
        from ..nonlinear import load_problem

        return load_problem(path)
    document.check_keys(KEYS)
    with document.locating():
        return Problem(**({"Gy": None} | document.data))
