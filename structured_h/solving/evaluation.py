"""The loss of a given design, and the yardsticks to set beside a design."""

import math
import os
from collections.abc import Iterable, Sequence
from typing import Any, Unpack

import numpy as np

from ..core.arrays import Array, Axis, Mask, read_sized_matrix
from ..core.errors import InputError, join_names, suggest_name
from ..core.formulas import parse_formula, split_setpoint
from ..core.labels import Labelled, is_numbered_from, respell_labels, to_labelled
from ..core.loss import independence
from ..core.names import make_default_names
from ..core.problem import Problem, check_problem
from ..core.status import Status
from ..core.tolerances import SINGULAR_TOLERANCE
from ..methods.reductions.gain_errors import GainErrorsAsNoise
from ..results.assessment import Draft, assess
from ..results.result import Result, Results
from ..results.saved import read_saved_design, read_saved_manual
from ..results.tidy import scale_rows
from ..running.options import WORK_LIMIT_ONLY, SolveOptions
from ..running.task import Options, Task
from .adapting import list_variants
from .solve import sweep

# A written setpoint is the nominal one if it is within this share of it, or within this share of
# what disturbances and noise do to its variable.
SETPOINT_TOLERANCE = 1e-6
MAX_SETPOINT_OFFSET = 0.01

INFINITE_LOSS = (
    "H Gy is singular, so the loss is infinite: holding these variables does not fix every input."
)


def evaluate(problem: Problem, design: Any, *, n: int | None = None, rank: int = 1) -> Result:
    """The loss of a given design.

    Parameters
    ----------
    problem : Problem
        The plant, which may be a revision of the one that the design was made for. Measurements are
        matched by name, so it may list them in another order, and may add others.
    design : list of str, array_like, Result, Results or path-like
        A formula for each loop. Or an H with a row for each loop, or a frame with the
        measurements' names as its columns. Or results, or the path of a ``.json`` file of them.
    n : int, optional
        The size to pick, among results of several sizes.
    rank : int, default 1
        The rank to pick, among several results.

    Returns
    -------
    Result
        With the method "given" and no lower bound. Its status is "feasible", and its `warnings`
        name any rule that the design breaks. If H Gy is singular, the loss is infinite: the status
        is then "failed", and there is no `H`.

    Raises
    ------
    InputError
        If Juu is missing, a formula cannot be read, a name is unknown, the number of controlled
        variables is not that of the loops, or `n` and `rank` do not pick one design.

    Notes
    -----
    A formula is a linear combination of measurements, with ``+``, ``-``, ``*``, ``/`` and
    parentheses, and no constant term. It is parsed, and never executed. A name goes in single
    quotes or backticks if it starts with a digit, or has other characters than letters, digits and
    underscores: ``"'TI-101' - 0.5 T2"``.

    The ``*`` is optional, so a printed line such as ``c1 = T11 + 0.997 T12 = 16.6186`` can be
    pasted. The loss is always that at the nominal setpoints, and any other setpoint gets a warning.
    The order of the formulas does not matter.

    With fewer loops than inputs, a result keeps its own ``manual`` inputs, unless the problem names
    others. For formulas or an H, those are chosen that give the least loss.

    Examples
    --------
    >>> import structured_h as sh
    >>> problem = sh.example("evaporator")
    >>> given = sh.evaluate(problem, ["F100", "F200"])
    >>> round(given.loss / sh.solve(problem, n=given.n).loss, 3)
    1.025
    """
    check_problem(problem)
    if problem.plant.Juu is None:
        raise InputError("Juu is missing, and the loss of a design needs it")
    own_manual = read_manual_inputs(design, n, rank)
    problem = fit_loop_count(problem, own_manual)
    H = read_design_matrix(problem, design, n=n, rank=rank)
    manual = settle_manual_inputs(problem, H, own_manual)
    if problem.left_out and len(H) > 0:
        problem = _choose_fitting_entries(problem, H)
    used = np.count_nonzero(H, axis=0) > 0
    if problem.instance.failures:
        # A chosen sensor that H does not use still stands by for the fallbacks.
        used |= np.isin(problem.measurements, _chosen_names(design, n, rank))
    size = int(used.sum())
    if independence(problem.keep_manual(manual).plant, H) <= SINGULAR_TOLERANCE:
        return Result(
            problem=problem,
            n=size,
            status=Status.FAILED,
            method="given",
            measurements=problem.catalog.list_names(used),
            warnings=(INFINITE_LOSS,),
        )

    # The order of the rows matters only to the rules, so the result keeps the user's own.
    scaled = scale_rows(problem.instance, H)
    draft = Draft(
        _order_rows(scaled, problem), used, size, _design_fallbacks(problem, used), manual
    )
    assessment = assess(problem, draft)._replace(H=scaled)
    warnings = _warn_of_unused_setpoints(problem, design, H)
    warnings += warn_of_other_manual_inputs(own_manual, manual)
    if assessment.broken_rules:
        warnings.append(f"This design breaks {', '.join(assessment.broken_rules)}.")
    warnings += assessment.warnings
    return assessment.to_result(status=Status.FEASIBLE, method="given", warnings=tuple(warnings))


