"""Yelchuru and Skogestad's formulations, as a file for any solver or as a cvxpy model."""

import json
import math
from dataclasses import replace
from importlib.util import find_spec
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from formulations import Formulation, feasible_point, lp_text, mps_text, prepare

from ...core.errors import InputError
from ...core.problem import Problem, check_problem
from ...files.text import write_text
from ...methods import to_formulation
from .formulating import Formulated, formulate_problem

if TYPE_CHECKING:
    from .extensible import CvxpyModel

WRITERS = {".mps": mps_text, ".lp": lp_text}
# An objective whose value at the known point is within these limits is written as it is. Solvers
# have absolute tolerances of about 10⁻⁶, and the optimum may be far below the known point.
MIN_UNSCALED_OBJECTIVE = 1e-3
MAX_UNSCALED_OBJECTIVE = 1e6
# Any other objective is multiplied by the power of ten that brings that value nearest to this.
RESCALED_OBJECTIVE = 1e2
# A name in a comment is cut to this many characters, because readers limit a line's length.
MAX_NAME_LENGTH = 60


def export(
    problem: Problem,
    path: str | PathLike[str],
    n: int | str | None = None,
    *,
    method: str | None = None,
    formulation: str | None = None,
) -> dict[str, Any]:
    """Write a formulation of Yelchuru and Skogestad (2011), with all the rules, for any solver.

    Parameters
    ----------
    problem : Problem
        For the average loss, and with no ``failures``, ``operating_points`` or ``integers``.
    path : path-like
        It ends in ``.mps`` for free MPS, or in ``.lp`` for the CPLEX LP format.
    n : int, optional
        How many measurements to use; by default the problem's own size.
    method : {"miqp", "match", "inequality", "decouple"}, optional
        The :doc:`formulation </method/formulations>`. By default "miqp" for a full H. For a
        structured one it is "match", or "decouple" under output constraints.
    formulation : {"big-m", "indicator"}, optional
        How binaries switch the coefficients; by default "big-m". A switch with no big-M is an SOS1
        constraint. Big-M is derived for the model as written, and may be too small if you add
        constraints. Then use "indicator", which has none.

    Returns
    -------
    dict
        It is also the command's JSON output.

        - ``path``, ``method`` and ``n``: what was written.
        - ``variables``, ``binaries``, ``constraints`` and ``sos1``: how many it has.
        - ``objective_factor``: divide the solver's objective by this.
        - ``H``: for each allowed element, its ``cv``, ``measurement``, ``variable`` and ``factor``.
          The element is the factor times the variable's value.

    Raises
    ------
    InputError
        If the method cannot take the problem, Juu is missing, there is more than one size, or the
        file cannot have that name or cannot be written.

    See Also
    --------
    to_cvxpy : The same model, to extend in Python.

    Notes
    -----
    The objective is ``objective_factor`` times ½‖H Y‖²_F, with Y = [F Wd, Wn]. That is the average
    loss for "miqp" and "decouple". Solvers have absolute tolerances, and call a poor subset optimal
    if the objective is tiny. So if its value at a known design is below 10⁻³ or above 10⁶, the
    factor is the power of ten that brings it near 100. Otherwise it is 1.

    Names are reduced to ASCII letters and digits, and numbered: ``select_12_T12`` selects the
    twelfth measurement, and ``h1_12_T12`` is its scaled coefficient in c1. The file's opening
    comments give all the factors too.

    Examples
    --------
    >>> import pyscipopt
    >>> import structured_h as sh
    >>> written = sh.export(sh.example("evaporator"), "evaporator.mps", n=3)
    >>> scip = pyscipopt.Model()
    >>> scip.hideOutput()
    >>> scip.readProblem("evaporator.mps")
    >>> scip.optimize()
    >>> round(scip.getObjVal() / written["objective_factor"], 2)
    11.7
    >>> x = {variable.name: scip.getVal(variable) for variable in scip.getVars()}
    >>> H = {(e["cv"], e["measurement"]): e["factor"] * x[e["variable"]] for e in written["H"]}
    """
    check_problem(problem)
    path = Path(path)
    if path.suffix.lower() not in WRITERS:
        raise InputError("the file's name must end in .mps or .lp", where=str(path))
    style = to_formulation.choose_style(formulation or "big-m")
    if style == "perspective":
        raise InputError("a perspective model is no MIQP; export big-m or indicator")
    source = formulate_problem(problem, n, method)
    f = source.formulation
    prepared = prepare(f, f.model, feasible_point(f, f.model), style)

    # The prepared objective is scale²·‖H Y‖²_F, and the file's is the factor times ½‖H Y‖²_F.
    # `level` is ‖H Y‖²_F at the known feasible point.
    objective_factor = _choose_objective_factor(prepared.level / 2)
    cost = prepared.model.cost * objective_factor / (2 * prepared.scale**2)
    model = replace(prepared.model, cost=cost)
    elements = _list_elements(problem, f, prepared.scale)
    comments = _make_comments(source, objective_factor, elements)
    format_model = WRITERS[path.suffix.lower()]
    write_text(path, format_model(model, comments))
    return {
        "path": str(path),
        "method": source.method,
        "n": source.n,
        "variables": len(model.names),
        "binaries": int(model.binary.sum()),
        "constraints": len(model.row_lower),
        "sos1": len(model.switches),
        "objective_factor": objective_factor,
        "H": elements,
    }


