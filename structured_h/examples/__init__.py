"""The case studies that ship with the package, and the columns' generators.

`~structured_h.example` gives a shipped problem, and `example_path` its file. Each generator is in a
module of its own name, as in ``from structured_h.examples.column import column``.

The columns are built from their stage equations, with constant relative volatility, constant molar
flows and total condensers. A temperature is the mole-weighted boiling point of a stage's liquid.
The cost is the sum of the squared relative deviations of the products' impurities from their
nominal values, so the nominal point is the optimum.
"""

from pathlib import Path
from typing import TYPE_CHECKING

from ..core.errors import InputError, suggest_name

if TYPE_CHECKING:
    from ..core.problem import Problem

FOLDER = Path(__file__).parent


def read_descriptions() -> dict[str, str]:
    """Each YAML file in this folder by its name, with the comment on its first line."""
    comments = {}
    for path in sorted(FOLDER.glob("*.yaml"), key=lambda path: path.stem):
        first_line, _, _ = path.read_text("utf-8").partition("\n")
        comments[path.stem] = first_line.lstrip("# ")
    return comments


def example_path(name: str) -> Path:
    """The file of a shipped example, as `structured_h.nonlinear.load_model` needs it.

    Parameters
    ----------
    name : str
        One of those that `~structured_h.example` takes.

    Returns
    -------
    Path
        A problem file or a model file inside the package. To change it, write a copy with
        ``structured-h example NAME``.

    Raises
    ------
    InputError
        If no example has that name.

    Examples
    --------
    >>> from structured_h.examples import example_path
    >>> example_path("cstr2").name
    'cstr2.yaml'
    """
    examples = read_descriptions()
    if name not in examples:
        raise InputError(f"there is no example named {name!r}; {suggest_name(name, examples)}")
    return FOLDER / f"{name}.yaml"


def read_example_text(name: str) -> str:
    """An example's problem file or model file."""
    return example_path(name).read_text("utf-8")


def example(name: str) -> "Problem":
    """The problem of a shipped example.

    Parameters
    ----------
    name : str
        One of those in the notes. ``structured-h example`` describes them all.

    Returns
    -------
    Problem
        For a nonlinear model, the problem at its optimum.

    Raises
    ------
    InputError
        If no example has that name, or it is a model and the extra ``models`` is missing.

    See Also
    --------
    structured_h.examples.example_path : The example's file.

    Notes
    -----
    ``column``, ``column-disjoint``, ``column-triangular``
        Skogestad's :doc:`column A </gallery/column>`: 41 temperatures, two inputs and three
        disturbances.
    ``column-drift``
        The same column's :doc:`regulatory layer </how-to/regulatory>`, with its 41 compositions as
        the primary variables.
    ``two-columns``, ``three-columns``, ``dividing-wall``
        Columns with :doc:`four to six loops </gallery/many-loops>`.
    ``evaporator``
        Newell and Lee's :doc:`evaporator </gallery/evaporator>`, with ten measurements.
    ``tennessee-eastman``
        The global problem of the :doc:`Tennessee Eastman study </gallery/tennessee-eastman>`: 43
        candidates for three loops.
    ``toy``, ``halvorsen``
        The two examples of Halvorsen, Skogestad, Morud and Alstad (2003).

    The nonlinear models are ``column-model``, ``column-dynamics``, ``evaporator-model``, ``cstr1``,
    ``cstr2``, ``williams-otto``, ``fed-batch``, ``quadratic``, ``invariant-linear`` and
    ``invariant-rational``.

    Examples
    --------
    >>> import structured_h as sh
    >>> sh.example("column")
    <Problem 'Column A': nu=2, nd=3, ny=41>
    """
    from ..loading import load

    return load(example_path(name))