def read_manual_inputs(design: Any, n: int | None = None, rank: int = 1) -> tuple[str, ...]:
    """The inputs that a result or a saved result keeps in manual. Other designs name none."""
    if _is_path(design):
        return read_saved_manual(design, n, rank)
    if isinstance(design, Result | Results):
        return _pick_result(design, n, rank).manual
    return ()


def fit_loop_count(problem: Problem, own_manual: Sequence[str]) -> Problem:
    """The problem with as many loops as a design leaves that has the inputs `own_manual` in manual.

    A problem that says itself how many loops to close stays as it is.
    """
    for name in own_manual:
        if name not in problem.inputs:
            hint = suggest_name(name, problem.inputs)
            raise InputError(f"the design keeps {name!r} in manual, which is no free input; {hint}")
    if not own_manual or problem.closed_loops is not None or problem.manual:
        return problem
    return problem.replace(closed_loops=problem.plant.nu - len(own_manual))


def settle_manual_inputs(problem: Problem, H: Array, own_manual: Sequence[str]) -> tuple[str, ...]:
    """A design's own manual inputs if the problem allows them, and else the best ones for H."""
    has_right_count = len(own_manual) == problem.plant.nu - problem.loop_count
    if has_right_count and set(problem.manual or ()) <= set(own_manual):
        return tuple(name for name in problem.inputs if name in own_manual)
    return problem.choose_manual(H)


def warn_of_other_manual_inputs(own_manual: Sequence[str], manual: Sequence[str]) -> list[str]:
    """A warning, if a design made for the inputs `own_manual` runs with others in manual."""
    if not own_manual or set(own_manual) == set(manual):
        return []
    return [
        f"This design was made with {join_names(own_manual)} in manual. Here it runs with "
        f"{join_names(manual)} in manual, so its loops move other inputs."
    ]


def _choose_fitting_entries(problem: Problem, H: Array) -> Problem:
    """The problem with the first choice of its structure's entries that H fits, if one does."""
    for variant in list_variants(problem):
        if not _order_rows(H, variant)[~variant.pattern].any():
            return variant
    return problem


def read_design_matrix(
    problem: Problem, design: Any, *, n: int | None = None, rank: int = 1
) -> Array:
    """The H of anything that `evaluate` takes, over the problem's measurements."""
    if _is_path(design):
        design = read_saved_design(design, n, rank)
    elif isinstance(design, Result | Results):
        design = _extract_table(design, n, rank)

    formulas = _as_formulas(design)
    if formulas is not None:
        design = [parse_formula(text, problem.measurements) for text in formulas]
    elif (table := to_labelled(design, "H")) is not None:
        design = _place_columns(table, problem)

    if isinstance(design, list | np.ndarray):
        if len(design) == 0 and problem.loop_count == 0:
            return np.zeros(problem.pattern.shape)
        is_single_row = len(design) > 0 and np.ndim(design[:1]) == 1
        if not is_single_row:
            _check_row_count(len(design), problem)
    rows = Axis("controlled variables", make_default_names("c", problem.loop_count))
    return read_sized_matrix(design, "H", rows, Axis("measurements", problem.catalog.names))


def _as_formulas(design: Any) -> Sequence[str] | None:
    """A design's formulas, if it is given as one formula or as a list of them."""
    if isinstance(design, str):
        return [design]
    if isinstance(design, list | tuple) and all(isinstance(row, str) for row in design):
        return design
    return None


def remove_structure(problem: Problem) -> Problem:
    """The problem with a full H, and the same `select` rules."""
    return problem.replace(
        structure=None, rules=None, outputs=None, Gz=None, Gzd=None, margins=None
    )


def full_counterparts(results: Iterable[Result], **options: Unpack[SolveOptions]) -> Results:
    """The best full H at each size of some structured designs, to show what the structure costs.

    Parameters
    ----------
    results : iterable of Result
        Designs for one problem, such as a sweep.
    **options
        Those of `sweep`.

    Returns
    -------
    Results
        For each size that has a design, the best under the same ``select``, with no ``structure``,
        ``rules`` or margins. It is empty if H is full already.

    Raises
    ------
    InputError
        If an option is unknown or has a bad value.

    Examples
    --------
    >>> import structured_h as sh
    >>> problem = sh.example("evaporator").replace(structure=["F2", ["F100", "F200"]])
    >>> design = sh.solve(problem, n=3)
    >>> design.loss > sh.full_counterparts([design])[0].loss
    True
    """
    designs = [result for result in results if result.loss is not None]
    if not designs or designs[0].problem.is_full:
        return Results()
    sizes = {len(result.measurements) for result in designs}
    return sweep(remove_structure(designs[0].problem), sizes, **options)