def to_cvxpy(problem: Problem, n: int | None = None, *, method: str | None = None) -> "CvxpyModel":
    """A formulation of Yelchuru and Skogestad (2011) in cvxpy, to extend with your constraints.

    Parameters
    ----------
    problem : Problem
        One that `export` takes.
    n : int, optional
        How many measurements to use; by default the problem's own size.
    method : {"miqp", "match", "inequality", "decouple"}, optional
        The formulation, with the same default as in `export`.

    Returns
    -------
    CvxpyModel
        With all the problem's rules in it.

    Raises
    ------
    InputError
        If the extra ``cvxpy`` is missing, or `export` would refuse the problem. If so many
        measurements are free of noise that there is no finite big-M.

    Examples
    --------
    A limit on a coefficient has a meaning here, as "miqp" fixes the rows' scale by H Gy = Juu^½.

    >>> import cvxpy as cp
    >>> import structured_h as sh
    >>> model = sh.to_cvxpy(sh.example("evaporator"), n=3)
    >>> F2, F200 = model.column("F2"), model.column("F200")
    >>> result = model.solve([cp.abs(model.H[:, F2]) <= 50, model.selected[F200] == 1])
    >>> result.measurements
    ('F2', 'F100', 'F200')
    """
    check_problem(problem)
    if find_spec("cvxpy") is None:
        raise InputError("to_cvxpy needs cvxpy: pip install cvxpy")
    from .extensible import CvxpyModel

    return CvxpyModel(formulate_problem(problem, n, method))


def _choose_objective_factor(known_objective: float) -> float:
    """The power of ten that brings the objective to a size that solvers resolve; usually 1.

    `known_objective` is the objective at a known feasible point.
    """
    if MIN_UNSCALED_OBJECTIVE <= known_objective <= MAX_UNSCALED_OBJECTIVE:
        return 1.0
    exponent = round(math.log10(RESCALED_OBJECTIVE / known_objective))
    return float(f"1e{exponent}")


def _list_elements(problem: Problem, f: Formulation, scale: float) -> list[dict[str, Any]]:
    """For each allowed element of H, its variable, and the factor from variable to element.

    The file's variables are `scale` times those of the formulation `f`.
    """
    factors = 1 / (scale * f.spec.unit)
    elements = []
    for variable, (i, j) in zip(f.h, np.argwhere(f.spec.pattern), strict=True):
        element = {
            "variable": f.model.names[variable],
            "cv": f"c{i + 1}",
            "measurement": problem.measurements[j],
            "factor": float(factors[j]),
        }
        elements.append(element)
    return elements


def _make_comments(source: Formulated, factor: float, elements: list[dict[str, Any]]) -> list[str]:
    """The lines for the head of the file.

    The objective is multiplied by `factor`. `elements` has each element of H with its variable.
    """
    size = source.n if source.n else "free"
    comments = [
        f"structured-h: {_quote_name(source.problem.name)}, method {source.method}, n = {size}",
        f"The objective is half the squared Frobenius norm of H Y, times a factor of {factor:g}.",
        "Any big-M here is derived for this model; with more constraints it may be too small.",
        "Each element of H is a factor times a variable:",
    ]
    for element in elements:
        place = f"{element['cv']} {_quote_name(element['measurement'])}"
        comments.append(f"{place}: {element['factor']!r} * {element['variable']}")
    return comments


def _quote_name(name: str) -> str:
    """A user's name as a JSON string, which is ASCII and holds no line break."""
    return json.dumps(name[:MAX_NAME_LENGTH])
