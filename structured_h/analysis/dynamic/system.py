"""The linear plant as a design's loops see it: from the inputs to what is controlled.

This gives the frequency responses and step responses that the rest of the package analyzes.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import Any, NamedTuple

import numpy as np

from ...core.arrays import Array
from ...core.dynamics import LinearPlant
from ...core.problem import Problem

# With this many, a delay's phase moves by 7° from one frequency to the next where it is needed.
FREQUENCIES_PER_DECADE = 40

# The frequencies reach down to this multiple of the slowest mode.
LOWEST_FREQUENCY_FACTOR = 1e-2

# The frequencies reach up to this multiple of the fastest mode.
HIGHEST_FREQUENCY_FACTOR = 1e2

# A step response doubles its interval each time that it has taken this many samples.
SAMPLES_PER_INTERVAL = 16

# Its first interval is this share of the fastest time constant.
FIRST_INTERVAL_SHARE = 0.01

# It lasts for at least this many of the slowest time constant.
SETTLING_TIME_CONSTANTS = 12

# To show a jump at the end of a delay, a sample is taken this share of the delay earlier.
JUMP_OFFSET = 1e-9

# A pole never dies out if its rate of decay is below this share of the fastest pole's size.
MIN_RELATIVE_DECAY_RATE = 1e-13


class UsedOutputs(NamedTuple):
    """A `LoopPlant`'s matrices, without the outputs that no loop uses and the disturbances."""

    mixture: Array
    C: Array
    D: Array
    delays: Array


@dataclass(frozen=True, eq=False)
class LoopPlant:
    """A plant whose outputs are combined into one variable for each loop, by the rows of `mixture`.

    The plant's first inputs, one for each loop, are manipulated. The rest are disturbances.
    """

    plant: LinearPlant
    mixture: Array

    @cached_property
    def parts(self) -> UsedOutputs:
        """The mixture, C, D and the delays, on the used outputs and the manipulated inputs."""
        used = self.mixture.any(axis=0)
        input_count = len(self.mixture)
        return UsedOutputs(
            mixture=self.mixture[:, used],
            C=self.plant.C[used],
            D=self.plant.D[used, :input_count],
            delays=self.plant.delays[used, :input_count],
        )

    @property
    def unstable_poles(self) -> Any:
        """The poles that do not die out, the worst first."""
        return find_unstable_poles(self.plant)

    def __call__(self, s: complex) -> Any:
        """The transfer matrix at s, with its exact delays."""
        states = _compute_state_response(self.plant, len(self.mixture), s)
        return self._compute_loop_response(states, s)

    @cached_property
    def gain(self) -> Array:
        """The transfer matrix at steady state."""
        return self(0.0)

    @cached_property
    def frequency_response(self) -> tuple[Array, Any]:
        """Frequencies that span every mode and delay, and the transfer matrix at each."""
        frequencies, state_responses = _sweep_frequencies(self.plant, len(self.mixture))
        responses = []
        for states, s in zip(state_responses, 1j * frequencies, strict=True):
            responses.append(self._compute_loop_response(states, s))
        return frequencies, np.array(responses)

    def compute_step_response(self, loop: int, column: int) -> tuple[Array, Array]:
        """Times, and the variable of a `loop` after a unit step in the input `column`.

        Every loop is open.
        """
        mixture, C, D, all_delays = self.parts
        undelayed_times, states = _simulate_steps(self.plant, len(mixture))
        # The variable is a sum of terms, one for each output that the loop uses. The states are
        # indexed by time, state and input, and the terms by time and output.
        used = np.flatnonzero(mixture[loop])
        outputs = states[:, :, column] @ C[used].T + D[used, column]
        terms = outputs * mixture[loop, used]
        delays = all_delays[used, column]

        # Each delay shifts the times of its terms. A feedthrough jumps as its delay ends.
        distinct_delays = np.unique(delays)
        before_jumps = distinct_delays * (1 - JUMP_OFFSET)
        shifted_times = (undelayed_times + distinct_delays[:, None]).ravel()
        times = np.unique(np.r_[0, before_jumps, shifted_times])

        response = np.zeros_like(times)
        for delay in distinct_delays:
            terms_with_delay = terms[:, delays == delay].sum(axis=1)
            # A term is 0 until its delay has passed, which is what `left` says.
            response += np.interp(times, undelayed_times + delay, terms_with_delay, left=0)
        return times, response

    def _compute_loop_response(self, states: Any, s: complex) -> Any:
        """The transfer matrix at s, from the states' response (sI − A)⁻¹ B there."""
        mixture, C, D, delays = self.parts
        return mixture @ ((C @ states + D) * np.exp(-s * delays))


