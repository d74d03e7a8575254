"""The proof for one subset: a semidefinite bound, split into pieces where it is not tight."""

import heapq
import math
from functools import lru_cache
from itertools import count

import numpy as np

from ...core.arrays import Array, Mask
from ..compiled.dense import ROUNDOFF
from ..compiled.jit import run
from ..local.starts import descend_from
from ..shared.job import Job
from ..shared.layout import condense
from ..shared.limits import FREE
from .lifting import ONE, Blocks, Equations, as_arrays, equations_of
from .program import advance, program_of
from .reduction import kept, reduced
from .semidefinite import Program

MOST_TERMS = 16_000  # beyond this, one step of the interior-point method takes over a second
MOST_STEPS = 60
SLICE = 20_000_000  # pairs of terms between two looks at the clock
NO_CUTS = np.zeros((0, 0))
STALLED = 30  # splits in a row of one piece, after which more will not close its gap


def laminar(pattern: Mask) -> bool:
    """Whether any two rows' sets are disjoint or nested. Otherwise the Tᵢ have no bound."""
    sticks_out = pattern @ ~pattern.T
    return not (pattern @ pattern.T & sticks_out & sticks_out.T).any()


@lru_cache(maxsize=256)
def lifted(allowed: bytes, nu: int, errors: int, minors: bool) -> tuple[Blocks, Equations] | None:
    """A pattern's equations; None if they are out of reach."""
    rows = np.frombuffer(allowed).reshape(nu, -1) > 0
    widths = np.unique(rows, axis=0).sum(axis=1)
    if not laminar(rows) or nu**2 * widths.sum() * (len(widths) - 1) > MOST_TERMS:
        return None
    blocks, equations = equations_of(tuple(map(tuple, rows.tolist())), errors, minors)
    arrays = as_arrays(equations)
    return (blocks, arrays) if len(arrays.left) <= MOST_TERMS else None


def state_bound(job: Job) -> float:
    """A bound on the designs that use the measurements not OUT; 0 if it is out of reach."""
    loss = float(job.ranking.losses[0])
    relaxation = Relaxation(job, job.state, loss)
    return min(loss, relaxation.solve(NO_CUTS, loss)[0]) if relaxation.lifted else 0.0


def prove_subset(job: Job, subset: Array, floor: float) -> float:
    """Split the relaxation until its bound closes the subset, and rank the designs on the way.

    Returns the bound that was reached, which is at least the floor.
    """
    relaxation = Relaxation(job, subset, job.cutoff_for(subset))
    if not relaxation.lifted:
        return floor
    ticket = count()
    pieces: list[tuple[float, int, Array]] = [(floor, next(ticket), NO_CUTS)]
    while pieces and pieces[0][0] < job.cutoff_for(subset) and not job.stopped:
        known, _, cuts = heapq.heappop(pieces)
        bound, program = relaxation.solve(cuts, job.cutoff_for(subset))
        known = max(known, bound)
        if known < job.cutoff_for(subset):
            job.run(descend_from, subset, relaxation.estimator(program))
        if known >= job.cutoff_for(subset):
            continue
        broke_down = not bound or not np.isfinite(program.X).all()
        if broke_down or len(cuts) >= 2 * STALLED or job.stopped:
            return min([known] + [piece[0] for piece in pieces[:1]])
        for piece in _pieces(program, cuts):
            heapq.heappush(pieces, (known, next(ticket), piece))
        if FREE not in job.state:
            job.report(pieces[0][0])
    return pieces[0][0] if pieces else job.cutoff_for(subset)


class Relaxation:
    """The semidefinite program on the measurements not OUT, once the held loops are closed.

    It is scaled for a loss of about `unit`.
    """

    def __init__(self, job: Job, state: Array, unit: float) -> None:
        self.job, self.worst = job, job.setting.worst
        self.held, plant, layout, state, error = reduced(job, state, unit)
        self.small = small = run(job.task, condense, plant, layout, state)
        self.unit, self.kept = unit - self.held.loss, kept(error)
        errors = small.Y.shape[1] if self.worst else 0
        usable = small.allowed.any(axis=1).all() and 0 < self.unit < math.inf
        self.lifted = (
            lifted(small.allowed.tobytes(), len(small.allowed), errors, True) if usable else None
        )

    def solve(self, cuts: Array, goal: float) -> tuple[float, Program]:
        """The bound on one piece, which is not pushed beyond the goal; 0 if there is none."""
        assert self.lifted
        task, G, Y, unit = self.job.task, self.small.G, self.small.Y, self.unit
        program, rounding = run(task, program_of, G, Y, *self.lifted, cuts, self.worst, unit)
        self.job.spend(3e-4 + 1e-8 * len(self.lifted[1].left) ** 2)
        stride = min(MOST_STEPS, 1 + SLICE // (len(self.lifted[1].left) ** 2 + 1))
        bound, goal = 0.0, (goal - self.held.loss) / (unit * self.kept) * (1 + ROUNDOFF)
        for _ in range(0, MOST_STEPS, stride):
            found, gap = run(task, advance, program, rounding, stride, goal, 0.0)
            bound = max(bound, found)
            if bound >= goal or not gap or task.stop:
                break
        return bound and self.held.loss + bound * unit * self.kept, program

    def estimator(self, program: Program) -> Array:
        """The held measurements above the relaxation's Σ Tᵢ, on the plant's own measurements."""
        assert self.lifted
        nu, column = len(self.small.allowed), self.lifted[0].column
        forms, X = moments(program)
        T = (forms[1 : 1 + nu * len(column)] @ X @ forms[ONE]).reshape(nu, -1)
        held = np.eye(self.small.mix.shape[1])[self.held.sensors]
        return np.vstack([held, T @ self.small.mix[column]])


def moments(program: Program) -> tuple[Array, Array]:
    """The first cone's forms, and its X."""
    order, _, count = program.cones[0, :3]
    return program.forms[: count * order].reshape(-1, order), program.X[: order**2].reshape(
        -1, order
    )


def _pieces(program: Program, cuts: Array) -> list[Array]:
    """Cut x's range into four along the axis where the relaxation's X spreads most.

    Each piece [a, b] gets (uᵀx - a)(b - uᵀx) ≥ 0, which moves the mean or shrinks the spread.
    """
    forms, X = moments(program)
    order = len(X) - len(cuts) // 2
    X, one, mean = X[:order, :order], forms[ONE, :order], (X @ forms[ONE])[:order]
    variances, axes = np.linalg.eigh(X - np.outer(mean, mean))
    u = axes[:, -1]
    c, sd = u @ mean, math.sqrt(max(variances[-1], 0))
    above = [u - (c + k * sd) * one for k in (-1, 0, 1)]
    ends = zip([one, *above], [*(-form for form in above), one], strict=True)
    return [np.vstack([cuts.reshape(-1, order), *pair]) for pair in ends]
