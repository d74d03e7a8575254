"""The proof for one subset: a semidefinite bound, split into pieces where it is not tight.

The relaxation replaces x xᵀ by a semidefinite matrix X; see `lifting`. Usually its bound meets the
best design. Where it does not, the range of x is divided into *pieces*, and each gets a bound.
A piece is described by its *cuts*, which are pairs of forms whose product is not negative there.
"""

import heapq
import math
from functools import lru_cache
from itertools import count
from typing import NamedTuple

import numpy as np

from ...core.arrays import Array, Mask
from ..compiled.dense import ROUNDOFF
from ..compiled.jit import run
from ..local.starts import descend_from
from ..shared.job import Job
from ..shared.layout import condense
from ..shared.limits import FREE
from .lifting import ONE, Lifted, write_equations
from .program import advance, build_program
from .reduction import reduce_problem, trusted_share
from .semidefinite import FORM_COUNT, ORDER, Program

# With more terms than this in its equations, one interior-point step takes over a second.
MAX_TERMS = 16_000
# One program gets about this many interior-point steps at most.
MAX_STEPS = 60
# A step handles every pair of terms. The clock is read again after about this many pairs.
TERM_PAIRS_PER_CALL = 20_000_000
# The counted work of one program, in seconds, has a fixed part and a part for each pair of terms.
SECONDS_PER_PROGRAM = 3e-4
SECONDS_PER_TERM_PAIR = 1e-8
# If a piece is still open after this many splits in a row, more splits will not close its gap.
MAX_SPLITS_IN_A_ROW = 30

NO_CUTS = np.zeros((0, 0))


class Piece(NamedTuple):
    """A part of the range of x. Pieces sort by their bounds, and then by their age."""

    bound: float
    serial_number: int
    cuts: Array


def lift_pattern(allowed: Mask, error_count: int, with_minors: bool) -> Lifted | None:
    """The equations of `write_equations`, from a cache where the pattern has been met before.

    `allowed` is the pattern of H. `error_count` is the number of columns of M for the worst case,
    and 0 for the average loss. The result is None if the rows' sets overlap partly, or if the
    equations would be too many.
    """
    return _lift_bytes(allowed.tobytes(), len(allowed), error_count, with_minors)


@lru_cache(maxsize=256)
def _lift_bytes(pattern: bytes, nu: int, error_count: int, with_minors: bool) -> Lifted | None:
    """`lift_pattern` for a pattern as bytes, which can be the key of a cache."""
    allowed = np.frombuffer(pattern, dtype=bool).reshape(nu, -1)
    # The equations Uᵢ Tₖ = 0 alone may have too many terms, which is quick to tell.
    widths = np.unique(allowed, axis=0).sum(axis=1)
    product_terms = nu**2 * widths.sum() * (len(widths) - 1)
    if not is_laminar(allowed) or product_terms > MAX_TERMS:
        return None
    lifted = write_equations(allowed, error_count, with_minors)
    if len(lifted.equations.left) > MAX_TERMS:
        return None
    return lifted


def is_laminar(pattern: Mask) -> bool:
    """Whether any two rows' sets are disjoint or nested. Otherwise the Tᵢ have no bound."""
    # Element [i, k] of each matrix compares the set of row i with that of row k.
    overlaps = pattern @ pattern.T
    sticks_out = pattern @ ~pattern.T
    return not (overlaps & sticks_out & sticks_out.T).any()


def bound_all_candidates(job: Job) -> float:
    """A bound on the designs that use the measurements not OUT; 0 if no program can give one.

    The bound ignores the limit on the size, and is no higher than the best loss in the ranking.
    """
    best_loss = float(job.ranking.losses[0])
    relaxation = Relaxation(job, job.state, best_loss)
    if relaxation.lifted is None:
        return 0.0
    bound, _ = relaxation.solve(NO_CUTS, best_loss)
    return min(best_loss, bound)


def prove_subset(job: Job, subset: Array, floor: float) -> float:
    """Split the relaxation until its bound closes the subset, and rank the designs on the way.

    `floor` is a bound that is known already. Returns the bound that was reached, which is the
    subset's cutoff if the proof is complete. Each better design lowers that cutoff.
    """
    relaxation = Relaxation(job, subset, job.cutoff_for(subset))
    if relaxation.lifted is None:
        return floor
    serial_numbers = count()
    pieces = [Piece(floor, next(serial_numbers), NO_CUTS)]
    while pieces and pieces[0].bound < job.cutoff_for(subset) and not job.is_stopped:
        piece = heapq.heappop(pieces)
        new_bound, program = relaxation.solve(piece.cuts, job.cutoff_for(subset))
        bound = max(piece.bound, new_bound)
        if bound < job.cutoff_for(subset):
            # The relaxation's solution may lead to a better design, which this bound then proves.
            job.run(descend_from, subset, relaxation.extract_estimator(program))
        if bound >= job.cutoff_for(subset):
            continue

        has_broken_down = new_bound == 0 or not np.isfinite(program.X).all()
        splits = len(piece.cuts) // 2  # Each split has added one pair of forms.
        if has_broken_down or splits >= MAX_SPLITS_IN_A_ROW or job.is_stopped:
            # Give up the proof. The least bound of the open pieces holds for the whole subset.
            return min(bound, pieces[0].bound) if pieces else bound
        for cuts in _split_piece(program, piece.cuts):
            heapq.heappush(pieces, Piece(bound, next(serial_numbers), cuts))
        if FREE not in job.state:
            # The job has no other subset, so this is a bound for all of it.
            job.report(pieces[0].bound)
    return pieces[0].bound if pieces else job.cutoff_for(subset)


