"""Results that last: JSON that loads again, and the ranking and H for spreadsheets."""

import json
import math
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ..core.arrays import Array, Axis, read_finite_number, read_sized_matrix, read_whole_number
from ..core.design import FORMAT_VERSION
from ..core.errors import InputError, join_names
from ..core.labels import Labelled
from ..core.manual_inputs import read_manual_names
from ..core.miqp_solution import read_miqp_solution
from ..core.names import make_default_names
from ..core.problem import Problem
from ..core.status import Status
from ..files.text import PathLike, read_text, write_text
from .assessment import Assessment, Draft, assess
from .result import Result, Results
from .sheets import write_csv, write_xlsx

# A saved loss within this share of the recomputed one is the same loss.
LOSS_TOLERANCE = 1e-6

STALE = "The saved design does not match its problem, so its bound and status were dropped."


def to_document(results: Results) -> dict[str, Any]:
    """The JSON output of `solve`, with the names of H's columns."""
    return results.to_dict() | {"columns": list(results[0].problem.measurements)}


def _write_json(results: Results, path: PathLike) -> None:
    first_problem = results[0].problem
    keys = first_problem.to_dict()
    other_problems = {result.problem for result in results} - {first_problem}
    if any(problem.to_dict() != keys for problem in other_problems):
        raise InputError("these results are of several problems; save each to a file of its own")
    document = to_document(results) | {"problem": keys}
    write_text(path, json.dumps(document, allow_nan=False) + "\n")


WRITERS = {".json": _write_json, ".csv": write_csv, ".xlsx": write_xlsx}


def check_suffix(path: PathLike) -> str:
    """The ending of a file's name, which must be that of a format for results."""
    suffix = Path(path).suffix.lower()
    if suffix not in WRITERS:
        raise InputError(f"the name must end in one of {join_names(WRITERS)}", where=str(path))
    return suffix


def save_results(results: Result | Iterable[Result], path: PathLike) -> Path:
    """Write results as JSON that loads again, as a workbook, or as CSV.

    Parameters
    ----------
    results : Result or iterable of Result
        One design, or a sweep.
    path : path-like
        Its suffix chooses the :doc:`format </reference/results>`: .json, .xlsx or .csv.

    Returns
    -------
    Path
        The file.

    Raises
    ------
    InputError
        If there is no result, the suffix is unknown, the file cannot be written, or results of
        several problems are to go in one JSON file.

    Warns
    -----
    UserWarning
        If a CSV file leaves out fallbacks, or the losses at several operating points.

    See Also
    --------
    load_results : Read the JSON file.
    implement : Write one design for the control room.
    """
    results = Results([results] if isinstance(results, Result) else results)
    if not results:
        raise InputError("there are no results to save")
    suffix = check_suffix(path)
    WRITERS[suffix](results, path)
    if suffix == ".csv" and any(result.fallbacks or result.point_losses for result in results):
        any_fallbacks = any(result.fallbacks for result in results)
        missing = "fallbacks" if any_fallbacks else "loss at each operating point"
        warnings.warn(f"{path} leaves out the {missing}; save as .xlsx or .json.", stacklevel=2)
    return Path(path)


def load_results(path: PathLike, problem: Problem | None = None) -> Results:
    """The results in a saved JSON file, each with its loss recomputed from its H.

    Parameters
    ----------
    path : path-like
        From `save_results` or ``solve --out``, or the redirected output of ``solve --json``.
    problem : Problem, optional
        Only for that redirected output, which does not hold its problem. A problem in the file is
        used instead.

    Returns
    -------
    Results
        In the file's order.

    Raises
    ------
    InputError
        If the file is no saved result, is damaged or has another format. If the problem is missing,
        has other measurements, or makes a saved H Gy singular.

    See Also
    --------
    evaluate : The loss of a saved design on a revised plant.

    Notes
    -----
    If a loss differs from the saved one by more than a share of 10⁻⁶, or H breaks a rule, that
    result loses its bound and becomes "feasible", with a warning. The saved bound itself is not
    proven again. If the file does not hold its problem, the inputs that all its designs keep in
    manual become the problem's ``manual``, as the bounds may hold only for those.

    Examples
    --------
    >>> import structured_h as sh
    >>> path = sh.save_results(sh.sweep(sh.example("evaporator"), "2..4"), "designs.json")
    >>> sh.load_results(path)[1].measurements
    ('F2', 'F100', 'F200')
    """
    with _open_document(path) as document:
        if "problem" in document:
            problem = Problem(**document["problem"])
        elif problem is None:
            raise InputError("the file does not hold its problem; pass that as `problem`")
        if tuple(document.get("columns", problem.measurements)) != problem.measurements:
            raise InputError("the file's measurements are not the problem's; use `evaluate`")
        objective = document["results"][0].get("objective", problem.objective)
        if objective != problem.objective:
            problem = problem.replace(objective=objective)
        if "problem" not in document:
            problem = _adopt_saved_loops(problem, document["results"])
        return Results(_read_result(entry, problem) for entry in document["results"])