def find_unstable_poles(plant: LinearPlant) -> Any:
    """The poles that do not die out, the worst first."""
    # An integrator's pole at 0 counts too, even if rounding has made it slightly negative.
    min_decay_rate = MIN_RELATIVE_DECAY_RATE * np.abs(plant.poles).max()
    unstable = plant.poles[plant.poles.real > -min_decay_rate]
    return unstable[np.argsort(-unstable.real)]


def build_loop_plant(problem: Problem, H: Array, manual: Sequence[str]) -> LoopPlant:
    """The loops of a design: its variables, and then the held constraints.

    The plant lacks the inputs in `manual`.
    """
    # The plant's outputs are the measurements, and then the held constraints.
    ny = H.shape[1]
    held_count = len(problem.held)
    variable_rows = np.pad(H, ((0, 0), (0, held_count)))
    # The loop of held constraint i reads only the output ny + i.
    constraint_rows = np.eye(held_count, ny + held_count, k=ny)
    plant = drop_inputs(problem.dynamics, tuple(map(problem.inputs.index, manual)))
    return LoopPlant(plant, np.vstack([variable_rows, constraint_rows]))


# The designs of a sweep then share one plant for each choice, as the caches below need.
@lru_cache(maxsize=2)
def drop_inputs(plant: LinearPlant, columns: tuple[int, ...]) -> LinearPlant:
    """The plant without the inputs in these columns."""
    if not columns:
        return plant
    kept = [j for j in range(plant.B.shape[1]) if j not in columns]
    return replace(plant, B=plant.B[:, kept], D=plant.D[:, kept], delays=plant.delays[:, kept])


def balance(matrix: Array) -> tuple[Array, Array]:
    """S⁻¹ M S, in which each row is about as large as its column, and the diagonal of S.

    This takes the units of the states out of a matrix M. S has powers of 2, so nothing is rounded.
    """
    from scipy.linalg import matrix_balance

    # scipy also casts the scales to whole numbers that it does not use, which may overflow.
    with np.errstate(invalid="ignore"):
        balanced, (scales, _) = matrix_balance(matrix, permute=False, separate=True)
    return balanced, scales


def _compute_state_response(plant: LinearPlant, input_count: int, s: complex) -> Any:
    """(sI − A)⁻¹ B, for the first `input_count` inputs, which are the manipulated ones."""
    return np.linalg.solve(s * np.eye(len(plant.A)) - plant.A, plant.B[:, :input_count])


# The next two functions are cached, because every design of a sweep has the same plant.
@lru_cache(maxsize=2)
def _sweep_frequencies(plant: LinearPlant, input_count: int) -> tuple[Array, Any]:
    """Whole decades of frequencies around every mode and delay, and (jωI − A)⁻¹ B at each."""
    rates = np.r_[np.abs(plant.poles), 1 / plant.delays[plant.delays > 0]]
    first_decade = np.floor(np.log10(LOWEST_FREQUENCY_FACTOR * rates.min()))
    last_decade = np.ceil(np.log10(HIGHEST_FREQUENCY_FACTOR * rates.max()))
    count = round((last_decade - first_decade) * FREQUENCIES_PER_DECADE) + 1
    frequencies = np.logspace(first_decade, last_decade, count)
    responses = [_compute_state_response(plant, input_count, 1j * w) for w in frequencies]
    return frequencies, responses


@lru_cache(maxsize=2)
def _simulate_steps(plant: LinearPlant, input_count: int) -> tuple[Array, Array]:
    """Times at ever longer intervals, and the exact states after a unit step in each input.

    The states are indexed by time, state and input.
    """
    from scipy.linalg import expm

    # With the constant inputs as further states, one matrix exponential advances the whole system.
    state_count = len(plant.A)
    size = state_count + input_count
    augmented = np.block([[plant.A, plant.B[:, :input_count]], [np.zeros((input_count, size))]])
    interval = FIRST_INTERVAL_SHARE / np.abs(plant.poles).max()
    # The exponential loses its small entries unless the states are first scaled to like sizes.
    balanced, scales = balance(augmented * interval)
    transition = scales[:, None] * expm(balanced) / scales
    end_time = SETTLING_TIME_CONSTANTS / np.abs(plant.poles.real).min()

    times = [0.0]
    # Column j starts with the plant's states at 0, and with input j at 1.
    states = [np.eye(size)[:, state_count:]]
    while times[-1] < end_time:
        for _ in range(SAMPLES_PER_INTERVAL):
            times.append(times[-1] + interval)
            states.append(transition @ states[-1])
        # The square of the transition matrix advances the states by twice the interval.
        transition = transition @ transition
        interval = 2 * interval
    # The rows after the plant's own states hold the inputs, and are dropped.
    return np.array(times), np.array(states)[:, :state_count]
