"""The loss and the rules as the manual states them, without the product's code."""

import math
from typing import Any

import mpmath
import numpy as np

import structured_h as sh

from .plants import Array
from .random_rules import RandomRules

PRECISE_DIGITS = 60

# Rounding may change each number of the data, and each term of H Gy, by this share. A loss is in
# doubt by this many times the change that such random errors make in it.
ROUNDING_ERROR = 1e-15
DOUBT_FACTOR = 100

# The product may call a loss 0 if it is below this share of what H's terms give without cancelling.
NEGLIGIBLE_SHARE = 1e-27

# An element of M is capped here, so that its square does not overflow.
MAX_ELEMENT = 1e150


def as_matrix(W: Array) -> Array:
    """Wd or Wn as a matrix, also where only its diagonal is given."""
    return np.diag(W) if W.ndim == 1 else W


class Textbook:
    """A problem in the oracle's own terms.

    G and Y are for inputs that all cost the same, and for sensors in multiples of `unit`. An H for
    those sensors is called K, so K = H · unit.
    """

    def __init__(self, problem: sh.Problem, rules: RandomRules) -> None:
        self.problem = problem
        self.rules = rules
        self.is_worst_case = problem.objective == "worst"
        L = np.linalg.cholesky(problem.Juu)
        G = np.linalg.solve(L, problem.Gy.T).T
        F = problem.F
        if F is None:
            F = problem.Gyd - G @ np.linalg.solve(L, problem.Jud)
        Y = np.hstack([F @ as_matrix(problem.Wd), as_matrix(problem.Wn)])

        # A sensor's unit is its error. One without any gets the error that is usual for its gain.
        errors = np.linalg.norm(Y, axis=1)
        gains = np.linalg.norm(G, axis=1)
        has_both = (errors > 0) & (gains > 0)
        usual_ratio = np.median(errors[has_both] / gains[has_both]) if has_both.any() else 1.0
        unit = np.where(errors > 0, errors, gains * usual_ratio)
        self.unit = np.where(unit > 0, unit, 1.0)
        self.G = G / self.unit[:, None]
        self.Y = Y / self.unit[:, None]

    def losses(self, K: Array) -> Array:
        """The loss of each of a stack of K, in floating point; infinite where K G is singular."""
        gain = K @ self.G
        is_invertible = np.isfinite(np.linalg.slogdet(gain)[1])
        gain[~is_invertible] = np.eye(gain.shape[1])
        M = np.nan_to_num(np.linalg.solve(gain, K @ self.Y)).clip(-MAX_ELEMENT, MAX_ELEMENT)
        squares = np.linalg.eigvalsh(M @ M.swapaxes(1, 2))
        twice_the_loss = squares[:, -1] if self.is_worst_case else squares.sum(axis=1)
        return np.where(is_invertible, twice_the_loss, np.inf) / 2

    def measure_output_moves(self, H: Array) -> Array:
        """The largest move of each constrained output, as a share of its margin."""
        problem = self.problem
        if problem.margins is None:
            return np.zeros(0)
        row_sizes = np.abs(H * self.unit).max(axis=1, keepdims=True)
        y_to_outputs = problem.Gz @ np.linalg.solve(H @ problem.Gy / row_sizes, H / row_sizes)
        by_disturbances = (problem.Gzd - y_to_outputs @ problem.Gyd) @ as_matrix(problem.Wd)
        by_noise = y_to_outputs @ as_matrix(problem.Wn)
        return np.abs(np.hstack([by_disturbances, by_noise])).sum(axis=1) / problem.margins

    def find_broken(self, H: Array, chosen: Array, slack: float) -> list[str]:
        """The kinds of rules that H breaks. Ties and margins may be off by a relative slack."""
        rules = self.rules
        used = H != 0
        holds = {
            "the selection": rules.allows(chosen) and (used <= chosen).all(),
            "the structure or a rule on use": rules.allows_use(used),
            "a tie": all(
                abs(weights @ H[i]) <= slack * np.abs(weights * H[i]).sum()
                for i, weights in rules.ties
            ),
            "a sign": all(np.ptp(np.sign(H[i, members])) < 2 for i, members in rules.signs),
            "a margin": (self.measure_output_moves(H) <= 1 + slack).all(),
        }
        return [kind for kind in holds if not holds[kind]]

    def compute_precise_loss(self, H: Array) -> tuple[float, float]:
        """The loss in high precision, and how much of it rounding in the data can explain."""
        rng = np.random.default_rng(0)
        # An error of 0 leaves the data as they are.
        exact = self._compute_perturbed_loss(H, rng, 0)
        if math.isinf(exact):
            return exact, 0.0
        perturbed = [self._compute_perturbed_loss(H, rng, ROUNDING_ERROR) for _ in range(3)]
        largest_change = max(abs(loss - exact) for loss in perturbed)
        K = H * self.unit
        uncancelled = np.sum((np.linalg.pinv(K @ self.G, 0) @ K) ** 2)
        return exact, DOUBT_FACTOR * largest_change + NEGLIGIBLE_SHARE * uncancelled

    @mpmath.workdps(PRECISE_DIGITS)
    def _compute_perturbed_loss(self, H: Array, rng: np.random.Generator, error: float) -> float:
        """The loss in high precision, with a random relative error of this size in all data."""

        def perturb(A: Array) -> Any:
            change = error * A * rng.normal(size=A.shape)
            return mpmath.matrix(A.tolist()) + mpmath.matrix(change.tolist())

        problem = self.problem
        H = H / np.abs(H * self.unit).max(axis=1, keepdims=True)

        # The inputs are scaled to a unit diagonal in Juu.
        Juu = perturb(problem.Juu)
        scale = mpmath.diag([1 / mpmath.sqrt(Juu[k, k]) for k in range(Juu.rows)])
        Gy = perturb(problem.Gy) * scale
        Juu = scale * (Juu + Juu.T) / 2 * scale
        if problem.F is None:
            F = perturb(problem.Gyd) - Gy * Juu**-1 * scale * perturb(problem.Jud)
        else:
            F = perturb(problem.F)

        # H Gy gets a further error, in proportion to its terms before they cancel.
        perturbed_H = perturb(H)
        terms = np.abs(H) @ np.abs(problem.Gy) / np.sqrt(np.diag(problem.Juu))
        gain_error = error * terms * rng.normal(size=terms.shape)
        gain = perturbed_H * Gy + mpmath.matrix(gain_error.tolist())
        try:
            W = mpmath.cholesky(Juu).T * gain**-1 * perturbed_H
        except (ZeroDivisionError, TypeError):
            # These are mpmath's two ways to meet a singular matrix.
            return math.inf
        Md = W * F * perturb(as_matrix(problem.Wd))
        Mn = W * perturb(as_matrix(problem.Wn))
        squares = mpmath.eigsy(Md * Md.T + Mn * Mn.T, eigvals_only=True)
        return float(max(squares) if self.is_worst_case else sum(squares)) / 2