def _adopt_saved_loops(problem: Problem, entries: list[dict[str, Any]]) -> Problem:
    """The problem with the saved designs' number of loops, for which their bounds surely hold.

    A command's options may have set that number, and may have fixed any input that all the designs
    keep in manual. The file does not tell, so those inputs are fixed here too.
    """
    choices = [entry["manual"] for entry in entries if entry.get("manual")]
    if not choices:
        return problem
    always_manual = [name for name in choices[0] if all(name in other for other in choices)]
    loop_count = problem.plant.nu - len(choices[0])
    return problem.replace(closed_loops=loop_count, manual=always_manual)


def read_saved_design(
    path: PathLike, n: int | None = None, rank: int = 1, with_spares: bool = False
) -> Labelled:
    """One H from a saved file, with the names of its columns if the file has them.

    It has the columns that H uses. `with_spares` adds those of the other chosen measurements.
    """
    with _open_document(path) as document:
        entry = _pick_entry(document, n, rank)
        if entry["H"] == [] and entry.get("manual"):
            # No loop is closed, so H has neither a row nor a used column.
            return Labelled(np.zeros((0, 0)))
        H = np.array(entry["H"], dtype=float, ndmin=2)
        used = np.flatnonzero(H.any(axis=0))
        if "columns" in document:
            if with_spares:
                chosen = np.isin(document["columns"], entry["measurements"])
                used = np.union1d(used, np.flatnonzero(chosen))
            return Labelled(H[:, used], (), tuple(str(document["columns"][j]) for j in used))
        # Without `columns`, the names are known only if H uses every chosen measurement.
        if len(used) == len(entry["measurements"]):
            return Labelled(H[:, used], (), tuple(map(str, entry["measurements"])))
        return Labelled(H)


def read_saved_manual(path: PathLike, n: int | None = None, rank: int = 1) -> tuple[str, ...]:
    """The inputs that one design in a saved file keeps in manual."""
    with _open_document(path) as document:
        return tuple(map(str, _pick_entry(document, n, rank).get("manual", ())))


def _pick_entry(document: dict[str, Any], n: int | None, rank: int) -> dict[str, Any]:
    """The saved design of this size and rank. Without a size, there must be only one."""
    designs = [entry for entry in document["results"] if entry["H"] is not None]
    if not designs:
        raise InputError("it holds no design")
    matching = [entry for entry in designs if n in (None, entry["n"]) and entry["rank"] == rank]
    if len({entry["n"] for entry in matching}) != 1:
        contents = join_names(f"n = {entry['n']} at rank {entry['rank']}" for entry in designs)
        advice = "pick one by n (--n)" if matching else "none is the one asked for"
        raise InputError(f"the file holds {contents}; {advice}")
    return matching[0]


def has_fallbacks(path: PathLike) -> bool:
    """Whether any design in a saved file has fallbacks."""
    with _open_document(path) as document:
        return any(entry.get("fallbacks") for entry in document["results"])


