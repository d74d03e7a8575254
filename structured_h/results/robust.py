"""The figures of a robust design, recomputed from its H and its fallbacks."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from ..core.arrays import Array, Mask
from ..core.design import Fallback, Spread
from ..core.errors import join_names
from ..core.gain_errors import GainErrors, compute_tolerated_error
from ..core.instance import Instance
from ..core.loss import losses
from ..core.problem import Problem
from .tidy import make_readable

# The spread is taken over this many random plants. A large design gets fewer, so that they need no
# more than MAX_RANDOM_NUMBERS in all.
MAX_SAMPLES = 4000
MIN_SAMPLES = 200
MAX_RANDOM_NUMBERS = 4_000_000
# Where even those would need more numbers than this, there are still fewer, down to the second.
MAX_NUMBERS_FOR_MIN_SAMPLES = 6_000_000
FEWEST_SAMPLES = 20


@dataclass(frozen=True, eq=False)
class RobustFigures:
    """What failures, gain errors and operating points add to an assessment.

    `loss` is infinite if a point or a failure leaves the plant without control. The last warning
    then says which.
    """

    loss: float = math.inf
    fallbacks: dict[str, Fallback] | None = None
    spread: Spread | None = None
    point_losses: dict[str, float] | None = None
    warnings: tuple[str, ...] = ()


def compute_robust_figures(
    problem: Problem, H: Array, chosen: Mask, proposed_fallbacks: Mapping[int, Array]
) -> RobustFigures:
    """The figures for an H whose H Gy is invertible on the nominal plant.

    `proposed_fallbacks` has an H for the failure of each sensor, by the sensor's index.
    """
    instance = problem.instance
    each_loss = [losses(plant, H)[instance.objective] for plant in instance.expected_plants]
    by_point = dict(zip(instance.point_names, each_loss, strict=True))
    singular_points = [name for name, loss in by_point.items() if loss == math.inf]
    if singular_points:
        reason = f"H Gy is singular at the operating point {join_names(singular_points)}."
        return RobustFigures(warnings=(reason,))

    loss = instance.combine_losses(each_loss)
    warnings = _warn_of_reversed_gain(instance, H)
    spread = None
    if instance.gain_errors is not None:
        spread = _sample_spread(instance, instance.gain_errors, H)
        warnings += _warn_of_singular_gains(instance, instance.gain_errors, H)
    fallbacks = None
    if instance.failures:
        fallbacks = _check_fallbacks(problem, chosen, proposed_fallbacks)
        vital = [name for name in problem.catalog.list_names(chosen) if name not in fallbacks]
        if vital:
            loss = math.inf
            warnings.append(f"No fallback was found for a failure of {join_names(vital)}.")
        else:
            loss = max(fallback.loss for fallback in fallbacks.values())
    point_losses = by_point if instance.has_points else None
    return RobustFigures(loss, fallbacks, spread, point_losses, tuple(warnings))


def _check_fallbacks(
    problem: Problem, chosen: Mask, proposed: Mapping[int, Array]
) -> dict[str, Fallback]:
    """The fallbacks that do without their sensor, keep the rules on H, and hold every input.

    `proposed` is by the failed sensor's index, and the result is by its name.
    """
    instance = problem.instance
    fallbacks = {}
    for j in np.flatnonzero(chosen).tolist():
        working = chosen & (np.arange(len(chosen)) != j)
        allowed = instance.pattern & working
        H = proposed.get(j)
        if H is None or not np.isfinite(H).all() or H[~allowed].any():
            continue
        H = make_readable(instance, H[None], allowed[None])[0]
        loss = instance.loss(H)
        if loss < math.inf and not instance.rules.find_broken(H, working):
            fallbacks[problem.measurements[j]] = Fallback(H, problem.setpoints(H), loss)
    return fallbacks


def _sample_spread(instance: Instance, errors: GainErrors, H: Array) -> Spread:
    """The exact loss on random plants. Each operating point has errors of its own."""
    used_count = int(H.any(axis=0).sum())
    numbers_per_sample = len(instance.plants) * used_count * (instance.plant.nu + instance.plant.nd)
    count = max(MIN_SAMPLES, min(MAX_SAMPLES, MAX_RANDOM_NUMBERS // numbers_per_sample))
    count = max(FEWEST_SAMPLES, min(count, MAX_NUMBERS_FOR_MIN_SAMPLES // numbers_per_sample))
    rng = np.random.default_rng(0)
    sampled = np.zeros(count)
    for probability, gains in zip(instance.probabilities, errors.gains, strict=True):
        sampled += probability * gains.sample_losses(errors.shares, H, count, rng)
    # The spread is the median and the 95th percentile.
    return Spread(*np.percentile(sampled, [50, 95]).tolist())


def _warn_of_singular_gains(instance: Instance, errors: GainErrors, H: Array) -> list[str]:
    """A warning if gain errors of the stated sizes may make H Gy singular; else no warning."""
    # The tolerated error is a multiple of the stated errors here, so above 1 is safe.
    if min(compute_tolerated_error(plant, H, errors.shares) for plant in instance.plants) > 1:
        return []
    # The message gives a plain share of every gain, so the stated errors are left out here.
    tolerated = min(compute_tolerated_error(plant, H) for plant in instance.plants)
    return [
        f"Errors of this size may make H Gy singular: the design tolerates {100 * tolerated:.3g}% "
        "in every gain. The expected loss holds to first order only, so go by the spread."
    ]


def _warn_of_reversed_gain(instance: Instance, H: Array) -> list[str]:
    """A warning if det(H Gy) has opposite signs at the nominal point and at another one."""
    signs = [np.linalg.slogdet(H @ plant.Gy)[0] for plant in instance.plants]
    pairs = zip(instance.point_names, signs, strict=True)
    # The first plant is the nominal one.
    reversed_points = [name for name, sign in pairs if sign != signs[0]]
    if not reversed_points:
        return []
    return [
        f"The determinant of H Gy has the opposite sign at {join_names(reversed_points)}, so one "
        "controller with integral action cannot be stable both there and at the nominal point."
    ]
