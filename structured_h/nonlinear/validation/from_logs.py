"""Disturbances from a table of cases or from a plant's log, for scenarios and recorded losses."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ...core.arrays import Array
from ...data.logs.purpose import Purpose
from ...data.logs.screening import Screening, screen_for_purpose
from ...models.process import Process
from ...models.steady.intervals import check_inside

# The column of probabilities may have either of these names.
WEIGHT_COLUMNS = ("probability", "weight")


class DisturbanceTable(NamedTuple):
    """A row of disturbances `d` and a weight for each case, and the table that they are from."""

    d: Array
    weights: Array
    screening: Screening


def read_disturbances(model: Process, source: Any, needed: Sequence[str] = ()) -> DisturbanceTable:
    """Read each row's disturbances and weight. A disturbance with no column is nominal.

    `needed` names further columns that the table must have, such as the cost.
    """
    names = tuple(model.disturbances)
    optional = (*names, *WEIGHT_COLUMNS)
    purpose = Purpose(needed=needed, disturbance_names=optional, default_names=names, planned=True)
    table = screen_for_purpose(source, purpose)

    d = np.tile(model.guess.d, (len(table.values), 1))
    if table.account.periods:
        # Each row is a steady period, which weighs as much as it lasts.
        weights = np.array([period.rows for period in table.account.periods], float)
    else:
        weights = np.ones(len(d))
    for name, column in zip(table.names, table.values.T, strict=True):
        if name in names:
            d[:, names.index(name)] = column
        elif name in WEIGHT_COLUMNS:
            weights = column

    for row in d:
        values = dict(zip(names, row.tolist(), strict=True))
        check_inside(values, model.bounds, where=table.account.where)
    if (weights < 0).any() or not weights.any():
        raise table.error("probabilities cannot be negative, or all be 0")
    return DisturbanceTable(d, weights, table)
