"""A problem into a file that `load` reads."""

import json
from pathlib import Path

from ..core.errors import InputError, listing
from ..core.problem import Problem, check_problem
from .document import dump
from .text import PathLike, write_text

WRITERS = {
    ".yaml": dump,
    ".yml": dump,
    ".json": lambda keys: json.dumps(keys, ensure_ascii=False, indent=1) + "\n",
}


def save_problem(problem: Problem, path: PathLike) -> Path:
    """Write a problem file, with every key and every digit, so that `load` gives the same problem.

    Parameters
    ----------
    problem : Problem
        Any problem, such as one from a simulator or from `Problem.replace`.
    path : path-like
        A name that ends in ``.yaml``, ``.yml`` or ``.json``. A file of that name is replaced.

    Returns
    -------
    Path
        The file. It holds the matrices themselves, and names no other file.

    Raises
    ------
    InputError
        If the name has another ending, or the file cannot be written.
    """
    check_problem(problem)
    if (suffix := Path(path).suffix.lower()) not in WRITERS:
        raise InputError(f"the name must end in one of {listing(WRITERS)}", where=str(path))
    write_text(path, WRITERS[suffix](problem.to_dict()))
    return Path(path)
