"""Yelchuru and Skogestad's formulations, as a file for any solver or as a cvxpy model."""

from importlib.util import find_spec
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

from formulations import feasible_point

from ...core.errors import InputError
from ...core.problem import Problem, check_problem
from ...methods import to_formulation
from ...methods.given_big_m import warn_of_big_m
from ...running.task import Options
from ...solving.solve import set_objective
from . import array_files, model_files
from .formulating import formulate_problem

if TYPE_CHECKING:
    from .extensible import CvxpyModel


def export(
    problem: Problem,
    path: str | PathLike[str],
    n: int | str | None = None,
    *,
    method: str | None = None,
    formulation: str | None = None,
    Q: Any = "root",
    big_m: float | None = None,
    objective: str | None = None,
) -> dict[str, Any]:
    """Write a formulation of Yelchuru and Skogestad (2011), with all the rules, for any solver.

    Parameters
    ----------
    problem : Problem
        For the average loss, and with no ``failures``, ``operating_points`` or ``integers``.
    path : path-like
        It ends in ``.mps`` for free MPS, or in ``.lp`` for the CPLEX LP format. With ``.npz`` or
        ``.mat`` you get the unscaled :doc:`arrays </method/formulations>` of the paper's equations
        12 and 13.
    n : int, optional
        How many measurements to use; by default the problem's own size.
    method : {"miqp", "match", "inequality", "decouple"}, optional
        The :doc:`formulation </method/formulations>`. By default "miqp" for a full H. For a
        structured one it is "match", or "decouple" under output constraints.
    formulation : {"big-m", "indicator"}, optional
        How binaries switch the coefficients; by default "big-m". A switch with no big-M is an SOS1
        constraint. Big-M is derived for the model as written, and may be too small if you add
        constraints. Then use "indicator", which has none. The arrays always have a big-M.
    Q, big_m : optional
        As in `solve`. For "best", the method is first solved with each Q that it tries.
    objective : {"average", "worst"}, optional
        In place of the problem's own. The formulations take only "average".

    Returns
    -------
    dict
        It is also the command's JSON output.

        - ``path``, ``method`` and ``n``: what was written.
        - ``variables``, ``binaries``, ``constraints`` and ``sos1``: how many it has.
        - ``objective_factor``: divide the solver's objective by this.
        - ``H``: for each allowed element, its ``cv``, ``measurement``, ``variable`` and ``factor``.
          The element is the factor times the variable's value.
        - ``Q`` and ``big_m``: as in `MiqpSolution`.
        - ``warnings``: sentences, such as that your big-M may cut off the optimum.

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
    The file's objective is ``objective_factor`` times that of `MiqpSolution`. With the default Q,
    the latter is ½‖H Y‖²_F, which is the average loss for "miqp" and "decouple". Solvers have
    absolute tolerances, and call a poor subset optimal if the objective is tiny. So if its value at
    a known design is below 10⁻³ or above 10⁶, the factor is the power of ten that brings it near
    100. Otherwise it is 1. The arrays have the paper's objective ‖H Y‖²_F, whatever its size.

    Names are reduced to ASCII letters and digits, and numbered: ``select_12_T12`` selects the
    twelfth measurement, and ``h1_12_T12`` is its scaled coefficient in c1. The file's opening
    comments give all the factors too, and say what each kind of row is for.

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
    problem = set_objective(problem, objective)
    path = Path(path)
    suffix = path.suffix.lower()
    if suffix not in (*model_files.WRITERS, *array_files.WRITERS):
        raise InputError("the file's name must end in .mps, .lp, .npz or .mat", where=str(path))
    style = to_formulation.choose_style(formulation or "big-m")
    if style == "perspective":
        raise InputError("a perspective model is no MIQP; export big-m or indicator")
    if style == "indicator" and suffix in array_files.WRITERS:
        raise InputError("the paper's arrays have a big-M; for indicator, export .mps or .lp")

    source = formulate_problem(problem, n, method, Options(formulation=style, Q=Q, big_m=big_m))
    f = source.formulation
    known_point = feasible_point(f, f.model)
    if suffix in array_files.WRITERS:
        written = array_files.write_arrays(source, known_point, path)
    else:
        written = model_files.write_model(source, known_point, style, path)
    warnings = warn_of_big_m(f, known_point)
    heading = {"path": str(path), "method": source.method, "n": source.n}
    return heading | written | {"Q": f.Q.tolist(), "warnings": warnings}


def to_cvxpy(
    problem: Problem, n: int | None = None, *, method: str | None = None, Q: Any = "root"
) -> "CvxpyModel":
    """A formulation of Yelchuru and Skogestad (2011) in cvxpy, to extend with your constraints.

    Parameters
    ----------
    problem : Problem
        One that `export` takes.
    n : int, optional
        How many measurements to use; by default the problem's own size.
    method : {"miqp", "match", "inequality", "decouple"}, optional
        The formulation, with the same default as in `export`.
    Q : {"root", "best"}, array_like or path-like, default "root"
        What H Gy is held to, as in `solve`.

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

    return CvxpyModel(formulate_problem(problem, n, method, Options(Q=Q)))
