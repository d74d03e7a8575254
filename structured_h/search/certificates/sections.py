"""One block of the certificate with counts: its few coordinates, and the subsets to allow for.

A *section* is one block's part in that certificate. The block's measurements, in units of their
noise, are A R with orthonormal A. The program is that for a plant with the few measurements R. For
a block of ρ rows on k measurements, its noise ‖T‖² in that program gives way to

    tr(T (I - Π) Tᵀ) + 2 tr(L Tᵀ) - ρ γ(k),   with γ(k) = α + μ k / ρ.

Π, L, α and μ are multipliers, and all blocks share μ. That expression is at most λ times the true
noise on a subset S of size k, if A_S (I - Π + LᵀL / γ(k)) A_Sᵀ ⪯ λ I and λ ≥ 1. With λ = 1, this
condition is a small cone of the program. The least λ that suits every subset is the *excess*.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ...core.arrays import Array
from ...running.task import Task
from ..compiled.dense import ROUNDOFF
from ..compiled.jit import run
from .lifting import ONE, Equation, write_dot_product
from .sparse_eigen import largest_eigenvalue

# Beyond any of the next three limits, a block is taken to have all its measurements at once. That
# can only raise λ, so it is safe. The first limits the number of subsets of one size.
MAX_SUBSETS = 3e6
# This limits the size of a subset.
MAX_SUBSET_SIZE = 30
# This limits the number of measurements in the block.
MAX_SENSORS = 200
# Once the task has been stopped, the check of one size takes at most this many multiplications.
MAX_MULTIPLICATIONS_AFTER_STOP = 1e7
# At first, the largest size gets this many subsets for each of the block's coordinates.
FIRST_CHOICES_PER_COORDINATE = 3


class Choice(NamedTuple):
    """A subset of a section's measurements, which may get a cone of its own."""

    positions: tuple[int, ...]  # These are positions in the section's `sensors`.
    # This is the k in γ(k). It is less than len(positions) if one choice of all the sensors stands
    # for every subset of that size.
    size: int


class SectionMultipliers(NamedTuple):
    """Π, L, α and μ of the module's docstring."""

    Pi: Array
    L: Array
    alpha: float
    mu: float