def _design_fallbacks(problem: Problem, used: Mask) -> dict[int, Array]:
    """The best H after each failure, if the problem asks for those."""
    if not problem.instance.failures:
        return {}
    from ..methods.exact import find_fallbacks  # It loads the search.

    instance = GainErrorsAsNoise(problem.instance).reduced
    task = Task(instance, int(used.sum()), Options(**WORK_LIMIT_ONLY))
    return find_fallbacks(task, used)


def _warn_of_unused_setpoints(problem: Problem, design: Any, H: Array) -> list[str]:
    """A warning for each formula of the design that ends in a setpoint other than the nominal.

    H is the design as it was read, with a row for each formula.
    """
    formulas = _as_formulas(design) or ()
    spreads = np.linalg.norm(problem.plant.times_Y(H), axis=1)
    warnings = []
    for text, nominal, spread in zip(formulas, problem.setpoints(H), spreads, strict=False):
        if text.strip() in problem.catalog.index:
            # This is a measurement's name, even if it has an equals sign in it.
            continue
        _, written = split_setpoint(text)
        if math.isnan(written):
            continue
        is_nominal = nominal is not None and math.isclose(
            written, nominal, rel_tol=SETPOINT_TOLERANCE, abs_tol=MAX_SETPOINT_OFFSET * spread
        )
        if not is_nominal:
            warnings.append(
                f"The setpoint of {text!r} is not used: this is the design at the nominal "
                "setpoints. `validate` tries others on a model."
            )
    return warnings


def _check_row_count(count: int, problem: Problem) -> None:
    needed = problem.loop_count
    if count == needed:
        return
    loop = "input" if needed == problem.plant.nu else "closed loop"
    message = f"a design needs one controlled variable for each {loop}: {needed}, not {count}"
    if count == problem.plant.ny:
        message += "; it looks transposed"
    elif count < needed:
        message += f"; to keep the other inputs constant, set closed_loops to {count}"
    raise InputError(message)


def _is_path(design: Any) -> bool:
    return isinstance(design, os.PathLike) or (isinstance(design, str) and design.endswith(".json"))


def _chosen_names(design: Any, n: int | None, rank: int) -> Sequence[str]:
    """The measurements that a result or a saved result has chosen. Other designs name none.

    n and `rank` pick one among several results.
    """
    if _is_path(design):
        return read_saved_design(design, n, rank, with_spares=True).columns
    if isinstance(design, Result | Results):
        return _pick_result(design, n, rank).measurements
    return ()


def _pick_result(results: Result | Results, n: int | None, rank: int) -> Result:
    matching = [results] if isinstance(results, Result) else list(results)
    if len(matching) > 1:
        matching = [result for result in matching if n in (None, result.n) and result.rank == rank]
    if len(matching) != 1 or matching[0].H is None:
        raise InputError("give one result that has a design, or pick one by n and rank")
    return matching[0]


def _extract_table(results: Result | Results, n: int | None, rank: int) -> Labelled:
    """The columns of H that one of the results uses, with their names."""
    result = _pick_result(results, n, rank)
    assert result.H is not None
    used = np.count_nonzero(result.H, axis=0) > 0
    return Labelled(result.H[:, used], (), result.problem.catalog.list_names(used))


def _place_columns(table: Labelled, problem: Problem) -> Array:
    """A table's columns, moved to where the problem has those measurements."""
    if len(table.values) == 0:
        return np.zeros((0, problem.plant.ny))
    is_series = not table.columns and table.values.shape[1] == 1
    if is_series:
        table = table.T
    first_label_is_a_name = bool(table.columns) and table.columns[0] in problem.measurements
    if is_numbered_from(0, table.columns) and not first_label_is_a_name:
        # The labels are only pandas's default 0, 1, 2, so the columns go by their positions.
        return table.values
    H = np.zeros((len(table.values), problem.plant.ny))
    names = respell_labels(table.columns, problem.catalog.names, "the design")
    for name, column in zip(names, table.values.T, strict=True):
        if name in problem.catalog.index:
            H[:, problem.catalog.index[name]] = column
        elif column.any():
            hint = suggest_name(name, problem.measurements)
            raise InputError(f"the design uses {name!r}, which this plant does not measure; {hint}")
    return H


def _order_rows(H: Array, problem: Problem) -> Array:
    """H, with its rows in the order that fits the structure best. The order changes no loss."""
    if not H[~problem.pattern].any():
        return H
    from scipy.optimize import linear_sum_assignment

    # Element [i, k] counts the terms of row k that entry i of the structure forbids.
    forbidden_terms = (~problem.pattern).astype(int) @ (H != 0).T
    _, order = linear_sum_assignment(forbidden_terms)
    return H[order]
