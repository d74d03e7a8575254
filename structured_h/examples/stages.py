"""Any network of equilibrium stages, with constant relative volatility and molar flows.

A temperature is the mole-weighted boiling point of a stage's liquid. The cost is the sum of the
squared relative deviations of some impurities from their nominal values, so the nominal point is
the optimum.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve

from ..core.arrays import Array
from ..core.errors import StructuredHError
from ..core.problem import Problem
from ..results.views.printout import runs

STEP = 1e-30  # of the complex-step derivative, which has no cancellation and so is exact
SETTLED = 1e-14  # the largest imbalance, relative to a feed of 1: rounding error
UPSTREAM = 1e-12  # of a fraction's largest gain: less is rounding error, where an input has no path
MOST_STEPS = 500
HEAD = (
    "name",
    "inputs",
    "disturbances",
    "measurements",
    "groups",
    "structure",
    "select",
    "objective",
    "Wd",
    "Wn",
)


class Stream(NamedTuple):
    """It leaves the stage `source`, and is a product if it has no `target`."""

    source: int
    target: int | None
    rate: Any


class Flows(NamedTuple):
    """The streams, the feed's rate into each stage, and all but the last of its fractions."""

    liquid: list[Stream]
    vapour: list[Stream]
    feed: dict[int, Any]
    fractions: Sequence[Any]


@dataclass(frozen=True)
class Network:
    """`flows` takes the inputs and then the disturbances. An impurity is (stage, components)."""

    stages: int
    volatilities: Sequence[float]
    boiling_points: Sequence[float]
    inputs: dict[str, float]
    disturbances: dict[str, float]
    flows: Callable[..., Flows]
    impurities: list[tuple[int, list[int]]]

    @property
    def nominal(self) -> Array:
        return np.array([*self.inputs.values(), *self.disturbances.values()])

    def balances(self, x: Array, settings: Any) -> Any:
        """The net flow into each stage, from the liquid fractions x[stage, component]."""
        flows, y = self.flows(*settings), x * self.volatilities / (x @ self.volatilities)[:, None]
        net = self._transfer(flows.liquid) @ x + self._transfer(flows.vapour) @ y
        for stage, rate in flows.feed.items():
            net[stage] += rate * np.array([*flows.fractions, 1 - sum(flows.fractions)])
        return net

    def steady_state(self, settings: Array) -> Array:
        """x[stage, component], by implicit steps in time that grow into those of Newton."""
        count = len(self.volatilities)
        x, damping = np.full((self.stages, count), 1 / count), 1.0
        for _ in range(MOST_STEPS):
            net = self.balances(x, settings).ravel()
            step = spsolve(damping * sparse.eye_array(x.size) - self._slopes(x, settings), net)
            x = np.maximum(x + step.reshape(x.shape), x / 10)  # no fraction may turn negative
            if np.abs(net).max() < SETTLED:
                return x
            damping = max(damping / 2, np.abs(net).max() / 10)
        raise StructuredHError("no steady state was found for these columns")

    def problem(self, measurements: list[str], **keys: Any) -> Problem:
        """The local model, with these names for the temperatures of the first stages."""
        u, nu = self.nominal, len(self.inputs)
        x = self.steady_state(u)
        pushes = [self.balances(x, u + 1j * STEP * e).imag.ravel() / STEP for e in np.eye(len(u))]
        gains = spsolve(self._slopes(x, u), -np.transpose(pushes)).reshape(*x.shape, -1)
        gains[np.abs(gains) < UPSTREAM * np.abs(gains).max(axis=2, keepdims=True)] = 0
        T, G = x @ self.boiling_points, self.boiling_points @ gains[: len(measurements)]
        deviations = np.array([gains[at].sum(axis=0) / x[at].sum() for at in self.impurities])
        J = 2 * deviations.T @ deviations  # the exact Hessian, as every deviation is 0 here
        return Problem(
            inputs=list(self.inputs),
            disturbances=list(self.disturbances),
            measurements=measurements,
            Gy=G[:, :nu],
            Gyd=G[:, nu:],
            Juu=J[:nu, :nu],
            Jud=J[:nu, nu:],
            nominal=dict(zip(measurements, T.tolist(), strict=False)),
            **keys,
        )

    def _transfer(self, streams: list[Stream]) -> Any:
        """The matrix that turns each stage's fractions into the net flows of these streams."""
        entries = [(-rate, source, source) for source, _, rate in streams]
        entries += [(rate, to, source) for source, to, rate in streams if to is not None]
        rates, *places = zip(*entries, strict=True)
        return sparse.csr_array((rates, places), shape=(self.stages, self.stages))

    def _slopes(self, x: Array, settings: Array) -> Any:
        """The derivatives of the balances in x, with dy/dx = (diag α − y αᵀ) / α·x on a stage."""
        flows, alpha = self.flows(*settings), np.array(self.volatilities)
        liquid, vapour = (
            sparse.kron(self._transfer(streams), sparse.eye_array(len(alpha)))
            for streams in (flows.liquid, flows.vapour)
        )
        shares = alpha / (x @ alpha)[:, None]
        dy = [np.diag(s) - np.outer(s * row, s) for s, row in zip(shares, x, strict=True)]
        return (liquid + vapour @ sparse.block_diag(dy)).tocsc()


def chain(stages: Sequence[int], rate: Any) -> list[Stream]:
    """The streams from each of these stages to the next."""
    return [Stream(a, b, rate) for a, b in pairwise(stages)]


def problem_text(comment: str, problem: Problem) -> str:
    """The problem file, with what a user may want to change before the matrices."""
    from ..files.document import dump

    keys = problem.to_dict() | {"measurements": runs(problem.measurements)}
    keys |= {"Wn": float(problem.Wn[0])}  # it is the same for every temperature
    return comment + dump({key: keys.pop(key) for key in HEAD} | keys)
