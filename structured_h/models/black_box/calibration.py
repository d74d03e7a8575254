"""Choose the steps of a simulator's finite differences, and find its kinks.

A short step magnifies the noise, and a long one has a truncation error. Each variable gets the
longest step at which its derivatives still agree, within the noise, with those at twice the step.
The steps that are tried have levels: at level k, the step is 2^-k of the variable's size.
"""

from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from ...core.arrays import Array
from ...core.tolerances import TINY
from .differences import MAX_SCALE_OVER_STEP, RULES, Function, Stencil
from .noise import MACHINE_EPSILON, measure_noise, measure_on_line

# The search for a step begins at this level.
FIRST_LEVEL = 9

# This level has the shortest step.
MAX_LEVEL = 21

# These levels have the longest steps, for a function that is exact and for a noisy one.
MIN_LEVEL_IF_EXACT = 5
MIN_LEVEL_IF_NOISY = 3

# An output is exact if its noise is at most this share of its size.
MAX_EXACT_NOISE = 1e-11

# The derivatives at two steps agree if they differ by fewer standard deviations than this.
MAX_DISAGREEMENT = 4.0

# A disagreement below this that stops falling is noise that was underestimated.
MAX_PLATEAU = 100.0

# A disagreement has stopped falling if half the step does not divide it by this.
MIN_IMPROVEMENT = 1.5

# An output counts as moving if one step changes it by more than this multiple of its noise.
MIN_STEP_CHANGE_OVER_NOISE = 10

# Over the whole sizes of the variables, an output must change by this multiple to count as moving.
MIN_RANGE_OVER_NOISE = 100

# A second difference can tell a kink from a curve only above this multiple of the noise.
MIN_BEND_OVER_NOISE = 20

# At a kink, the second difference at twice the step is twice as large, within this share of it.
DOUBLING_TOLERANCE = 0.4

# A kink is ignored unless its second difference exceeds this share of the first difference.
MIN_BEND_OVER_SLOPE = 0.1

# The lower side of a kink is used only if it moves more by this share of the second difference.
SIDE_TOLERANCE = 0.1

NoiseModel = Callable[[Array], Array]
"""A function from the magnitudes of the outputs to their standard deviations."""


def calibrate(
    f: Function, w: Array, sizes: Array, limits: Array, input_count: int, curved_count: int
) -> Stencil:
    """Measure the noise, choose the steps, and find the kinks of f at w.

    `sizes` are the variables' typical sizes, and `limits` their bounds. The first `input_count`
    variables are inputs. Only the first `curved_count` outputs need second derivatives.
    """
    # The noise close to w gives first steps. The noise is then measured over those steps too.
    stencil = Stencil.assume_smooth(sizes, limits, len(f(w)))
    nearby = measure_noise(f, w, sizes, stencil)

    def growing_noise(magnitudes: Array) -> Array:
        """An output that is about 0 may have few digits, and so more noise further out."""
        return nearby.scatter * np.maximum(1, magnitudes / (nearby.largest + TINY))

    stencil = replace(stencil, noise=nearby.scatter)
    stencil = _choose_slope_steps(f, w, sizes, stencil, growing_noise)
    over_steps = measure_on_line(f, w, 2 * stencil.slope_steps, stencil)
    noise = np.maximum(nearby.scatter, over_steps.scatter)
    stencil = replace(stencil, noise=noise)

    # The final steps follow from the error that each output is allowed.
    magnitudes = np.abs(f(w))
    # An output's range is how far it moves if every variable moves by its whole size.
    ranges = np.nan_to_num(np.abs(stencil.jacobian(f, w, len(w))) @ sizes)
    slope_errors = _allowed_errors(noise, magnitudes, ranges)
    curved = slice(curved_count)
    # An infinite allowed error keeps an output from limiting the curvatures' steps.
    curvature_errors = np.full(len(noise), np.inf)
    curvature_errors[curved] = _allowed_errors(noise[curved], magnitudes[curved], ranges[curved])
    stencil = _choose_slope_steps(f, w, sizes, stencil, _make_noise_model(slope_errors))
    stencil = _choose_curvature_steps(f, w, sizes, stencil, _make_noise_model(curvature_errors))
    return _add_reach_and_accuracy(f, w, sizes, stencil, input_count)


