"""Descent on the exact loss that stays within the ties, the signs and the margins of outputs."""

import math
from contextlib import suppress

import numpy as np
from scipy.linalg import block_diag
from scipy.optimize import minimize

from ..core.arrays import Array, Mask
from ..core.instance import Instance
from ..core.tolerances import TINY
from ..running.task import Task

# The descent aims this share of a margin inside it, so that rounding does not break the margin.
MARGIN_CLEARANCE = 1e-9

# SLSQP is cubic in its variables, and cannot be stopped within a step. With more, it is not run.
MAX_VARIABLES = 600
# Nor is it run if the matrix from the variables to H would have more elements than this.
MAX_BASIS_ELEMENTS = 5_000_000
SLSQP_OPTIONS = {"maxiter": 200, "ftol": 1e-12}

# A direction that Y hardly moves is scaled as if Y moved it this much, to keep the basis finite.
MIN_SPREAD = 1e-4

# The work of one step of SLSQP.
WORK_PER_STEP = 2e-4
WORK_PER_CUBED_VARIABLE = 5e-9


def can_descend(task: Task, allowed: Mask) -> bool:
    """False if the task has stopped, or if a descent on these elements is surely too large."""
    instance = task.instance
    # Each tie takes away at most one variable.
    variable_count = int(allowed.sum()) - len(instance.rules.ties)
    basis_size = len(allowed) * int(allowed.any(axis=0).sum()) * variable_count
    return variable_count <= MAX_VARIABLES and basis_size <= MAX_BASIS_ELEMENTS and not task.stop


def row_basis(instance: Instance, row: int, allowed: Mask) -> Array:
    """Columns that span what the ties leave of a row of H, on its `allowed` measurements.

    Each untied measurement has a column of its own. The other columns are mixtures of the tied
    ones, whose noises are uncorrelated with each other.
    """
    plant = instance.plant
    is_tied = instance.rules.stack_ties(row, allowed).any(axis=0)
    untied = np.flatnonzero(allowed)[~is_tied]
    unit_columns = (np.arange(plant.ny)[:, None] == untied).astype(float)
    if not is_tied.any():
        return unit_columns
    _, mixtures = instance.rules.solve_ties(row, allowed, plant.span)
    mixtures = _orthonormalize(mixtures, plant.span)
    # The columns of Y after the first nd are those of the noise.
    noise = plant.times_Y(mixtures.T)[:, plant.nd :]
    _, rotation = np.linalg.eigh(noise @ noise.T)
    return np.hstack([unit_columns, mixtures @ rotation])


def _orthonormalize(columns: Array, span: Array) -> Array:
    """Columns for the same subspace, which are orthonormal when measured in spans."""
    return columns @ np.linalg.inv(np.linalg.qr(columns * span[:, None], "r"))