class Relaxation:
    """The semidefinite program on the measurements not OUT, once the held loops are closed.

    It is scaled for a loss of about `expected_loss`. `lifted` is None if the program is out of
    reach, and the methods must then not be called.
    """

    def __init__(self, job: Job, state: Array, expected_loss: float) -> None:
        reduced = reduce_problem(job, state, expected_loss)
        self.job = job
        self.held = reduced.held
        self.condensed = run(job.task, condense, reduced.plant, reduced.layout, reduced.state)
        # The program measures the loss of the open loops in multiples of this.
        self.unit = expected_loss - self.held.loss
        self.trusted_share = trusted_share(reduced.error)

        self.lifted: Lifted | None = None
        allowed = self.condensed.allowed > 0
        # Each open loop needs a measurement, and the program needs a positive, finite unit.
        if allowed.any(axis=1).all() and 0 < self.unit < math.inf:
            error_count = self.condensed.Y.shape[1] if job.setting.worst else 0
            self.lifted = lift_pattern(allowed, error_count, with_minors=True)

    def solve(self, cuts: Array, goal: float) -> tuple[float, Program]:
        """A bound on the loss within the piece that has these cuts, and the program as it ended.

        The steps stop once the bound reaches the goal. The bound is 0 if none could be verified.
        """
        assert self.lifted is not None
        task = self.job.task
        G = self.condensed.G
        Y = self.condensed.Y
        blocks, equations = self.lifted
        worst = self.job.setting.worst
        program, rounding = run(
            task, build_program, G, Y, blocks, equations, cuts, worst, self.unit
        )
        term_pairs = len(equations.left) ** 2
        self.job.spend(SECONDS_PER_PROGRAM + SECONDS_PER_TERM_PAIR * term_pairs)

        steps_per_call = min(MAX_STEPS, 1 + TERM_PAIRS_PER_CALL // (term_pairs + 1))
        # This inverts the conversion in the last line, so that reaching it reaches the goal.
        scaled_goal = (goal - self.held.loss) / (self.unit * self.trusted_share) * (1 + ROUNDOFF)
        scaled_bound = 0.0
        for _ in range(0, MAX_STEPS, steps_per_call):
            # The last argument, 0, sets no least share of the duality gap for a step to keep.
            verified, gap = run(task, advance, program, rounding, steps_per_call, scaled_goal, 0.0)
            scaled_bound = max(scaled_bound, verified)
            if scaled_bound >= scaled_goal or gap == 0 or task.stop:
                break
        if scaled_bound == 0:
            return 0.0, program
        return self.held.loss + scaled_bound * self.unit * self.trusted_share, program

    def extract_estimator(self, program: Program) -> Array:
        """A matrix with about the rows' span of the best H, on the plant's own measurements.

        It has a row for each held measurement, above the relaxation's Σ Tᵢ ≈ (H G̃)⁻¹ H.
        """
        assert self.lifted is not None
        nu = len(self.condensed.allowed)
        column = self.lifted.blocks.column
        mix = self.condensed.mix
        forms, X = _get_forms_and_X(program)
        # X stands for x xᵀ, so X times the constant's form stands for x.
        T_forms = forms[1 : 1 + nu * len(column)]  # Form 0 is the constant, and T's come next.
        T = (T_forms @ X @ forms[ONE]).reshape(nu, -1)
        held_rows = np.eye(mix.shape[1])[self.held.sensors]
        return np.vstack([held_rows, T @ mix[column]])


def _get_forms_and_X(program: Program) -> tuple[Array, Array]:
    """The first cone's forms, as rows, and its X."""
    order = program.cones[0, ORDER]
    form_count = program.cones[0, FORM_COUNT]
    forms = program.forms[: form_count * order].reshape(-1, order)
    X = program.X[: order**2].reshape(-1, order)
    return forms, X


def _split_piece(program: Program, cuts: Array) -> list[Array]:
    """The cuts of four pieces that together cover the piece with the given cuts.

    Read X as the second moment of a random x, and let u be the axis along which x spreads most. The
    range of uᵀx is divided at its mean, and one standard deviation to either side. A piece [a, b]
    gets the further cut (uᵀx - a)(b - uᵀx) ≥ 0, which moves the mean or shrinks the spread.
    """
    forms, X = _get_forms_and_X(program)
    # Leave out the last elements of x, which are the slacks of the cuts so far.
    order = len(X) - len(cuts) // 2
    one = forms[ONE, :order]
    mean = (X @ forms[ONE])[:order]
    variances, axes = np.linalg.eigh(X[:order, :order] - np.outer(mean, mean))
    u = axes[:, -1]  # The largest variance comes last.
    centre = u @ mean
    deviation = math.sqrt(max(variances[-1], 0))

    # Each of these forms is uᵀx less one of the three points of division.
    low, middle, high = (u - (centre + k * deviation) * one for k in (-1, 0, 1))
    # An outer piece has only one end, and the constant takes the place of the other factor.
    new_cuts = [(one, -low), (low, -middle), (middle, -high), (high, one)]
    old_cuts = cuts.reshape(-1, order)
    return [np.vstack([old_cuts, first, second]) for first, second in new_cuts]