def _allowed_errors(noise: Array, magnitudes: Array, ranges: Array) -> Array:
    """The error to allow in each output. Its range is how far the variables' sizes can move it.

    An exact output must not force short steps on noisy ones. So each is allowed the share of its
    range that the noisiest output has of its own size.
    """
    is_moving = ranges > MIN_RANGE_OVER_NOISE * noise
    relative_noise = noise[is_moving] / (magnitudes + ranges)[is_moving]
    return np.maximum(noise, ranges * relative_noise.max(initial=0))


def _make_noise_model(noise: Array) -> NoiseModel:
    """The model of a constant noise, to which only the rounding of floating point is added."""
    return lambda magnitudes: noise + 2 * MACHINE_EPSILON * magnitudes


def _choose_slope_steps(
    f: Function, w: Array, sizes: Array, stencil: Stencil, noise: NoiseModel
) -> Stencil:
    """The stencil with new steps for the slopes, and with any kinks that their search reveals.

    `sizes` are the variables' typical sizes, and `noise` gives the error to allow in each output.
    """
    steps = sizes.copy()
    for i, move in enumerate(np.diag(sizes)):
        search = _StepSearch(f, w, move, stencil, noise)
        level = search.find_best_level()
        if np.isnan(stencil.kinks[i]):
            side = search.find_kink_side()
            if side != 0:
                # Note the kink in the variable that moves, and search again on one side of it.
                kinks = np.where(move != 0, w, stencil.kinks)
                sides = np.where(move != 0, side, stencil.sides)
                stencil = replace(stencil, kinks=kinks, sides=sides)
                level = _StepSearch(f, w, move, stencil, noise).find_best_level()
        steps[i] *= 2.0**-level
    return replace(stencil, slope_steps=steps)


def _choose_curvature_steps(
    f: Function, w: Array, sizes: Array, stencil: Stencil, noise: NoiseModel
) -> Stencil:
    """The stencil with steps for the curvatures, which are at least as long as the slopes'."""
    # A step is 2^-level of its variable's size, so this recovers the levels.
    slope_levels = np.round(np.log2(sizes / stencil.slope_steps)).astype(int).tolist()
    levels = []
    for move, slope_level in zip(np.diag(sizes), slope_levels, strict=True):
        search = _StepSearch(f, w, move, stencil, noise, curvature_only=True)
        levels.append(search.lengthen(slope_level))
    return replace(stencil, curvature_steps=sizes * 0.5 ** np.array(levels))


def _add_reach_and_accuracy(
    f: Function, w: Array, sizes: Array, stencil: Stencil, input_count: int
) -> Stencil:
    """The stencil with how far the inputs can move each output, and with the slopes' error.

    The inputs are the first `input_count` variables of w.
    """
    slopes = np.nan_to_num(stencil.jacobian(f, w, len(w)))
    # A variable's size can be mostly an offset. Its step then shows the scale on which it acts.
    scales = np.minimum(sizes, MAX_SCALE_OVER_STEP * stencil.slope_steps)
    reach = np.linalg.norm((slopes * scales)[:, :input_count], axis=1)

    change_per_step = np.abs(slopes * stencil.slope_steps).max(axis=1)
    is_moving = change_per_step > MIN_STEP_CHANGE_OVER_NOISE * stencil.noise
    accuracy = (stencil.noise[is_moving] / change_per_step[is_moving]).max(initial=0)
    return replace(stencil, reach=reach, accuracy=float(accuracy))


