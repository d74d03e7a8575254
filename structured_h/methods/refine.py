"""Descent on the exact loss that stays within the coefficient rules and the output constraints."""

import math
from contextlib import suppress

import numpy as np
from scipy.linalg import block_diag
from scipy.optimize import minimize

from ..core.arrays import Array, Mask
from ..core.instance import Instance
from ..core.loss import losses
from ..core.rules import summed
from ..running.task import Task
from ..search import polish

DUST = 1e-10  # relative to a row's largest term: what rounding leaves where a rule puts a 0
NEARLY = 1e-6  # and what a solver's tolerance leaves of a tie
TRACES = (1e-6, 1e-9)  # the sizes of a term that a rule demands and the loss has no use for
HARMLESS = 1e-8  # relative: a trace that adds more than this to the loss gives way to a smaller one
INSIDE = 1e-9  # relative to a margin: aim this far inside it
MOST_VARIABLES = 600  # SLSQP is cubic in them, and cannot be stopped within a step

# The work of setting up a descent and checking its end, and that of one step of SLSQP.
WORK_PER_DESCENT = 1.5e-3
WORK_PER_STEP = 2e-4
WORK_PER_CUBED_VARIABLE = 5e-9


def tidy(instance: Instance, H: Array) -> Array:
    """H without the rounding errors that would break a rule: zeros and ties hold exactly."""
    if not (instance.rules or instance.rules.demands):
        return H
    rules, span = instance.rules, instance.plant.span
    size = np.abs(H * span)
    clean = np.where(size > DUST * size.max(axis=1, keepdims=True), H, 0.0)
    for i in {tie.row for tie in rules.ties}:
        used = H[i] != 0
        free, B = rules.solved_ties(i, used, span)
        tied = np.flatnonzero(used)[rules.ties_of(i, used).any(axis=0)]
        exact = summed(B[tied], clean[i, free])
        if (np.abs(exact - H[i, tied]) * span[tied] <= NEARLY * size[i].max()).all():
            clean[i, tied] = exact
    return clean


def kept_loss(task: Task, H: Array, chosen: Mask) -> float:
    """The loss of H if it keeps every rule, and infinity if not."""
    instance = task.instance
    if not np.isfinite(H).all() or instance.violations(H, chosen, task.n):
        return math.inf
    return losses(instance.plant, H)[instance.objective]


def basis(instance: Instance, row: int, allowed: Mask) -> Array:
    """Columns that span what the ties leave of a row: untied measurements, and tied mixtures.

    The noises of the mixtures are uncorrelated with each other.
    """
    plant, columns = instance.plant, np.flatnonzero(allowed)
    tied = instance.rules.ties_of(row, allowed).any(axis=0)
    B = (np.arange(plant.ny)[:, None] == columns[~tied]).astype(float)
    if not tied.any():
        return B
    mixtures = instance.rules.solved_ties(row, allowed, plant.span)[1]
    mixtures = mixtures @ np.linalg.inv(np.linalg.qr(mixtures * plant.span[:, None], "r"))
    noise = plant.times_Y(mixtures.T)[:, plant.nd :]
    return np.hstack([B, mixtures @ np.linalg.eigh(noise @ noise.T)[1]])


def refined(task: Task, H: Array, allowed: Mask, chosen: Mask) -> Array:
    """A local optimum near H that keeps the rules; H itself if nothing better is found."""
    instance, rules = task.instance, task.instance.rules
    task.spend(WORK_PER_DESCENT)
    if rules.ties or rules.signs or instance.margins:
        found = _Descent(task, allowed).run(H)
    else:
        found = polish(task.part(instance.relaxed), H, allowed)
    options = [
        with_demanded_terms(instance, h, allowed, chosen) for h in (tidy(instance, found), H)
    ]
    values = [kept_loss(task, option, chosen) for option in options]
    return next(h for h, v in zip(options, values, strict=True) if v <= min(values) * (1 + DUST))


def with_demanded_terms(instance: Instance, H: Array, allowed: Mask, chosen: Mask) -> Array:
    """H, and if it breaks a rule on use, with a trace of each allowed term that it lacks."""
    if not np.isfinite(H).all() or not instance.rules.broken_by_use(H != 0, chosen):
        return H
    limit = losses(instance.plant, H)[instance.objective] * (1 + HARMLESS)
    for trace in TRACES:
        traced = _with_every_term(instance, H, allowed, trace)
        if losses(instance.plant, traced)[instance.objective] <= limit:
            break
    return traced


def _with_every_term(instance: Instance, H: Array, allowed: Mask, trace: float) -> Array:
    H, span = H.copy(), instance.plant.span
    for i, row in enumerate(allowed):
        side = np.ones(len(span))
        for rule in (rule for rule in instance.rules.signs if rule.row == i):
            side[rule.members] = np.sign(H[i, rule.members].sum()) or 1.0
        B = basis(instance, i, row) * span[:, None]
        wanted = side * (H[i] == 0) * np.linspace(1, 2, len(span))
        H[i] += trace * np.abs(H[i] * span).max() * (B @ np.linalg.pinv(B) @ wanted) / span
    return tidy(instance, H)


