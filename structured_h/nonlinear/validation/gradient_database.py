"""Samples of the cost's gradient, and the local regression on them that `adaptation` uses."""

from dataclasses import dataclass, replace

import numpy as np

from ...core.arrays import Array
from ...core.tolerances import TINY
from ...models.closed_loop import Linear

# These widths of a neighbourhood are tried, in units of the data's spread. The first is so wide
# that all samples weigh alike.
WIDTHS = (100.0, 3.0, 2.0, 1.4, 1.0, 0.7, 0.5, 0.35)

# A narrower neighbourhood must cut the error on left-out scenarios below this share.
MAX_ERROR_RATIO = 0.98

# At most this many samples are predicted to compare the widths.
MAX_TEST_SAMPLES = 300

# Every sample keeps at least this weight, where the nearest one has 1.
MIN_WEIGHT = 1e-6

# In inverting a covariance, singular values below this share of the largest count as 0.
RANK_TOLERANCE = 1e-12


# No sample has this scenario number.
NO_SCENARIO = -1


@dataclass(frozen=True, eq=False)
class GradientDatabase:
    """Exact measurements `y` and the cost's gradients, with a row for each sample.

    The gradients are scaled so that half their squared norm is the loss. `scenario_numbers` says
    which scenario each sample is from, and `noise_covariance` how the plant's sensors will err.
    `width` is that of a regression's neighbourhood, in units of the data's spread.
    """

    y: Array
    gradients: Array
    noise_covariance: Array
    scenario_numbers: np.ndarray
    width: float = WIDTHS[0]

    def regress(self, readings: Array, left_out: int = NO_SCENARIO) -> Linear:
        """Fit the gradient as a linear function of the noisy measurements, near these readings.

        The fit is returned as variables whose distance from their setpoints is the gradient. The
        samples of the scenario with the number `left_out` are not used.

        A Gaussian weight on noisy samples is, in expectation, a wider weight on the exact ones,
        each drawn a little towards the readings, with what is left of the noise as a ridge.
        """
        # Scale each measurement by its standard deviation, noise included.
        centred = self.y - self.y.mean(axis=0)
        variances = np.mean(centred**2, axis=0) + np.diag(self.noise_covariance)
        scale = np.sqrt(variances) + TINY
        noise = self.noise_covariance / scale / scale[:, None]
        offsets = (self.y - readings) / scale

        # Weigh each sample by its distance from the readings, in a metric that the noise widens.
        spread = (centred / scale).T @ (centred / scale) / len(centred) + noise
        neighbourhood = self.width**2 * spread + noise
        metric = np.linalg.pinv(neighbourhood, rcond=RANK_TOLERANCE, hermitian=True)
        squared_distances = np.sum((offsets @ metric) * offsets, axis=1)
        squared_distances[self.scenario_numbers == left_out] = np.inf
        # The nearest sample gets the weight 1, so the weights cannot all underflow to 0.
        weights = np.exp((squared_distances.min() - squared_distances) / 2)
        # The samples that are left out are infinitely far, and keep the weight 0.
        weights[np.isfinite(squared_distances)] += MIN_WEIGHT
        weights /= weights.sum()

        # Draw the samples towards the readings, and solve the weighted normal equations.
        offsets = offsets - offsets @ metric @ noise
        mean_offset = weights @ offsets
        mean_gradient = weights @ self.gradients
        deviations = offsets - mean_offset
        weighted_deviations = deviations.T * weights
        covariance = weighted_deviations @ deviations + noise - noise @ metric @ noise
        cross_covariance = weighted_deviations @ (self.gradients - mean_gradient)
        scaled_H = np.linalg.lstsq(covariance, cross_covariance, rcond=RANK_TOLERANCE)[0].T

        setpoints = scaled_H @ (readings / scale + mean_offset) - mean_gradient
        return Linear(scaled_H / scale, setpoints)

    def choose_width(self, rng: np.random.Generator) -> "GradientDatabase":
        """A copy with the widest neighbourhood whose error is close to the least.

        The error is that of predicting samples from noisy readings, without their own scenarios.
        """
        rows = rng.permutation(len(self.y))[:MAX_TEST_SAMPLES]
        zero_mean = np.zeros(len(self.noise_covariance))
        noise = rng.multivariate_normal(zero_mean, self.noise_covariance, len(rows))
        readings = self.y[rows] + noise

        candidates = [replace(self, width=width) for width in WIDTHS]
        errors = [candidate._cross_validate(rows, readings) for candidate in candidates]
        # The widths descend, so the first that is good enough is the widest.
        widest = next(k for k, error in enumerate(errors) if MAX_ERROR_RATIO * error <= min(errors))
        return candidates[widest]

    def _cross_validate(self, rows: np.ndarray, readings: Array) -> float:
        """The summed squared error in the predicted gradients of the samples in `rows`.

        `readings` has the noisy measurements of those samples. Each gradient is predicted without
        the samples of its own scenario.
        """
        predictions = []
        for y, scenario_number in zip(readings, self.scenario_numbers[rows], strict=True):
            fit = self.regress(y, left_out=scenario_number)
            gradient, _ = fit(y)
            predictions.append(gradient)
        return float(np.sum((np.array(predictions) - self.gradients[rows]) ** 2))