@dataclass(eq=False)
class Section:
    """One block of rows of H, which uses one kind of measurement."""

    kind: int
    row_count: int  # This is ρ.
    sensors: np.ndarray  # These are the block's measurements. Those that are IN come first.
    fixed_count: int  # So many of the sensors are IN.
    sizes: range  # The block may have these numbers of measurements.
    A: Array  # This has a row for each sensor, and a column for each coordinate.
    R: Array  # This has a row for each coordinate.

    # The rest is filled in with the program. y[variables] holds the lower half of Π, L, α and μ.
    variables: np.ndarray = field(init=False)
    # Every cone of the section has these equations, by their numbers in the program.
    side_equations: range = field(init=False)
    # This gives the number in the program of each subset's cone.
    cones: dict[Choice, int] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self.lower_half = np.tril_indices(self.rank)

    @property
    def rank(self) -> int:
        """The number of the block's coordinates."""
        return len(self.R)

    def write_main_equations(self, T_forms: np.ndarray, scale: float) -> list[Equation]:
        """What each element of Π and of L multiplies in the first cone.

        `T_forms` holds the numbers of the forms of T / scale. As S = C - Σ yₖAₖ, these equations
        add 2 tr(L Tᵀ) - tr(T Π Tᵀ) to the objective.
        """
        equations = []
        for p, q in zip(*self.lower_half, strict=True):
            occurrences = 1 if p == q else 2  # Π is symmetric.
            factor = occurrences * scale**2
            equations.append(write_dot_product(T_forms[:, p], T_forms[:, q], factor))
        for form in T_forms.ravel().tolist():
            equations.append([(ONE, form, -2 * scale)])
        return equations

    def write_side_equations(self, nu: int) -> list[Equation]:
        """What each element of Π and of L, and α and μ, multiply in the cone of any subset.

        The numbers of the forms are those of `build_cone`, and nu counts the open loops.
        """
        first_plain = self.rank
        first_priced = self.rank + nu
        equations: list[Equation] = []
        for p, q in np.transpose(self.lower_half).tolist():
            occurrences = 1.0 if p == q else 2.0  # Π is symmetric.
            equations.append([(p, q, -occurrences)])
        for a in range(nu):
            for p in range(self.rank):
                equations.append([(p, first_plain + a, -2.0)])
        equations.append([(first_plain + a, first_plain + a, -1.0) for a in range(nu)])
        equations.append([(first_priced + a, first_priced + a, -1.0) for a in range(nu)])
        return equations

    def read_multipliers(self, y: Array) -> SectionMultipliers:
        """The section's multipliers within the program's y."""
        values = y[self.variables, 0]
        Pi_count = len(self.lower_half[0])
        Pi = np.zeros((self.rank, self.rank))
        Pi[self.lower_half] = values[:Pi_count]
        Pi.T[self.lower_half] = values[:Pi_count]
        # The values are the lower half of Π, then L row by row, and last α and μ.
        L = values[Pi_count:-2].reshape(-1, self.rank)
        return SectionMultipliers(Pi, L, alpha=values[-2], mu=values[-1])

    def build_cone(self, choice: Choice, nu: int, y: Array) -> tuple[Array, Array, Array]:
        """The forms of a subset's cone, its C, and its S at the multipliers y.

        With the subset's rows A and nu open loops, the condition for λ = 1 is the Schur
        complement of

            S = [ I - A Aᵀ + A Π Aᵀ   A Lᵀ   ]  ⪰ 0.
                [ L Aᵀ                γ(k) I ]

        The forms are the columns of A, then nu *plain* unit vectors for the lower block, and then
        the same times √(k / ρ), which are *priced* by μ.
        """
        rank = self.rank
        A = self.A[list(choice.positions)]
        if len(A) > rank:
            # The condition depends only on AᵀA, so a square factor gives a smaller cone.
            A = np.linalg.qr(A).R
        top = len(A)
        order = top + nu
        size_per_row = choice.size / self.row_count
        I = np.eye(nu)

        forms = np.zeros((rank + 2 * nu, order))
        forms[:rank, :top] = A.T
        forms[rank : rank + nu, top:] = I
        forms[rank + nu :, top:] = math.sqrt(size_per_row) * I

        C = np.zeros((order, order))
        C[:top, :top] = np.eye(top) - A @ A.T

        Pi, L, alpha, mu = self.read_multipliers(y)
        S = C.copy()
        S[:top, :top] += A @ Pi @ A.T
        S[top:, :top] = L @ A.T
        S[:top, top:] = A @ L.T
        S[top:, top:] = (alpha + mu * size_per_row) * I
        return forms, C, S

    def is_too_large_to_check(self, size: int) -> bool:
        """Whether the subsets of that size are too many, or too large, to check one by one."""
        count = len(self.sensors)
        subsets = math.comb(count - self.fixed_count, size - self.fixed_count)
        return subsets > MAX_SUBSETS or size > MAX_SUBSET_SIZE or count > MAX_SENSORS

    def suggest_first_choices(self) -> Iterator[Choice]:
        """The subsets that get cones at the start: one of each size, and several of the largest.

        Each is a cluster of alike measurements around an *anchor*, with those that are IN.
        """
        count = len(self.sensors)
        everything = tuple(range(count))
        if count > MAX_SENSORS:
            for size in self.sizes:
                yield Choice(everything, size)
            return

        likeness = np.abs(self.A @ self.A.T)
        likeness[:, : self.fixed_count] = math.inf
        # The anchors are the FREE measurements, from the one with the longest row in A.
        anchors = np.argsort(-likeness.diagonal())[self.fixed_count :]
        for size in self.sizes:
            if self.is_too_large_to_check(size) or size == count:
                yield Choice(everything, size)
                continue
            anchor_count = 1
            if size == self.sizes[-1]:
                anchor_count = FIRST_CHOICES_PER_COORDINATE * self.rank
            for anchor in anchors[:anchor_count]:
                priority = likeness[anchor].copy()
                priority[anchor] += 1  # A's rows are no longer than 1, so the anchor itself leads.
                cluster = np.argsort(-priority)[:size]
                yield Choice(tuple(sorted(cluster.tolist())), size)

    def compute_excess(self, task: Task, y: Array, work: float) -> tuple[float, list[Choice]]:
        """A λ ≥ 1 that suits every subset at the multipliers y, and some subsets that raise it.

        λ is infinite if some γ(k) is not positive, or if `work` multiplications do not suffice to
        check one of the sizes.
        """
        Pi, L, alpha, mu = self.read_multipliers(y)
        excess = 1.0
        choices = []
        for size in self.sizes:
            gamma = alpha + mu * size / self.row_count
            if not gamma > 0:
                excess = math.inf
                continue
            P = np.eye(self.rank) - Pi + L.T @ L / gamma
            if self.is_too_large_to_check(size):
                # AᵀA = I, so no subset has an eigenvalue above those of P itself.
                rounding = len(P) * ROUNDOFF * np.abs(P).sum()
                excess = max(excess, np.linalg.eigvalsh(P)[-1] + rounding)
                continue
            allowed_work = min(work, MAX_MULTIPLICATIONS_AFTER_STOP) if task.stop else work
            K = self.A @ P @ self.A.T
            largest, subsets = run(
                task, largest_eigenvalue, K, self.fixed_count, size, allowed_work
            )
            excess = max(excess, largest + ROUNDOFF * np.abs(P).sum())
            for subset in subsets.tolist():
                choices.append(Choice(tuple(sorted(subset)), size))
        return excess, choices