@dataclass(eq=False)
class _StepSearch:
    """The search for one variable's step. `move` changes only that variable, by its whole size."""

    f: Function
    w: Array
    move: Array
    stencil: Stencil
    noise: NoiseModel
    curvature_only: bool = False

    # These levels have been run on both sides of w, so a test for a kink needs no new runs.
    central_levels: set[int] = field(default_factory=set)

    def step(self, level: int) -> Array:
        return self.move * 2.0**-level

    def find_best_level(self) -> int:
        """Lengthen the first step if it agrees with twice itself; else shorten it until it does."""
        level = FIRST_LEVEL
        disagreement = self.measure_disagreement(level)
        if disagreement < MAX_DISAGREEMENT:
            return self.lengthen(level)
        # A higher level is a shorter step. The comparison is negated so that a NaN goes on too.
        while level < MAX_LEVEL and not disagreement < MAX_DISAGREEMENT:
            at_half_step = self.measure_disagreement(level + 1)
            # A modest disagreement that no longer falls is noise, which no shorter step removes.
            if disagreement < MAX_PLATEAU and at_half_step > disagreement / MIN_IMPROVEMENT:
                break
            level += 1
            disagreement = at_half_step
        return level

    def lengthen(self, level: int) -> int:
        """Double the step of this level while the derivatives agree, and return the last level.

        The step grows one level at a time, so that no run goes far beyond a step that serves.
        """
        # An output's size is its value, and its change over the variable's whole size.
        per_step = self.stencil.differentiate(self.f, self.w, self.step(level)).first
        output_sizes = np.abs(self.f(self.w)) + np.abs(per_step * 2**level)
        is_noisy = (self.stencil.noise > MAX_EXACT_NOISE * output_sizes).any()
        min_level = MIN_LEVEL_IF_NOISY if is_noisy else MIN_LEVEL_IF_EXACT
        while level > min_level and self.measure_disagreement(level - 1) < MAX_DISAGREEMENT:
            level -= 1
        return level

    def measure_disagreement(self, level: int) -> float:
        """The most that a derivative changes when the step is doubled, in standard deviations."""
        fine = self.stencil.differentiate(self.f, self.w, self.step(level))
        coarse = self.stencil.differentiate(self.f, self.w, self.step(level - 1))
        if not np.isfinite([fine.first, coarse.first]).all():
            return np.inf
        if fine.side == 0:
            self.central_levels.add(level)
        if coarse.side == 0:
            self.central_levels.add(level - 1)

        # Along twice the step, the first derivative is twice as large and the second four times.
        # Row 0 of the gaps is for the first derivatives, and row 1 for the second.
        gaps = np.abs([fine.first - coarse.first / 2, fine.second - coarse.second / 4])

        # A rule, here of order 4, magnifies the noise of its runs by the norm of its weights.
        fine_gains = np.linalg.norm(RULES[4][fine.side].weights, axis=1)
        coarse_gains = np.linalg.norm(RULES[4][coarse.side].weights, axis=1)
        magnitudes = np.abs(self.f(self.w)) + 2 * np.abs(coarse.first) + 2 * np.abs(coarse.second)
        gap_noise = np.hypot(fine_gains, coarse_gains / [2, 4])[:, None] * self.noise(magnitudes)

        deviations = gaps / (gap_noise + TINY)
        if self.curvature_only:
            return float(deviations[1].max())
        return float(deviations.max())

    def find_kink_side(self) -> int:
        """The side, 1 or −1, on which the outputs move more if a slope jumps at w; and else 0.

        A bend is a second difference. It doubles with its step at a kink, and grows fourfold
        elsewhere. Each output is judged at the shortest step at which its bend exceeds the noise.
        """
        at_centre = self.f(self.w)
        is_undecided = np.ones(len(at_centre), dtype=bool)
        # The highest level has the shortest step, and comes first.
        for level in sorted(self.central_levels, reverse=True):
            step = self.step(level)
            up = self.f(self.w + step) - at_centre
            down = self.f(self.w - step) - at_centre
            far_up = self.f(self.w + 2 * step) - at_centre
            far_down = self.f(self.w - 2 * step) - at_centre
            bend = up + down
            noise = self.noise(np.abs(at_centre) + np.abs(far_up) + np.abs(far_down))

            is_clear = is_undecided & (np.abs(bend) > MIN_BEND_OVER_NOISE * noise)
            doubles = np.abs(far_up + far_down - 2 * bend) < DOUBLING_TOLERANCE * np.abs(bend)
            is_sharp = np.abs(bend) > MIN_BEND_OVER_SLOPE * np.abs(up - down)
            has_kink = is_clear & doubles & is_sharp
            if has_kink.any():
                more_above = (np.abs(up) - np.abs(down))[has_kink] / np.abs(bend[has_kink])
                return -1 if more_above.sum() < -SIDE_TOLERANCE else 1
            is_undecided &= ~is_clear
        return 0
