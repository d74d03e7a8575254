"""One block of the certificate with counts: its few coordinates, and the subsets to allow for.

The block's measurements, in units of their noise, are A R with orthonormal A. Its noise ‖T‖² in the
program for the plant R gives way to

    tr(T (I - Π) Tᵀ) + 2 tr(L Tᵀ) - ρ γ(k),   with γ(k) = α + μ k / ρ,

for ρ rows on k measurements. That is at most λ times the true noise on a subset S of that size, if
A_S (I - Π + LᵀL / γ(k)) A_Sᵀ ⪯ λ I and λ ≥ 1. With λ = 1 this is a small cone of the program.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from ...core.arrays import Array
from ...running.task import Task
from ..compiled.dense import ROUNDOFF
from ..compiled.jit import run
from .lifting import ONE, Term
from .sparse_eigen import largest_eigenvalue

# Beyond any of these, a block is taken to have every measurement at once, which is safe.
MOST_SUBSETS, LARGEST, MOST_SENSORS = 3e6, 30, 200
HURRIED = 1e7  # multiplications for one size, once the task has been stopped

Choice = tuple[tuple[int, ...], int]  # positions in `sensors`, and the size that they are priced at


@dataclass(eq=False)
class Section:
    """`sensors` starts with the `fixed` ones, which are IN. Π, L, α and μ are y[variables]."""

    kind: int
    rows: int
    sensors: np.ndarray
    fixed: int
    sizes: range
    A: Array
    R: Array
    variables: np.ndarray = field(init=False)
    cones: dict[Choice, int] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self.lower = np.tril_indices(len(self.R))

    def main_equations(self, T: np.ndarray, scale: float) -> list[list[Term]]:
        """Those of Π and L in the first cone, where T numbers the forms of T / scale."""
        own = T.T.tolist()
        return [
            [(a, b, (1 + (p != q)) * scale**2) for a, b in zip(own[p], own[q], strict=True)]
            for p, q in zip(*self.lower, strict=True)
        ] + [[(ONE, form, -2 * scale)] for form in T.ravel().tolist()]

    def side_equations(self, nu: int) -> list[list[Term]]:
        """Those of Π, L, α and μ in a subset's cone."""
        r = len(self.R)
        return [
            *([(p, q, -1.0 - (p != q))] for p, q in np.transpose(self.lower).tolist()),
            *([(p, r + a, -2.0)] for a in range(nu) for p in range(r)),
            *([(at + a, at + a, -1.0) for a in range(nu)] for at in (r, r + nu)),
        ]

    def multipliers(self, y: Array) -> tuple[Array, Array, float, float]:
        """Π, L, α and μ."""
        own, Pi = y[self.variables, 0], np.zeros((len(self.R),) * 2)
        Pi[self.lower] = Pi.T[self.lower] = own[: len(self.lower[0])]
        return Pi, own[len(self.lower[0]) : -2].reshape(-1, len(Pi)), own[-2], own[-1]

    def cone(self, choice: Choice, nu: int, y: Array) -> tuple[Array, Array, Array]:
        """A subset's forms, its C, and its S at y."""
        A, r, price = self.A[list(choice[0])], len(self.R), choice[1] / self.rows
        A = np.linalg.qr(A).R if len(A) > r else A
        k, (Pi, L, alpha, mu), I = len(A), self.multipliers(y), np.eye(nu)
        forms, C = np.zeros((r + 2 * nu, k + nu)), np.zeros((k + nu, k + nu))
        forms[:r, :k], forms[r : r + nu, k:], forms[r + nu :, k:] = A.T, I, math.sqrt(price) * I
        C[:k, :k] = np.eye(k) - A @ A.T
        S = C.copy()
        S[:k, :k] += A @ Pi @ A.T
        S[k:, :k], S[:k, k:], S[k:, k:] = L @ A.T, A @ L.T, (alpha + mu * price) * I
        return forms, C, S

    def is_countless(self, size: int) -> bool:
        """Whether the subsets of that size are too many, or too large, to check."""
        subsets = math.comb(len(self.A) - self.fixed, size - self.fixed)
        return subsets > MOST_SUBSETS or size > LARGEST or len(self.A) > MOST_SENSORS

    def first_choices(self) -> Iterator[Choice]:
        """Clusters of alike measurements: one of each size, and several of the largest."""
        count = len(self.A)
        if count > MOST_SENSORS:
            yield from ((tuple(range(count)), size) for size in self.sizes)
            return
        alike = np.abs(self.A @ self.A.T)
        alike[:, : self.fixed] = math.inf
        anchors = np.argsort(-alike.diagonal())[self.fixed :]
        for size in self.sizes:
            if self.is_countless(size) or size == count:
                yield tuple(range(count)), size
                continue
            for j in anchors[: 3 * len(self.R)] if size == self.sizes[-1] else anchors[:1]:
                nearest = alike[j] + (np.arange(count) == j)
                yield tuple(sorted(np.argsort(-nearest)[:size].tolist())), size

    def excess(self, task: Task, y: Array, work: float) -> tuple[float, list[Choice]]:
        """λ over all the subsets, and those that raise it. It is infinite if `work` runs out."""
        (Pi, L, alpha, mu), most, choices = self.multipliers(y), 1.0, []
        for size in self.sizes:
            if not (gamma := alpha + mu * size / self.rows) > 0:
                most = math.inf
                continue
            P = np.eye(len(Pi)) - Pi + L.T @ L / gamma
            if self.is_countless(size):  # AᵀA = I, so no subset exceeds P itself
                most = max(most, np.linalg.eigvalsh(P)[-1] + len(P) * ROUNDOFF * np.abs(P).sum())
                continue
            allowed = min(work, HURRIED) if task.stop else work
            K = self.A @ P @ self.A.T
            value, subsets = run(task, largest_eigenvalue, K, self.fixed, size, allowed)
            most = max(most, value + ROUNDOFF * np.abs(P).sum())
            choices += [(tuple(sorted(subset)), size) for subset in subsets.tolist()]
        return most, choices