@contextmanager
def _open_document(path: PathLike) -> Iterator[dict[str, Any]]:
    """A saved file's JSON. Whatever is amiss in it, while it is used, becomes a plain error."""
    advice = "this is not a saved result; write one with `solve --out result.json`"
    if Path(path).suffix.lower() in (".csv", ".xlsx"):
        raise InputError(advice, where=str(path))
    try:
        document = json.loads(read_text(path))
        if document["format"] != FORMAT_VERSION:
            raise InputError(
                f"its format is {document['format']!r}, and this version reads {FORMAT_VERSION}"
            )
        with warnings.catch_warnings(action="ignore"):
            yield document
    except InputError as error:
        raise InputError(error.message, error.key, error.where or str(path)) from None
    except json.JSONDecodeError as error:
        message = f"not valid JSON ({error.msg}): {advice}"
        raise InputError(message, where=f"{path}:{error.lineno}") from None
    except (LookupError, TypeError, ValueError, AttributeError, RecursionError) as error:
        cause = f"the key {error} is missing" if isinstance(error, KeyError) else "it is damaged"
        raise InputError(f"{cause}, or {advice}", where=str(path)) from None


def _read_result(entry: dict[str, Any], problem: Problem) -> Result:
    """One saved result, with its figures recomputed. A stale one loses its bound and status."""
    bound = entry["lower_bound"]
    saved = Result(
        problem=problem,
        n=None if entry["n"] is None else read_whole_number(entry["n"], ("n",)),
        rank=read_whole_number(entry["rank"], ("rank",), least=1),
        status=Status(entry["status"]),
        method=str(entry["method"]),
        lower_bound=None if bound is None else read_finite_number(bound, ("lower_bound",)),
        measurements=tuple(map(str, entry["measurements"])),
        seconds=read_finite_number(entry["seconds"], ("seconds",)),
        warnings=tuple(map(str, entry.get("warnings", ()))),
    )
    if entry["H"] is None:
        return saved

    assessment = assess(problem, _read_draft(entry, saved))
    if assessment.is_singular:
        raise InputError("a saved H has a singular H Gy on this problem")
    miqp = None
    if entry.get("miqp"):
        miqp = read_miqp_solution(entry["miqp"], *_make_axes_of_H(problem))
    if _is_stale(entry, assessment):
        miqp = None
        warnings = (*saved.warnings, STALE)
        saved = replace(saved, status=Status.FEASIBLE, lower_bound=None, warnings=warnings)
    elif saved.lower_bound and assessment.loss == 0:
        saved = replace(saved, lower_bound=0.0)
    return assessment.to_result(
        status=saved.status,
        method=saved.method,
        warnings=saved.warnings,
        lower_bound=saved.lower_bound,
        rank=saved.rank,
        seconds=saved.seconds,
        miqp=miqp,
    )


def _make_axes_of_H(problem: Problem) -> tuple[Axis, Axis]:
    loops = Axis("controlled variables", make_default_names("c", problem.loop_count))
    return loops, Axis("measurements", problem.catalog.names)


def _read_draft(entry: dict[str, Any], saved: Result) -> Draft:
    """The H and the fallbacks of a saved entry. `saved` has that entry's other fields."""
    problem = saved.problem
    catalog = problem.catalog
    axes = _make_axes_of_H(problem)
    fallbacks = {}
    if problem.instance.failures:
        for sensor, fallback in entry.get("fallbacks", {}).items():
            fallbacks[catalog.index[sensor]] = read_sized_matrix(fallback["H"], "H", *axes)
    manual = read_manual_names(entry.get("manual"), problem.inputs)
    if tuple(map(problem.inputs.index, manual)) not in problem.instance.manual_choices:
        raise InputError("a saved design's inputs in manual do not fit its problem's closed_loops")
    H: Array = np.zeros(problem.pattern.shape)
    if problem.loop_count > 0:
        H = read_sized_matrix(entry["H"], "H", *axes)
    return Draft(H, catalog.mask_exact_names(saved.measurements), saved.n, fallbacks, manual)


def _is_stale(entry: dict[str, Any], assessment: Assessment) -> bool:
    """Whether a saved design no longer has its loss, or breaks a rule that it had to keep."""
    if assessment.problem.plant.Juu is None:
        return False
    if assessment.broken_rules and entry["method"] != "given":
        return True
    saved_loss = math.inf if entry["loss"] is None else entry["loss"]
    return not math.isclose(
        assessment.loss, saved_loss, rel_tol=LOSS_TOLERANCE, abs_tol=assessment.negligible_loss
    )
