"""Results as pandas frames."""

from collections.abc import Sequence
from types import ModuleType
from typing import TYPE_CHECKING

from ..core.design import Design
from ..core.errors import StructuredHError
from .summaries import chosen_columns, variables

if TYPE_CHECKING:
    from pandas import DataFrame

LOSSES = ("loss", "lower_bound", "gap", "average_loss", "worst_loss")
COLUMNS = ("n", "rank", "status", "method", *LOSSES, "measurements", "seconds")


def coefficients(result: Design) -> "DataFrame":
    H = None if result.H is None else chosen_columns(result, result.H)
    names = list(result.measurements)
    return _pandas().DataFrame(H, index=variables(result), columns=names, dtype=float)


def ranking(results: Sequence[Design]) -> "DataFrame":
    rows = [[getattr(result, column) for column in COLUMNS] for result in results]
    types = {"n": "Int64", "status": str} | dict.fromkeys(LOSSES, float)
    return _pandas().DataFrame(rows, columns=COLUMNS).astype(types)


def _pandas() -> ModuleType:
    try:
        import pandas
    except ImportError:
        raise StructuredHError("to_pandas needs pandas: pip install pandas") from None
    return pandas