class _Descent:
    """SLSQP on log(loss), with each row in a basis that keeps its ties and whitens Y.

    With A = (H G̃)⁻¹ and K = A H, every derivative follows from dK = A dH (I − G̃ K). The variables
    are the coordinates x, and then a bound on the magnitude of each element of the outputs' B.
    """

    def __init__(self, task: Task, allowed: Mask) -> None:
        self.task, instance = task, task.instance
        self.columns = columns = np.flatnonzero(allowed.any(axis=0))
        plant, outputs = instance.plant, instance.margins
        self.G, self.Y, self.span = plant.G[columns], plant.Y(columns), plant.span[columns]
        self.bases = [self._whitened(basis(instance, *row)[columns]) for row in enumerate(allowed)]
        self.basis = block_diag(*self.bases)
        self.size = self.basis.shape[1]
        self.gain, self.direct = np.zeros((0, plant.nu)), np.zeros((0, self.Y.shape[1]))
        self.moved = self.Y
        if outputs:
            self.gain = outputs.gain / outputs.margins[:, None]
            self.moved = np.hstack([outputs.moved[columns], self.Y[:, plant.nd :]])
            self.direct = np.zeros((len(self.gain), self.Y.shape[1]))
            self.direct[:, : plant.nd] = outputs.direct / outputs.margins[:, None]

    def _whitened(self, B: Array) -> Array:
        if not B.size:
            return B
        B = B @ np.linalg.inv(np.linalg.qr(B * self.span[:, None], "r"))
        _, s, Vt = np.linalg.svd(self.Y.T @ B, full_matrices=False)
        return B @ Vt.T / np.maximum(s, 1e-4)

    def run(self, H: Array) -> Array:
        if self.size + self.direct.size > MOST_VARIABLES or self.task.stop:
            return H
        rows = [
            np.linalg.lstsq(B * self.span[:, None], h * self.span, rcond=None)[0]
            for B, h in zip(self.bases, H[:, self.columns], strict=True)
        ]
        if not all(row.any() for row in rows):
            return H
        x = np.concatenate([row / np.linalg.norm(row) for row in rows])
        self.signs = self._sign_rows(x)
        limits = {"type": "ineq", "fun": self._slack, "jac": self._slack_jacobian}
        # An older SciPy's SLSQP lets the callback's StopIteration through.
        with suppress(np.linalg.LinAlgError, StopIteration), np.errstate(all="ignore"):
            x = minimize(
                self._log_loss,
                np.append(x, np.abs(self._moves(x)[0])),
                jac=True,
                method="SLSQP",
                constraints=[limits] if len(self.signs) or self.direct.size else [],
                callback=self._check_stop,
                options={"maxiter": 200, "ftol": 1e-12},
            ).x
        found = np.zeros_like(H)
        found[:, self.columns] = self._H(x)
        return found

    def _check_stop(self, x: Array) -> None:
        self.task.spend(WORK_PER_STEP + WORK_PER_CUBED_VARIABLE * len(x) ** 3)
        if self.task.stop:
            raise StopIteration

    def _H(self, x: Array) -> Array:
        return (self.basis @ x[: self.size]).reshape(len(self.bases), -1)

    def _sign_rows(self, x: Array) -> Array:
        """Each group keeps the sign that has the most weight at the start."""
        H, rows = self._H(x) * self.span, [np.zeros((0, self.size))]
        elements = self.basis.reshape(*H.shape, -1) * self.span[:, None]
        for rule in self.task.instance.rules.signs:
            members = rule.members[self.columns] & elements[rule.row].any(axis=1)
            if members.sum() > 1:
                side = np.sign(H[rule.row, members].sum()) or 1.0
                signed = side * elements[rule.row, members]
                rows.append(signed / np.abs(signed).max(axis=1, keepdims=True).clip(max=1))
        return np.vstack(rows)

    def _response(self, x: Array, W: Array) -> tuple[Array, Array, Array]:
        """K W, and the two factors of its derivative: d(K W) = A dH V."""
        H = self._H(x)
        A = np.linalg.inv(H @ self.G)
        KW = A @ H @ W
        return KW, A, W - self.G @ KW

    def _log_loss(self, x: Array) -> tuple[float, Array]:
        M, A, V = self._response(x, self.Y)
        if self.task.instance.objective == "worst":
            U, s, Vt = np.linalg.svd(M, full_matrices=False)
            M = s[0] * np.outer(U[:, 0], Vt[0])
        size = float(np.sum(M**2)) + 1e-300
        gradient = (2 * A.T @ M @ V.T / size).ravel() @ self.basis
        return math.log(size), np.append(gradient, np.zeros(self.direct.size))

    def _moves(self, x: Array) -> tuple[Array, Array]:
        """vec(B) in units of the margins, and its Jacobian."""
        KW, A, V = self._response(x, self.moved)
        return (self.direct - self.gain @ KW).ravel(), -np.kron(self.gain @ A, V.T) @ self.basis

    def _slack(self, x: Array) -> Array:
        B, most = self._moves(x)[0], x[self.size :]
        total = most.reshape(self.direct.shape).sum(axis=1)
        return np.concatenate([self.signs @ x[: self.size], most - B, most + B, 1 - INSIDE - total])

    def _slack_jacobian(self, x: Array) -> Array:
        dB, (count, width) = self._moves(x)[1], self.direct.shape
        I, sums = np.eye(len(dB)), np.kron(np.eye(count), np.ones(width))
        return np.block(
            [
                [self.signs, np.zeros((len(self.signs), len(dB)))],
                [-dB, I],
                [dB, I],
                [np.zeros((count, self.size)), -sums],
            ]
        )
