"""Write a problem to a YAML or JSON file that `load` reads."""

import json
from pathlib import Path
from typing import Any

from ..core.errors import InputError, join_names
from ..core.problem import Problem, check_problem
from .document import dump_yaml
from .text import PathLike, write_text


def _dump_json(keys: dict[str, Any]) -> str:
    return json.dumps(keys, ensure_ascii=False, indent=1) + "\n"


WRITERS = {".yaml": dump_yaml, ".yml": dump_yaml, ".json": _dump_json}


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
    suffix = Path(path).suffix.lower()
    if suffix not in WRITERS:
        raise InputError(f"the name must end in one of {join_names(WRITERS)}", where=str(path))
    dump_keys = WRITERS[suffix]
    write_text(path, dump_keys(problem.to_dict()))
    return Path(path)
