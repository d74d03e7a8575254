"""Results as pandas frames."""

from collections.abc import Sequence

from pandas import DataFrame

from ...core.design import Design
from .summaries import chosen_columns, name_variables

LOSSES = ("loss", "lower_bound", "gap", "average_loss", "worst_loss")
COLUMNS = ("n", "rank", "status", "method", *LOSSES, "measurements", "seconds")


def tabulate_coefficients(result: Design) -> DataFrame:
    """H on the chosen measurements, with a row for each controlled variable."""
    H = None if result.H is None else chosen_columns(result, result.H)
    names = list(result.measurements)
    return DataFrame(H, index=name_variables(result), columns=names, dtype=float)


def tabulate_ranking(results: Sequence[Design]) -> DataFrame:
    """A row for each result. A missing size or loss is a missing number, and not an object."""
    columns = list(COLUMNS)
    if any(result.manual for result in results):
        columns.append("manual")
    rows = [[getattr(result, column) for column in columns] for result in results]
    types = {"n": "Int64", "status": str} | dict.fromkeys(LOSSES, float)
    return DataFrame(rows, columns=columns).astype(types)
