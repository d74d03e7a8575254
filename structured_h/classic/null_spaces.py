"""The null-space method and its extension: H F = 0, whatever that costs in noise."""

from typing import Any

import numpy as np

from ..core.arrays import Array, Mask
from ..core.errors import InputError, listing
from ..core.problem import Problem
from ..results.result import Result
from ..running.task import Options, Proposal
from ..solving.evaluation import without_structure
from ..solving.verdict import judge_proposal

EXACT = 1e-8  # what rounding may leave of H F, with every column scaled to length 1
QUIETEST = 1e-7  # of a measurement's span: the noise given to one that has none, to invert Wn


def null_space(problem: Problem, measurements: Any = None) -> Result:
    """The null space method: an H with H F = 0, which ignores the noise.

    It is H = [Juu Jud] [Gy Gyd]⁺, up to a mixing of its rows, where ⁺ is the pseudo-inverse.

    Parameters
    ----------
    problem : Problem
        Only its plant and its candidates are used.
    measurements : names, optional
        Those to combine, as names, groups or ranges; by default all the candidates.

    Returns
    -------
    Result
        With the exact loss, and no bound.

    Raises
    ------
    InputError
        If a name is unknown, or no H on these measurements both rejects every disturbance and
        controls every input. That takes up to nu + nd independent ones.

    Examples
    --------
    >>> import structured_h as sh
    >>> round(sh.classic.null_space(sh.example("toy"), ["y2", "y3"]).loss, 4)
    0.0425
    """
    chosen = subset(problem, measurements)
    H, exact = _estimator(problem, chosen, np.eye(chosen.sum()))
    if not exact:
        raise InputError(_too_few(problem, chosen))
    return judged(problem, "null space", H, chosen)


def extended_null_space(problem: Problem, measurements: Any = None) -> Result:
    """The extended null space method: the H with the least noise among those with H F = 0.

    It is H = [Juu Jud] (Wn⁻¹ [Gy Gyd])⁺ Wn⁻¹, up to a mixing of its rows, where ⁺ is the
    pseudo-inverse.

    Parameters
    ----------
    problem : Problem
        Only its plant and its candidates are used.
    measurements : names, optional
        Those to combine, as names, groups or ranges; by default all the candidates.

    Returns
    -------
    Result
        With the exact loss, and no bound. With fewer than nu + nd independent measurements, H F may
        only come close to 0, and its `warnings` then say so.

    Raises
    ------
    InputError
        If a name is unknown, or there are fewer measurements than inputs.
    """
    chosen, plant = subset(problem, measurements), problem.plant
    span = plant.span[chosen]
    noise = plant.Y(np.flatnonzero(chosen))[:, plant.nd :] / span[:, None]
    U, sizes, _ = np.linalg.svd(noise, full_matrices=False)
    H, exact = _estimator(problem, chosen, (U / np.maximum(sizes, QUIETEST)).T / span)
    notes = () if exact else (f"H F is not 0: {_too_few(problem, chosen)}.",)
    return judged(problem, "extended null space", H, chosen, notes)


def subset(problem: Problem, measurements: Any) -> Mask:
    if measurements is None:
        return problem.selection.candidates
    chosen = problem.catalog.mask(measurements, ("measurements",))
    if chosen.sum() < problem.plant.nu:
        raise InputError(f"{problem.plant.nu} inputs need as many measurements, not {chosen.sum()}")
    return chosen


def unruled(problem: Problem) -> Problem:
    """The plant alone. The classic methods know nothing of structure, rules or robustness."""
    return without_structure(problem.usual).replace(select=None)


def judged(
    problem: Problem, method: str, H: Array, chosen: Mask, notes: tuple[str, ...] = ()
) -> Result:
    proposal = Proposal(H, chosen, warnings=notes)
    return judge_proposal(unruled(problem), int(chosen.sum()), Options(method=method), proposal)


def _estimator(problem: Problem, chosen: Mask, whiten: Array) -> tuple[Array, bool]:
    """The gradient at the least-squares estimate of (u, d), and whether H F is 0."""
    plant = problem.plant
    G = whiten @ np.hstack([plant.Gy, plant.F])[chosen]
    size = np.linalg.norm(G, axis=0) + 1e-300
    size[plant.nu :] = np.where(plant.F[chosen].any(axis=0), size[plant.nu :], 1.0)
    estimate = np.linalg.pinv(G / size, rcond=1e-13)[: plant.nu]
    exact = np.allclose(estimate @ (G / size), np.eye(plant.nu, len(size)), rtol=0, atol=EXACT)
    if not exact and problem.Gyd is not None:
        G = whiten @ np.hstack([problem.Gy, problem.Gyd])[chosen]
        estimate = np.hstack([problem.Juu, problem.Jud]) @ np.linalg.pinv(G)
    H = np.zeros((plant.nu, plant.ny))
    H[:, chosen] = estimate @ whiten
    return H, bool(exact)


def _too_few(problem: Problem, chosen: Mask) -> str:
    plant = problem.plant
    return (
        f"no H on {listing(problem.catalog.of(chosen))} both rejects every disturbance and "
        f"controls every input; that takes up to {plant.nu + plant.nd} independent measurements"
    )
