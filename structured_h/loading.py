"""Tell the kinds of file apart, and read a problem from any of them."""

from typing import Any

from .core.problem import Problem
from .files.document import read_document
from .files.problems import INDIRECT, document_problem, matrices_problem
from .files.text import PathLike


def load(path: PathLike) -> Problem:
    """The problem in a YAML or JSON file, a workbook, a MAT-file or a NumPy archive.

    A model file gives the problem at the model's optimum.
    """
    if problem := matrices_problem(path):
        return problem
    document = read_document(path)
    if document.data.keys() & {"cost", "equations", "states"} and "Gy" not in document.data:
        from .nonlinear import load_problem

        return load_problem(path)
    return document_problem(document, _problem)


def _problem(**keys: Any) -> Problem:
    if keys.keys() & INDIRECT:
        from .classic import indirect

        return indirect(**(dict.fromkeys(INDIRECT) | keys))
    return Problem(**keys)
