"""Tell the kinds of file apart, and read a problem from any of them.

The parts that only some files need, such as nonlinear models, are imported when one is met.
"""

from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from .core.errors import InputError
from .core.problem import Problem
from .files.document import Document, read_document
from .files.plants import MatrixFile, open_plant
from .files.problems import read_document_problem, read_matrix_file_problem
from .files.tables import FORMATS
from .files.text import PathLike

if TYPE_CHECKING:
    from .nonlinear import Model


def load(path: PathLike, n: Any = None) -> Problem:
    """Read a problem from a file.

    Parameters
    ----------
    path : path-like
        A :doc:`problem file </reference/problem-file>` in YAML or JSON, or
        :doc:`matrices </reference/matrix-files>` in a workbook, a MAT-file or a NumPy archive. A
        :doc:`model file </reference/model-file>` gives the problem at the model's optimum.
    n : int, str or iterable of int, optional
        The sizes that will be solved for; by default the file's own. They do not set the problem's
        size, and matter only as the notes say.

    Returns
    -------
    Problem
        With everything checked.

    Raises
    ------
    InputError
        If the file cannot be read, or holds no valid problem. The message gives the line or the
        sheet.
    StructuredHError
        If a model's optimum cannot be found, or has no local problem.

    Warns
    -----
    UserWarning
        As `Problem` does, and where a file can be read in more than one way.

    See Also
    --------
    save_problem : Write a problem file.
    structured_h.nonlinear.load_model : Read a model's equations, and not its local problem.

    Notes
    -----
    Each active constraint takes up an input, so a structure can have more entries than there are
    free inputs. Every choice among the entries is then solved briefly at the size `n`, or the
    middle one of several, and the best is kept. The rest go under ``left_out``. Those solves share
    a fixed amount of counted work, about six seconds' worth, so every machine keeps the same
    entries. More than 256 choices are refused. A later bound or status is for the entries that are
    kept, but `evaluate` accepts a design with any choice.

    Examples
    --------
    >>> import structured_h as sh
    >>> sh.load(sh.save_problem(sh.example("evaporator"), "plant.yaml"))
    <Problem 'Evaporator': nu=2, nd=3, ny=10>
    """
    return load_with_overrides(path, n, {})


def load_with_overrides(path: PathLike, n: Any, overrides: Mapping[str, Any]) -> Problem:
    """`load`, with keys that take the place of the file's own before any of them is checked."""
    try:
        return _read_problem(path, n, overrides)
    except InputError as error:
        if error.key and error.key[0] in overrides:
            # The value at fault is not the file's, so the message must not point there.
            raise InputError(error.message, error.key) from None
        raise


def _read_problem(path: PathLike, n: Any, overrides: Mapping[str, Any]) -> Problem:
    file = open_plant(Path(path))
    if isinstance(file, MatrixFile):
        return read_matrix_file_problem(file, overrides)
    if is_model(file):
        from .nonlinear import linearize

        return linearize(load_model_with_overrides(path, overrides), n=n).problem
    problem = read_document_problem(file, overrides)
    if not problem.left_out:
        return problem
    # The file's structure has more entries than inputs, and the best choice depends on the size.
    from .solving.adapting import choose_entries

    return choose_entries(problem, n)


def load_plant(path: PathLike, overrides: Mapping[str, Any]) -> "Model | Problem":
    """The model in a model file, and the problem in any other, with some keys overridden."""
    if Path(path).suffix.lower() in FORMATS or not is_model(read_document(path)):
        return load_with_overrides(path, None, overrides)
    return load_model_with_overrides(path, overrides)


def load_model_with_overrides(path: PathLike, overrides: Mapping[str, Any]) -> "Model":
    """The model in a model file, with keys that take the place of the file's own."""
    from .nonlinear import load_model

    model = load_model(path)
    return model.replace(**overrides) if overrides else model


def is_model(document: Document) -> bool:
    """Whether a file holds equations, and not matrices."""
    keys = document.data.keys()
    has_model_keys = bool(keys & {"cost", "equations", "states"})
    has_matrices = bool(keys & {"Gy", "Juu", "F", "G1"})
    return has_model_keys and not has_matrices
