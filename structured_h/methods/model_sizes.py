"""How large a MIQP formulation would be, before it is built."""

from typing import NamedTuple

import numpy as np

from ..core.errors import InputError
from ..core.instance import Instance
from ..running.task import Task

# Beyond either of these, a MIQP takes about a gigabyte. The first is for the model's coefficients,
# and the second for the dense matrix of the QP that is left once the binaries are fixed.
MAX_COEFFICIENTS = 1_500_000
MAX_DENSE_ELEMENTS = 12_000_000

# The default method does without a MIQP beyond these, as one step of it could take a second.
MAX_QUICK_COEFFICIENTS = 200_000
MAX_QUICK_DENSE_ELEMENTS = 1_000_000
# But while it has no design, it tries one whose step takes at most this share of the work.
MAX_SHARE_OF_STEP = 0.1
# A step's work is this times the dense elements to the power 1.5.
WORK_FACTOR = 1e-9


class ModelSize(NamedTuple):
    """About how many numbers a model has, and how many the dense QP on one subset has."""

    coefficients: int
    dense_elements: int

    @property
    def fits_in_memory(self) -> bool:
        return self.coefficients <= MAX_COEFFICIENTS and self.dense_elements <= MAX_DENSE_ELEMENTS

    def suits(self, task: Task, has_design: bool) -> bool:
        """Whether the default method should try a model of this size."""
        has_few_coefficients = self.coefficients <= MAX_QUICK_COEFFICIENTS
        if has_few_coefficients and self.dense_elements <= MAX_QUICK_DENSE_ELEMENTS:
            return True
        if has_design or task.stop or not self.fits_in_memory:
            return False
        return WORK_FACTOR * self.dense_elements**1.5 <= task.share_of_work(MAX_SHARE_OF_STEP)


def estimate_model_size(instance: Instance, n: int | None) -> ModelSize:
    """The size of the formulations of an instance, for n measurements or a free number."""
    plant = instance.plant
    rules = instance.rules
    candidates = instance.selection.candidates
    pattern = instance.pattern & candidates
    element_count = int(pattern.sum())
    # Each row of H has an equation and a variable for each dense column of Y and each input.
    dense_columns = plant.nu + plant.nd + (plant.ny if plant.Wn.ndim > 1 else 0)
    coefficients = element_count * (dense_columns + len(rules.ties))
    coefficients += len(rules.uses) * pattern.size

    chosen_share = 1.0 if n is None else n / max(int(candidates.sum()), 1)
    signed_count = sum(np.count_nonzero(pattern[sign.row] & sign.members) for sign in rules.signs)
    rows = plant.nu * dense_columns + len(rules.ties) + 3 * signed_count
    columns = plant.nu * dense_columns + chosen_share * element_count + signed_count
    if instance.margins:
        # Each output's response to each disturbance and each noise has a variable and two rows.
        output_count = len(instance.margins.margins)
        response_count = output_count * (plant.nd + plant.ny)
        coefficients += 2 * output_count * element_count * (dense_columns - plant.nu + 1)
        rows += 2 * response_count
        columns += response_count
    return ModelSize(coefficients, int(rows * columns))


def check_model_fits(instance: Instance, n: int | None, method: str) -> None:
    """Refuse a MIQP method whose model would not fit in about a gigabyte."""
    if not estimate_model_size(instance, n).fits_in_memory:
        plant = instance.plant
        raise InputError(
            f"the MIQP of {method} for {plant.nu} loops on {plant.ny:,} measurements would need "
            "over 1 GB of memory; use the default method, exact"
        )
