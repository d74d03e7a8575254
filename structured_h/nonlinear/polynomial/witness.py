"""One optimum, known so precisely that it tells which polynomials vanish at all of them."""

from collections.abc import Sequence
from random import Random

from flint import arb_mat, ctx, fmpq
from flint import fmpq_mpoly as Polynomial

from ...core.errors import StructuredHError

BITS = 400  # of the witness
NUDGE = fmpq(1, 2**100)  # far above the witness's error, and far below any distance that matters
GENERIC = fmpq(1, 2**24)  # enough to leave a special point such as d = 1, and to keep Newton safe
NEWTON_STEPS = 30


class EliminationError(StructuredHError):
    """No invariant follows from this model and these measurements."""


class Witness:
    """A point, with a value for each generator of the polynomials' ring.

    The optima of a region lie on one irreducible variety. A polynomial that vanishes at a generic
    point of it vanishes on all of it, so one point sorts true factors from spurious ones.
    """

    def __init__(self, values: Sequence[float], free: Sequence[int]) -> None:
        """The generators in `free` are moved a little, at random, to make the point generic."""
        self.random = Random(0)
        self.point = [fmpq(*float(value).as_integer_ratio()) for value in values]
        for i in free:
            self.point[i] += GENERIC * self._chance() * (abs(self.point[i]) or 1)
        self.offsets = [NUDGE * self._chance() for _ in values]

    def _chance(self) -> fmpq:
        return 1 + fmpq(self.random.getrandbits(60), 2**60)

    def refine(self, equations: Sequence[Polynomial], unknowns: Sequence[int]) -> None:
        """Solve the equations for some generators, in the least-squares sense, by Newton steps."""
        if not unknowns:
            return
        ctx.prec = 3 * BITS
        slopes = [[f.derivative(i) for i in unknowns] for f in equations]
        for _ in range(NEWTON_STEPS):
            A = arb_mat([[slope(*self.point) for slope in row] for row in slopes])
            b = arb_mat([[f(*self.point)] for f in equations])
            try:
                steps = (A.transpose() * A).solve(A.transpose() * b, algorithm="approx").entries()
            except ZeroDivisionError:
                break
            moves = [(step * 2**BITS).mid().floor().unique_fmpz() for step in steps]
            if any(move is None for move in moves):
                break
            for i, move in zip(unknowns, moves, strict=True):
                self.point[i] -= fmpq(move, 2**BITS)
            if all(abs(move) < 2 ** (BITS // 2) for move in moves):  # the next would be 0
                return
        raise EliminationError(
            "the optimum is degenerate: the cost is flat in some direction, or the equations and "
            "active constraints are not independent"
        )

    def vanishes(self, f: Polynomial) -> bool:
        """Whether f is far smaller at the point than right beside it, whatever its scale."""
        beside = [x + offset for x, offset in zip(self.point, self.offsets, strict=True)]
        return bool(abs(f(*self.point)) <= NUDGE * abs(f(*beside)))

    def true_factor(self, f: Polynomial) -> Polynomial:
        """The irreducible factor of f that vanishes at the optima."""
        factors = [factor for factor, _ in f.factor()[1] if self.vanishes(factor)]
        if not factors:
            raise EliminationError("the equations are degenerate at the optimum")
        return min(factors, key=len)