class RuledDescent:
    """SLSQP on log(loss), with each row of H in a basis that keeps its ties and whitens Y.

    With A = (H G̃)⁻¹ and K = A H, every derivative follows from dK = A dH (I − G̃ K). The outputs
    move by B = direct − gain K moved, in units of their margins, and each row of |B| must sum to at
    most 1. So the variables x are H's coordinates, and then a bound on each element of |B|.
    """

    def __init__(self, task: Task, allowed: Mask) -> None:
        instance = task.instance
        plant = instance.plant
        self.task = task

        # Only the measurements that some row may use take part.
        self.columns = np.flatnonzero(allowed.any(axis=0))
        self.G = plant.G[self.columns]
        self.Y = plant.Y(self.columns)
        self.span = plant.span[self.columns]
        self.row_bases = [
            self._whiten(row_basis(instance, i, row)[self.columns]) for i, row in enumerate(allowed)
        ]
        self.basis = block_diag(*self.row_bases)
        self.coordinate_count = self.basis.shape[1]

        # Without margins there are no outputs, so these two matrices have no rows.
        self.gain = np.zeros((0, plant.nu))
        self.direct = np.zeros((0, self.Y.shape[1]))
        self.moved = self.Y
        if outputs := instance.margins:
            self.gain = outputs.gain / outputs.margins[:, None]
            # The first nd columns are for the disturbances, and the others for the noise.
            self.moved = np.hstack([outputs.moved[self.columns], self.Y[:, plant.nd :]])
            self.direct = np.zeros((len(self.gain), self.Y.shape[1]))
            self.direct[:, : plant.nd] = outputs.direct / outputs.margins[:, None]

    def run(self, H: Array) -> Array:
        """The H at which a descent from H ends. It is H itself if no descent can start."""
        if self.coordinate_count + self.direct.size > MAX_VARIABLES or self.task.stop:
            return H
        row_coordinates = [
            np.linalg.lstsq(basis * self.span[:, None], row * self.span, rcond=None)[0]
            for basis, row in zip(self.row_bases, H[:, self.columns], strict=True)
        ]
        # A row of which the ties leave nothing would make H G̃ singular at the start.
        if not all(row.any() for row in row_coordinates):
            return H
        x = np.concatenate([row / np.linalg.norm(row) for row in row_coordinates])

        self.sign_rows = self._make_sign_rows(x)
        constraints = []
        if len(self.sign_rows) or self.direct.size:
            constraints.append({"type": "ineq", "fun": self._slack, "jac": self._slack_jacobian})
        # An older SciPy's SLSQP lets the callback's StopIteration through.
        with suppress(np.linalg.LinAlgError, StopIteration), np.errstate(all="ignore"):
            moves, _ = self._output_moves(x)
            x = minimize(
                self._log_loss,
                # Each bound on an element of |B| starts at that element's size.
                np.append(x, np.abs(moves)),
                jac=True,
                method="SLSQP",
                constraints=constraints,
                callback=self._count_step,
                options=SLSQP_OPTIONS,
            ).x
        improved = np.zeros_like(H)
        improved[:, self.columns] = self._H(x)
        return improved

    def _whiten(self, basis: Array) -> Array:
        """A basis of the same subspace, along each of whose columns Y has unit length."""
        if not basis.size:
            return basis
        basis = _orthonormalize(basis, self.span)
        _, spreads, directions = np.linalg.svd(self.Y.T @ basis, full_matrices=False)
        return basis @ directions.T / np.maximum(spreads, MIN_SPREAD)

    def _count_step(self, x: Array) -> None:
        """SLSQP's callback, which also ends the descent when the task stops."""
        self.task.spend(WORK_PER_STEP + WORK_PER_CUBED_VARIABLE * len(x) ** 3)
        if self.task.stop:
            raise StopIteration

    def _H(self, x: Array) -> Array:
        """The H of the variables x, on `columns`."""
        return (self.basis @ x[: self.coordinate_count]).reshape(len(self.row_bases), -1)

    def _make_sign_rows(self, x: Array) -> Array:
        """A matrix S such that the coordinates keep the rules on signs if S x ≥ 0.

        Each rule's group keeps the sign that has the most weight at the start x.
        """
        terms = self._H(x) * self.span
        # term_of[i, j] @ coordinates is the term of measurement j in row i.
        term_of = self.basis.reshape(*terms.shape, -1) * self.span[:, None]
        blocks = [np.zeros((0, self.coordinate_count))]
        for rule in self.task.instance.rules.signs:
            members = rule.members[self.columns] & term_of[rule.row].any(axis=1)
            # A single term always agrees with itself in sign.
            if members.sum() > 1:
                sign = np.sign(terms[rule.row, members].sum()) or 1.0
                block = sign * term_of[rule.row, members]
                # Small rows are scaled up, so that SLSQP's tolerance does not pass over them.
                blocks.append(block / np.abs(block).max(axis=1, keepdims=True).clip(max=1))
        return np.vstack(blocks)

    def _response(self, x: Array, errors: Array) -> tuple[Array, Array, Array]:
        """The inputs' response to errors in y, and the two factors of its derivative.

        The three results are K · errors, A and V. A change dH in H changes the response by A dH V.
        """
        H = self._H(x)
        A = np.linalg.inv(H @ self.G)
        response = A @ H @ errors
        return response, A, errors - self.G @ response

    def _log_loss(self, x: Array) -> tuple[float, Array]:
        """The logarithm of twice the loss, and its gradient in x.

        The bounds on |B| at the end of x do not change the loss, so their gradient is 0.
        """
        M, A, V = self._response(x, self.Y)
        if self.task.instance.objective == "worst":
            # Only the largest singular value counts.
            left, values, right = np.linalg.svd(M, full_matrices=False)
            M = values[0] * np.outer(left[:, 0], right[0])
        squared_norm = float(np.sum(M**2)) + TINY
        gradient = (2 * A.T @ M @ V.T / squared_norm).ravel() @ self.basis
        return math.log(squared_norm), np.append(gradient, np.zeros(self.direct.size))

    def _output_moves(self, x: Array) -> tuple[Array, Array]:
        """The elements of B, row by row, and their Jacobian in H's coordinates."""
        response, A, V = self._response(x, self.moved)
        B = self.direct - self.gain @ response
        return B.ravel(), -np.kron(self.gain @ A, V.T) @ self.basis

    def _slack(self, x: Array) -> Array:
        """The constraints, each as a value that must not be negative."""
        coordinates = x[: self.coordinate_count]
        move_bounds = x[self.coordinate_count :]
        moves, _ = self._output_moves(x)
        total_moves = move_bounds.reshape(self.direct.shape).sum(axis=1)
        return np.concatenate(
            [
                self.sign_rows @ coordinates,
                move_bounds - moves,
                move_bounds + moves,
                1 - MARGIN_CLEARANCE - total_moves,
            ]
        )

    def _slack_jacobian(self, x: Array) -> Array:
        """The Jacobian of `_slack`, with its blocks in the same order."""
        _, move_jacobian = self._output_moves(x)
        output_count, source_count = self.direct.shape
        identity = np.eye(len(move_jacobian))
        row_sums = np.kron(np.eye(output_count), np.ones(source_count))
        return np.block(
            [
                [self.sign_rows, np.zeros((len(self.sign_rows), len(move_jacobian)))],
                [-move_jacobian, identity],
                [move_jacobian, identity],
                [np.zeros((output_count, self.coordinate_count)), -row_sums],
            ]
        )
