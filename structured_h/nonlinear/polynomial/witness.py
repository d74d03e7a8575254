"""One optimum, known so precisely that it tells which polynomials vanish at all the optima.

Numerical algebraic geometry calls such a point a witness. The elimination uses it to strip the
spurious factors from each resultant.
"""

from collections.abc import Sequence
from random import Random

from flint import arb_mat, ctx, fmpq, fmpz
from flint import fmpq_mpoly as Polynomial

from ...core.errors import StructuredHError

# The witness is exact to about this many bits after the binary point.
PRECISION_BITS = 400

# A polynomial is also evaluated at this distance from the witness, to tell whether it vanishes.
# The distance is far above the witness's error, and far below any distance that matters.
PROBE_DISTANCE = fmpq(1, 2**100)

# The free generators move by about this share. That is enough to leave a special point such as
# d = 1, and little enough to keep Newton's method safe.
RELATIVE_PERTURBATION = fmpq(1, 2**24)

MAX_NEWTON_STEPS = 30


class EliminationError(StructuredHError):
    """No invariant follows from this model and these measurements."""


class Witness:
    """A point, with a value for each generator of the polynomials' ring.

    The optima of a region lie on one irreducible variety. A polynomial that vanishes at a generic
    point of that variety vanishes on all of it, so one point sorts true factors from spurious ones.
    """

    def __init__(self, values: Sequence[float], free: Sequence[int]) -> None:
        """The generators in `free` are moved a little, at random, to make the point generic."""
        self.random = Random(0)
        self.point = [fmpq(*float(value).as_integer_ratio()) for value in values]
        for i in free:
            # A value of 0 has no size of its own, and must move too.
            size = abs(self.point[i]) if self.point[i] != 0 else 1
            self.point[i] += RELATIVE_PERTURBATION * self._draw_factor() * size
        self.probe_offsets = [PROBE_DISTANCE * self._draw_factor() for _ in values]

    def refine(self, equations: Sequence[Polynomial], unknowns: Sequence[int]) -> None:
        """Solve the equations for some generators, in the least-squares sense, by Newton steps.

        `unknowns` has the indices of those generators. The point is changed in place.
        """
        if not unknowns:
            return
        ctx.prec = 3 * PRECISION_BITS
        jacobian = [[f.derivative(i) for i in unknowns] for f in equations]
        for _ in range(MAX_NEWTON_STEPS):
            step = self._find_newton_step(equations, jacobian)
            if step is None:
                break
            for i, change in zip(unknowns, step, strict=True):
                self.point[i] -= fmpq(change, 2**PRECISION_BITS)

            # Each step doubles the correct bits, so after one of half the bits the next would be 0.
            if all(abs(change) < 2 ** (PRECISION_BITS // 2) for change in step):
                return
        raise EliminationError(
            "the optimum is degenerate: the cost is flat in some direction, or the equations and "
            "active constraints are not independent"
        )

    def is_root_of(self, f: Polynomial) -> bool:
        """Whether f is far smaller at the point than right beside it, whatever the scale of f."""
        beside = [x + offset for x, offset in zip(self.point, self.probe_offsets, strict=True)]
        return bool(abs(f(*self.point)) <= PROBE_DISTANCE * abs(f(*beside)))

    def find_vanishing_factor(self, f: Polynomial) -> Polynomial:
        """The irreducible factor of f that vanishes at the optima; the shortest, if several do."""
        _, factors = f.factor()
        vanishing = [factor for factor, _ in factors if self.is_root_of(factor)]
        if not vanishing:
            raise EliminationError("the equations are degenerate at the optimum")
        return min(vanishing, key=len)

    def _draw_factor(self) -> fmpq:
        """A random number between 1 and 2."""
        return 1 + fmpq(self.random.getrandbits(60), 2**60)

    def _find_newton_step(
        self, equations: Sequence[Polynomial], jacobian: list[list[Polynomial]]
    ) -> list[fmpz] | None:
        """What to subtract from each unknown, in units of 2^−PRECISION_BITS.

        The result is None if the normal equations are singular, or their solution is not finite.
        """
        A = arb_mat([[slope(*self.point) for slope in row] for row in jacobian])
        b = arb_mat([[f(*self.point)] for f in equations])
        try:
            solution = (A.transpose() * A).solve(A.transpose() * b, algorithm="approx")
        except ZeroDivisionError:
            return None
        step = []
        for entry in solution.entries():
            change = (entry * 2**PRECISION_BITS).mid().floor().unique_fmpz()
            if change is None:
                return None
            step.append(change)
        return step
