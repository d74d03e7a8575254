"""Solve a MIQP formulation on a back end, without taking the back end at its word.

A solver's tolerances let a little of a coefficient leak through a binary that is almost 0. So each
of its points is refitted with the binaries fixed, and its bound is checked against that refit.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from formulations import Formulation, Model, dual_bound, prepare, refit

from .. import solvers
from ..core.arrays import Array
from ..core.errors import InputError
from ..core.status import Status
from ..core.tolerances import MAX_BOUND_OVERSHOOT
from ..running.task import Task
from .choices import find_start, has_no_choice
from .to_formulation import choose_style

# A point is proven if the solver's bound is within this share of its refitted objective.
PROVEN_GAP = 5e-7

# A solver's bound is no finer than its tolerances, so this much of the scaled model is taken off.
BOUND_TOLERANCE = 5e-6

# A measurement is needless if dropping it raises the objective by less than this share.
NEEDLESS_TOLERANCE = 1e-9

# One rank gets at most this many solves. A further one is needed only if the last one leaked.
MAX_SOLVES = 8

# A convex QP with more variables than this goes to no solver, if linear algebra has already solved
# it. A solver cannot be stopped within the first steps on such a QP.
MAX_VARIABLES_FOR_SECOND_SOLVE = 2000

# A solver's work is counted by its nodes, and that of a node grows with the model's variables. The
# factors are fitted to SCIP on 50 to 600 variables. The presolve and the root count as many nodes.
NODE_WORK_PER_VARIABLE = 3e-5
NODE_WORK_PER_CUBED_VARIABLE = 2e-9
ROOT_AS_NODES = 40


@dataclass(frozen=True, eq=False)
class Incumbent:
    """The best point found, and a bound on the objective. Without a known bound, that is 0.

    `big_m` is the largest M on an element of H in the solver's first run.
    """

    stop: Status
    x: Array | None = None
    bound: float = 0.0
    message: str = ""
    big_m: float | None = None


def rank_subsets(task: Task, formulation: Formulation) -> list[Incumbent]:
    """The best subsets in turn. Each is ruled out by a no-good cut before the next is sought.

    If there are fewer than `top`, a last entry without a point says why, unless the rules on the
    selection allow no other subset.
    """
    model = formulation.model
    ranking = [_solve_and_check(task, formulation, model)]
    subset_is_fixed = not len(formulation.selected)
    while len(ranking) < task.options.top and not subset_is_fixed:
        previous = ranking[-1]
        if previous.x is None:
            break
        if task.stop:
            ranking.append(Incumbent(task.stop, bound=previous.bound))
            break
        model = model.without(previous.x, formulation.selected)
        if has_no_choice(task, model):
            break
        incumbent = _solve_and_check(task, formulation, model)
        # Fewer subsets are left than before, so the previous bound still holds.
        ranking.append(replace(incumbent, bound=max(incumbent.bound, previous.bound)))
    return ranking


def _solve_and_check(task: Task, formulation: Formulation, model: Model) -> Incumbent:
    """The best point of a model: solve, round the binaries, fix them and refit.

    If the refit is worse than the solver believed, something leaked through a binary. That choice
    of binaries is then ruled out, and the rest is solved again. If the refit is better than the
    solver's bound, none of the solver's bounds is believed.
    """
    best = find_start(task, formulation, model)
    is_large_qp = len(model.names) > MAX_VARIABLES_FOR_SECOND_SOLVE and not model.binary.any()
    if best is not None and is_large_qp:
        return _finish(task, formulation, model, Incumbent(Status.FEASIBLE, best))
    remaining_model = model
    bound = 0.0
    big_m = None
    ruled_out_bound = math.inf  # holds for the choices that `remaining_model` no longer has
    for solve_index in range(MAX_SOLVES):
        is_first = solve_index == 0
        # If memory runs out, the answer has neither a point nor a bound.
        answer = Incumbent(Status.FEASIBLE)
        with task.stop_if_out_of_memory():
            answer = _run_solver(task, formulation, remaining_model, best, warm_start=is_first)
        if is_first:
            big_m = answer.big_m
        if answer.stop is Status.FAILED and is_first:
            return answer
        refitted = None if answer.x is None else refit(model, answer.x)
        best = _better_point(model, best, refitted)
        best_value = math.inf if best is None else model.objective(best)

        # An earlier best point may have been ruled out, and then says nothing about this bound.
        best_is_in_model = is_first or best is refitted
        if best_is_in_model and answer.bound > best_value * (1 + MAX_BOUND_OVERSHOOT):
            solver = task.options.solver
            message = f"The bound of {solver} is above a feasible point, so it proves nothing."
            answer = Incumbent(Status.FEASIBLE, message=message)
            bound = 0.0
        # The solver's bound covers only the remaining choices, so the ruled-out ones cap it.
        bound = min(best_value, ruled_out_bound, max(bound, answer.bound))

        has_closed_gap = min(best_value, ruled_out_bound) * (1 - PROVEN_GAP) <= bound
        is_done = best is not None and (has_closed_gap or _is_lossless(formulation, best))
        if is_done or answer.stop is not Status.OPTIMAL:
            break
        assert answer.x is not None
        refit_bound = 0.0 if refitted is None else dual_bound(model, refitted)
        remaining_model = remaining_model.without(answer.x, np.flatnonzero(model.binary))
        ruled_out_bound = min(ruled_out_bound, max(refit_bound, answer.bound))
    return _finish(task, formulation, model, replace(answer, x=best, bound=bound, big_m=big_m))


def _better_point(model: Model, first: Array | None, second: Array | None) -> Array | None:
    """The point with the lower objective, and the first one in a tie."""
    points = [point for point in (first, second) if point is not None]
    return min(points, key=model.objective, default=None)


def _finish(task: Task, formulation: Formulation, model: Model, last: Incumbent) -> Incumbent:
    """The final answer, from the best point, the bound and the way that the last solve ended."""
    best = last.x
    bound = last.bound
    if best is not None and not model.binary.any():
        # A convex QP has a bound of our own making, which needs no trust in the solver.
        bound = dual_bound(model, best)
    if best is not None and task.n is None:
        best = _drop_needless_measurements(formulation, model, best)
    stop = last.stop
    if stop not in (Status.TIME_LIMIT, Status.INTERRUPTED):
        # OPTIMAL is never passed on: the verdict decides that from the loss and the bound.
        stop = Status.INFEASIBLE if math.isinf(bound) else Status.FEASIBLE
    return replace(last, stop=stop, x=best, bound=bound)


def _run_solver(
    task: Task, formulation: Formulation, model: Model, known_point: Array | None, warm_start: bool
) -> Incumbent:
    """One run of the back end, with its answer in the formulation's own scale.

    `known_point` is feasible, and sets the scale and big-M. With `warm_start` it is also a point of
    this very model. The answer says OPTIMAL only if a further solve could tighten its bound.
    """
    options = task.options
    style_name = choose_style(options.formulation, options.solver)
    prepared = prepare(formulation, model, known_point, style_name)
    request = solvers.Request(
        start=prepared.start if warm_start else None,
        time_limit=task.seconds_left,
        threads=options.threads,
        plain=options.formulation == "paper",
        interrupt=task.interrupt,
        node_limit=_count_affordable_nodes(task, prepared.model),
    )
    if request.node_limit == 0:
        return Incumbent(task.stop or Status.TIME_LIMIT)
    try:
        solution = solvers.solve(options.solver, prepared.model, request)
    except (InputError, MemoryError):
        raise
    except Exception as error:
        # Each solver has exceptions of its own.
        return Incumbent(Status.FAILED, message=f"{options.solver} failed: {error!r}.")
    task.spend(_work_per_node(prepared.model) * (ROOT_AS_NODES + solution.nodes))

    if solution.stop is Status.INFEASIBLE:
        if warm_start and known_point is not None:
            # The known point shows that the solver is wrong.
            return Incumbent(Status.FEASIBLE)
        return Incumbent(solution.stop, bound=math.inf)
    x = None
    if solution.x is not None:
        x = np.where(model.binary, solution.x, solution.x / prepared.scale)
    # The objective is a sum of squares, so it was scaled by the square of the variables' scale.
    bound = max(0.0, (solution.bound or 0.0) - BOUND_TOLERANCE) / prepared.scale**2
    stop = solution.stop
    can_tighten = solution.bound is not None and model.binary.any()
    if stop is Status.OPTIMAL and not can_tighten:
        stop = Status.FEASIBLE
    return Incumbent(stop, x, bound, solution.message, prepared.big_m)


def _work_per_node(model: Model) -> float:
    count = len(model.names)
    return NODE_WORK_PER_VARIABLE * count + NODE_WORK_PER_CUBED_VARIABLE * count**3


def _count_affordable_nodes(task: Task, model: Model) -> int | None:
    """The solver's nodes that the task's work limit leaves room for; None if it has no limit."""
    if task.work_left == math.inf:
        return None
    return max(0, math.ceil(task.work_left / _work_per_node(model)) - ROOT_AS_NODES)


def _is_lossless(formulation: Formulation, x: Array) -> bool:
    """Whether the objective at x is only rounding error, beside the size of its coefficients."""
    largest_coefficient = np.abs(x[formulation.h]).max()
    return formulation.model.objective(x) <= (NEEDLESS_TOLERANCE * largest_coefficient) ** 2


def _drop_needless_measurements(formulation: Formulation, model: Model, x: Array) -> Array:
    """For a free size: x without each measurement that adds nothing, the least used first.

    x is a point of the model. It holds the elements of H at `formulation.h`, and the binaries that
    choose the measurements at `formulation.selected`.
    """
    measurement_of_element = formulation.spec.owners
    highest_objective = model.objective(x) * (1 + NEEDLESS_TOLERANCE)
    usage = np.bincount(measurement_of_element, x[formulation.h] ** 2)
    # Without any loss, even a much used measurement may be one that the others can replace.
    may_be_needless = _is_lossless(formulation, x) | (usage <= NEEDLESS_TOLERANCE * usage.max())
    for k in np.argsort(usage):
        binary = formulation.selected[k]
        # A required measurement's binary has the lower bound 1.
        is_optional_and_chosen = x[binary] > model.lower[binary]
        if not (may_be_needless[k] and is_optional_and_chosen):
            continue
        fewer = x.copy()
        fewer[binary] = 0
        if len(formulation.used):
            fewer[formulation.used[measurement_of_element == k]] = 0
        refitted = refit(model, fewer)
        if refitted is None:
            continue
        if model.objective(refitted) <= highest_objective or _is_lossless(formulation, refitted):
            x = refitted
    return x
