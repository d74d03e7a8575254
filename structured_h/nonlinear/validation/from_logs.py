"""Disturbances from a table of cases or from a plant's log."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ...core.arrays import Array
from ...data.logs.choices import Purpose
from ...data.logs.screening import Screening, screened
from ...models.process import Process
from ...models.steady.intervals import check_inside

WEIGHT = ("probability", "weight")  # what the column of probabilities may be called


def disturbances_in(
    model: Process, source: Any, needed: Sequence[str] = ()
) -> tuple[Array, Array, Screening]:
    """Each row's disturbances and weight. A steady period weighs as much as it lasts."""
    names = tuple(model.disturbances)
    purpose = Purpose(needed=needed, optional=(*names, *WEIGHT), unnamed=names, planned=True)
    table = screened(source, purpose)
    d = np.tile(model.guess.d, (len(table.values), 1))
    weights = np.array([period.rows for period in table.account.periods] or [1] * len(d), float)
    for name, column in zip(table.names, table.values.T, strict=True):
        if name in names:
            d[:, names.index(name)] = column
        elif name in WEIGHT:
            weights = column
    for row in d:
        values = dict(zip(names, row.tolist(), strict=True))
        check_inside(values, model.bounds, where=table.account.where)
    if (weights < 0).any() or not weights.any():
        raise table.error("probabilities cannot be negative, or all be 0")
    return d, weights, table
