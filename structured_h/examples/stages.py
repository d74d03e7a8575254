"""Any network of equilibrium stages, with constant relative volatility and molar flows.

The columns in series and the dividing-wall column are both such networks. A temperature is the
mole-weighted boiling point of a stage's liquid. The cost is the sum of the squared relative
deviations of some impurities from their nominal values, so the nominal point is the optimum.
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
from ..results.views.printout import compress_names

# A derivative by a complex step has no cancellation, so a step this small makes it exact.
COMPLEX_STEP = 1e-30

# With a feed of 1, an imbalance below this is rounding error.
BALANCE_TOLERANCE = 1e-14

# A gain below this share of the same fraction's largest gain is rounding error. It is left where an
# input has no path to the stage.
MIN_RELATIVE_GAIN = 1e-12

MAX_STEPS = 500

# A problem file begins with these keys, which a user may want to change, and not with the matrices.
LEADING_KEYS = (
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
    """A flow from the stage `source` to the stage `target`. Without a target, it is a product."""

    source: int
    target: int | None
    rate: Any


class Flows(NamedTuple):
    """The streams, the feed's rate into each stage, and the feed's composition.

    `feed_fractions` leaves out the last component, which makes up the rest.
    """

    liquid: list[Stream]
    vapour: list[Stream]
    feed_rates: dict[int, Any]
    feed_fractions: Sequence[Any]


class Impurity(NamedTuple):
    """The sum of some components' fractions in one stage's liquid."""

    stage: int
    components: list[int]


@dataclass(frozen=True)
class Network:
    """Stages that are joined by streams, with the nominal values of the inputs and disturbances.

    `compute_flows` takes the values of the inputs, and those of the disturbances. In the methods,
    `settings` has both in one array, and x[stage, component] are the liquid fractions.
    """

    stages: int
    volatilities: Sequence[float]
    boiling_points: Sequence[float]
    inputs: dict[str, float]
    disturbances: dict[str, float]
    compute_flows: Callable[[Any, Any], Flows]
    impurities: list[Impurity]

    @property
    def nominal(self) -> Array:
        """The nominal settings."""
        return np.array([*self.inputs.values(), *self.disturbances.values()])

    def balances(self, x: Array, settings: Any) -> Any:
        """The net flow of each component into each stage."""
        flows = self._find_flows(settings)
        # These are the vapour fractions, in equilibrium with the liquid.
        y = x * self.volatilities / (x @ self.volatilities)[:, None]
        net_flows = (
            self._transfer_matrix(flows.liquid) @ x + self._transfer_matrix(flows.vapour) @ y
        )
        feed_composition = np.array([*flows.feed_fractions, 1 - sum(flows.feed_fractions)])
        for stage, rate in flows.feed_rates.items():
            net_flows[stage] += rate * feed_composition
        return net_flows

    def find_steady_state(self, settings: Array) -> Array:
        """x at steady state, by implicit steps in time that grow into those of Newton's method."""
        component_count = len(self.volatilities)
        x = np.full((self.stages, component_count), 1 / component_count)

        # The damping is the inverse of the time step.
        damping = 1.0
        for _ in range(MAX_STEPS):
            net_flows = self.balances(x, settings).ravel()
            matrix = damping * sparse.eye_array(x.size) - self._jacobian(x, settings)
            step = spsolve(matrix, net_flows).reshape(x.shape)

            # No fraction falls below a tenth of its value, so none turns negative.
            x = np.maximum(x + step, x / 10)
            imbalance = np.abs(net_flows).max()
            if imbalance < BALANCE_TOLERANCE:
                return x

            # The time step doubles, as far as the imbalance allows.
            damping = max(damping / 2, imbalance / 10)
        raise StructuredHError("no steady state was found for these columns")

    def make_problem(self, measurements: list[str], **keys: Any) -> Problem:
        """The local problem, with these names for the temperatures of the first stages.

        `keys` are further arguments of `Problem`, such as Wd and Wn.
        """
        nu = len(self.inputs)
        x = self.find_steady_state(self.nominal)
        gains = self._find_gains(x)
        temperatures = x @ self.boiling_points
        temperature_gains = self.boiling_points @ gains[: len(measurements)]

        # Each row has the gains of one impurity, relative to its nominal value.
        rows = []
        for stage, components in self.impurities:
            rows.append(gains[stage, components].sum(axis=0) / x[stage, components].sum())
        deviation_gains = np.array(rows)

        # This is the cost's exact Hessian, as every deviation is 0 here.
        hessian = 2 * deviation_gains.T @ deviation_gains
        return Problem(
            inputs=list(self.inputs),
            disturbances=list(self.disturbances),
            measurements=measurements,
            Gy=temperature_gains[:, :nu],
            Gyd=temperature_gains[:, nu:],
            Juu=hessian[:nu, :nu],
            Jud=hessian[:nu, nu:],
            # Any stages after the named ones have no sensor, so their temperatures are dropped.
            nominal=dict(zip(measurements, temperatures.tolist(), strict=False)),
            **keys,
        )

    def _find_flows(self, settings: Any) -> Flows:
        nu = len(self.inputs)
        return self.compute_flows(settings[:nu], settings[nu:])

    def _find_gains(self, x: Array) -> Array:
        """gains[stage, component, setting]: how the nominal steady state x follows the settings."""
        settings = self.nominal
        balance_slopes = []
        for direction in np.eye(len(settings)):
            stepped = self.balances(x, settings + 1j * COMPLEX_STEP * direction)
            balance_slopes.append(stepped.imag.ravel() / COMPLEX_STEP)
        gains = spsolve(self._jacobian(x, settings), -np.transpose(balance_slopes))
        gains = gains.reshape(*x.shape, -1)
        largest = np.abs(gains).max(axis=2, keepdims=True)
        gains[np.abs(gains) < MIN_RELATIVE_GAIN * largest] = 0
        return gains

    def _transfer_matrix(self, streams: list[Stream]) -> Any:
        """The matrix that turns each stage's fractions into the net flows of these streams."""
        # Each entry is (rate, row, column). A stream carries the fractions of its source.
        outflows = [(-rate, source, source) for source, _, rate in streams]
        inflows = [(rate, target, source) for source, target, rate in streams if target is not None]
        rates, rows, columns = zip(*outflows, *inflows, strict=True)
        return sparse.csr_array((rates, (rows, columns)), shape=(self.stages, self.stages))

    def _jacobian(self, x: Array, settings: Array) -> Any:
        """The sparse derivative of the balances in x.

        On each stage, the vapour fractions y have dy/dx = (diag α − y αᵀ) / α·x, for the
        volatilities α.
        """
        flows = self._find_flows(settings)
        alpha = np.array(self.volatilities)
        identity = sparse.eye_array(len(alpha))
        liquid = sparse.kron(self._transfer_matrix(flows.liquid), identity)
        vapour = sparse.kron(self._transfer_matrix(flows.vapour), identity)

        # The equilibrium ratios K = α / α·x give y = K x.
        all_K = alpha / (x @ alpha)[:, None]
        blocks = []
        for K, fractions in zip(all_K, x, strict=True):
            blocks.append(np.diag(K) - np.outer(K * fractions, K))
        return (liquid + vapour @ sparse.block_diag(blocks)).tocsc()


def connect(stages: Sequence[int], rate: Any) -> list[Stream]:
    """The streams from each of these stages to the next, all at one rate."""
    return [Stream(source, target, rate) for source, target in pairwise(stages)]


def format_problem_file(comment: str, problem: Problem) -> str:
    """The text of the problem's file, which begins with the comment."""
    from ..files.document import dump_yaml

    keys = problem.to_dict()
    keys["measurements"] = compress_names(problem.measurements)

    # The noise is the same for every temperature, so one number is enough.
    keys["Wn"] = float(problem.Wn[0])
    head = {key: keys.pop(key) for key in LEADING_KEYS}
    return comment + dump_yaml(head | keys)
