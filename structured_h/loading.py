"""Tell the kinds of file apart, and read a problem from any of them."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

from .core.problem import Problem
from .files.document import Document, read_document
from .files.problems import INDIRECT, document_problem, matrices_problem
from .files.tables import FORMATS
from .files.text import PathLike

if TYPE_CHECKING:
    from .nonlinear import Model


def load(path: PathLike, n: Any = None) -> Problem:
    """The problem in a YAML or JSON file, a workbook, a MAT-file or a NumPy archive.

    Parameters
    ----------
    path : path-like
        A model file gives the problem at the model's optimum.
    n : int, str or iterable of int, optional
        The sizes that will be solved for. They matter only where active constraints leave fewer
        inputs than the structure has entries: the entries that are best at that size are kept.

    Raises
    ------
    InputError
        If the file cannot be read, or holds no valid problem.
    """
    if problem := matrices_problem(path):
        return problem
    document = read_document(path)
    if is_model(document):
        from .nonlinear import load_problem

        return load_problem(path, n)
    problem = document_problem(document, _problem)
    if not problem.left_out:
        return problem
    from .adapting import adapted

    return adapted(problem, n)


def load_plant(path: PathLike) -> "Model | Problem":
    """The model in a model file, and the problem in any other."""
    if Path(path).suffix.lower() in FORMATS or not is_model(read_document(path)):
        return load(path)
    from .nonlinear import load_model

    return load_model(path)


def is_model(document: Document) -> bool:
    """Whether a file holds equations, and not matrices."""
    keys = document.data.keys()
    return bool(keys & {"cost", "equations", "states"}) and not keys & {"Gy", "Juu", "F", "G1"}


def _problem(**keys: Any) -> Problem:
    if keys.keys() & INDIRECT:
        from .classic import indirect

        return indirect(**(dict.fromkeys(INDIRECT) | keys))
    return Problem(**keys)
