"""The proof for one subset: a semidefinite bound, split into pieces where it is not tight."""

import heapq
import math
from collections.abc import Callable
from functools import lru_cache
from itertools import count

import numpy as np

from ...core.arrays import Array, Mask
from ...core.task import Task
from ..compiled.jit import run
from ..local.restarts import Setting, local_search
from ..shared.layout import Condensed, condense
from ..shared.ranking import Ranking
from .lifting import ONE, Blocks, Equations, equations_of, packed
from .semidefinite import Program, advance, program_of

MOST_TERMS = 16_000  # beyond this, one step of the interior-point method takes over a second
MOST_STEPS = 60
STALLED = 30  # splits in a row of one piece, after which more will not close its gap


def laminar(pattern: Mask) -> bool:
    """Whether any two rows' sets are disjoint or nested. Otherwise the Tᵢ have no bound."""
    sticks_out = pattern @ ~pattern.T
    return not (pattern @ pattern.T & sticks_out & sticks_out.T).any()


@lru_cache(maxsize=256)
def _lifted(allowed: bytes, nu: int, errors: int) -> tuple[Blocks, Equations] | None:
    rows = np.frombuffer(allowed).reshape(nu, -1) > 0
    widths = np.unique(rows, axis=0).sum(axis=1)
    if not laminar(rows) or nu**2 * widths.sum() * (len(widths) - 1) > MOST_TERMS:
        return None
    blocks, equations = equations_of(tuple(map(tuple, rows.tolist())), errors)
    lifted = packed(equations)
    return (blocks, lifted) if len(lifted.left) <= MOST_TERMS else None


def certify(
    task: Task,
    setting: Setting,
    state: Array,
    ranking: Ranking,
    cutoff: Callable[[], float],
    on_split: Callable[[float], None] | None,
) -> float:
    """A lower bound for the designs on the measurements that are not OUT; 0 if it is out of reach.

    With `on_split`, the state is a subset: designs met on the way are ranked, and the work goes on
    until the bound reaches `cutoff()`.
    """
    small = run(task, condense, setting.plant, setting.layout, state)
    lifted = _lifted(small.allowed.tobytes(), len(small.allowed), small.Y.shape[1] * setting.worst)
    unit = cutoff()
    if lifted is None or not 0 < unit < math.inf:
        return 0.0
    stride = 1 + 20_000_000 // (len(lifted[1].left) ** 2 + 1)
    ticket = count()
    pieces: list[tuple[float, int, Array]] = [(0.0, next(ticket), np.zeros((0, 0)))]
    while pieces and pieces[0][0] < cutoff() and not task.stop:
        known, _, cuts = heapq.heappop(pieces)
        program = run(task, program_of, small.G, small.Y, *lifted, cuts, setting.worst, unit)
        bound = 0.0
        for _ in range(0, MOST_STEPS, stride):
            found, more = run(task, advance, program, min(stride, MOST_STEPS), cutoff() / unit)
            bound = max(bound, found * unit)
            if not more or task.stop:
                break
        known = max(known, bound)
        if on_split and known < cutoff():
            W = _estimator(program, lifted[0], small)
            run(task, local_search, setting, ranking, state, W, 0, 1)
        if known >= cutoff():
            continue
        if not (on_split and bound) or len(cuts) >= 2 * STALLED or task.stop:
            return min([known] + [piece[0] for piece in pieces[:1]])
        for piece in _pieces(program, cuts):
            heapq.heappush(pieces, (known, next(ticket), piece))
        on_split(pieces[0][0])
    return pieces[0][0] if pieces and pieces[0][0] < cutoff() else cutoff()


def _mean(program: Program) -> Array:
    return program.X @ program.forms[ONE]


def _estimator(program: Program, blocks: Blocks, small: Condensed) -> Array:
    """The relaxation's Σ Tᵢ, on the plant's own measurements."""
    nu, width = len(small.allowed), len(blocks.column)
    T = (program.forms[1 : 1 + nu * width] @ _mean(program)).reshape(nu, width)
    return T @ small.mix[blocks.column]


def _pieces(program: Program, cuts: Array) -> list[Array]:
    """Cut x's range into four along the axis where the relaxation's X spreads most.

    Each piece [a, b] gets (uᵀx - a)(b - uᵀx) ≥ 0, which moves the mean or shrinks the spread.
    """
    order = len(program.X) - len(cuts) // 2
    X, one, mean = program.X[:order, :order], program.forms[ONE, :order], _mean(program)[:order]
    variances, axes = np.linalg.eigh(X - np.outer(mean, mean))
    u = axes[:, -1]
    c, sd = u @ mean, math.sqrt(max(variances[-1], 0))
    above = [u - (c + k * sd) * one for k in (-1, 0, 1)]
    ends = zip([one, *above], [*(-form for form in above), one], strict=True)
    return [np.vstack([cuts.reshape(-1, order), *pair]) for pair in ends]
