"""Say why no design exists: H Gy must be singular, or some rules cannot be met together."""

import math

import numpy as np

from .arrays import Mask
from .errors import join_names
from .instance import Instance
from .loss import is_rank_deficient
from .selection import Limit

# Each test of a set of rules is a small integer program. One that needs more nodes counts as met.
MAX_NODES_PER_TEST = 2000

# The tests that find which of the clashing rules are needless get this many nodes in all. Setting
# a test up counts as some nodes.
MAX_NODES_FOR_BLAME = 4000
SETUP_AS_NODES = 10


def find_infeasibility_reason(
    instance: Instance, n: int | None, find_needless: bool = True
) -> str | None:
    """A reason why no design of size n exists, if a quick test finds one.

    With `find_needless`, rules that play no part in a clash are left out of the reason.
    """
    if instance.loop_count == 0:
        return None
    cause = _explain_singularity(instance, n)
    if cause is None:
        labels = _find_clashing_limits(list_selection_limits(instance, n), find_needless)
        if not labels:
            return None
        if len(labels) > 1:
            cause = f"these cannot all be met: {join_names(labels)}"
        else:
            cause = f"these cannot be met: {join_names(labels)}"
    return f"No design exists: {cause}."


def _explain_singularity(instance: Instance, n: int | None) -> str | None:
    """Why H Gy is singular for every design of size n, at once or after a failure; or None."""
    plant = instance.plant
    if _is_always_singular(instance, instance.pattern & instance.selection.candidates):
        return _blame_singularity(instance)
    if instance.failures and n is not None and n <= plant.nu:
        return (
            f"n = {n} is too few to survive a failure, as {plant.nu} inputs need {plant.nu} "
            f"sensors that work; take n = {plant.nu + 1} or more"
        )
    return None


def _blame_singularity(instance: Instance) -> str:
    """What leaves H Gy singular on the candidates: the gains, the structure or the exclusions."""
    if _is_always_singular(instance, np.ones_like(instance.pattern)):
        if instance.manual_inputs is not None:
            return f"the inputs that may move give Gy a rank below {instance.loop_count}"
        nu = instance.plant.nu
        return f"Gy has a rank below {nu}, so the measurements cannot tell the inputs apart"
    if _is_always_singular(instance, instance.pattern):
        return "the structure leaves H Gy singular, whatever the coefficients"
    barred_by = instance.selection.barred_by
    return f"without the measurements that {barred_by} rules out, H Gy is singular"


def _is_always_singular(instance: Instance, allowed: Mask) -> bool:
    """Whether every H on the pattern `allowed` is singular, whichever inputs stay in manual."""
    return all(
        is_rank_deficient(instance.with_manual(manual).plant, allowed)
        for manual in instance.manual_choices
    )


def list_selection_limits(instance: Instance, n: int | None) -> list[Limit]:
    """Every rule on the choice of measurements, with those least likely to be at fault first.

    n is the size of the subset, or None if the size is free.
    """
    selection = instance.selection
    pattern = instance.pattern
    loop_count = instance.loop_count
    loops = "inputs" if instance.manual_inputs is None else "closed loops"
    spare_count = instance.failures
    with_spare = " with a sensor to spare for a failure" if spare_count else ""

    limits = []
    # If k rows of H may use only some of the measurements, then k of those must be chosen.
    for allowed in np.unique(pattern, axis=0):
        if not allowed.all():
            confined_rows = int((pattern <= allowed).all(axis=1).sum())
            needed = confined_rows + spare_count
            label = f"the structure{with_spare}"
            limits.append(Limit(allowed.astype(float), needed, math.inf, label))

    usable = pattern.any(axis=0)
    barred = usable & ~selection.candidates
    required = selection.required
    ones = np.ones(instance.plant.ny)
    one_for_each_loop = f"a measurement for each of the {loop_count} {loops}{with_spare}"
    limits += [
        # A lower and an upper end of 0 mean that none of these measurements may be chosen.
        Limit((~usable).astype(float), 0, 0, "the structure"),
        Limit(barred.astype(float), 0, 0, selection.barred_by),
        Limit(required.astype(float), required.sum(), math.inf, "select.require"),
        Limit(ones, loop_count + spare_count, math.inf, one_for_each_loop),
    ]
    if n is not None:
        limits.append(Limit(ones, n, n, f"n = {n}"))
    limits += selection.limits_at(n)
    # A limit on no measurement is left out, unless it asks for a sum above 0 and so cannot be met.
    return [limit for limit in limits if limit.weights.any() or limit.lower > 0]


def _find_clashing_limits(limits: list[Limit], find_needless: bool) -> list[str]:
    """The labels of limits that no subset meets together. It is empty if they may all be met.

    With `find_needless`, each limit in turn is dropped if the others still clash without it.
    """
    may_be_met, _ = _try_to_meet(limits)
    if may_be_met:
        return []
    clashing = limits
    nodes_left = MAX_NODES_FOR_BLAME if find_needless else 0
    for suspect in limits:
        without_suspect = [limit for limit in clashing if limit is not suspect]
        if nodes_left <= 0 or not without_suspect:
            break
        may_be_met, nodes = _try_to_meet(without_suspect)
        nodes_left -= SETUP_AS_NODES + nodes
        if not may_be_met:
            clashing = without_suspect
    # Limits may share a label, which is then given once.
    return list(dict.fromkeys(limit.label for limit in clashing))


def _try_to_meet(limits: list[Limit]) -> tuple[bool, int]:
    """False if it is proven that no subset meets the limits; and the nodes that the test took."""
    from formulations.integer_programs import solve_integer_program

    # Each limit is scaled to a largest weight of 1.
    scale = np.array([np.abs(limit.weights).max() or 1.0 for limit in limits])
    weights = np.array([limit.weights for limit in limits]) / scale[:, None]
    lower, upper = np.array([(limit.lower, limit.upper) for limit in limits]).T / scale
    # Measurements with the same weights are interchangeable, so one integer counts them all.
    distinct_weights, available = np.unique(weights, axis=1, return_counts=True)
    solution = solve_integer_program(
        # There is no objective, as any subset that meets the limits will do.
        np.zeros(len(available)),
        (0, available),
        distinct_weights,
        (lower, upper),
        mip_max_nodes=MAX_NODES_PER_TEST,
    )
    return not solution.is_infeasible, solution.nodes
