"""What MATLAB keeps beside plain arrays: cell arrays, string arrays, tables and models."""

import re
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ..core.errors import InputError
from .grid import Grid, tidy

MODELS = ("ss", "tf", "zpk", "frd", "idss", "idtf", "idproc", "idpoly", "genss", "uss", "sparss")
PLAIN = {  # the classes that are read, each with how to save it as something plainer
    "string": "cellstr({})",
    "categorical": "cellstr({})",
    "cell": "cellstr({})",
    "table": "table2array({})",
    "timetable": "table2array({})",
    "datetime": "posixtime({})",
    "duration": "seconds({})",
}


@dataclass(frozen=True)
class MatlabObject:
    """An entry that `mat-io` reads when it is called. `check` first vouches for the file."""

    path: Path
    name: str
    kind: str
    check: Callable[[], None] = lambda: None

    def __call__(self) -> Any:
        if self.kind in MODELS:
            raise self._error(f"in MATLAB, save its steady-state gain: dcgain({self.name})")
        if self.kind not in PLAIN:
            raise self._error("it must be a matrix, a table or names")
        plain = PLAIN[self.kind].format(self.name)
        try:
            from matio import load_from_mat
        except ImportError:
            extra = 'pip install "structured-h[matlab]"'
            raise self._error(f"to read it, {extra}, or save {plain} in MATLAB") from None
        self.check()
        variable, *fields = self.name.split(".")
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about other objects, and the display of times
            value = load_from_mat(self.path, variable_names=[variable])[variable]
        for field in fields:
            value = value[field].item()
        if hasattr(value, "columns"):
            return value
        value = np.asarray(value)
        if value.dtype.kind in "iu":  # only the reference to it
            raise self._error(f"the file lacks its content, so save it again, or save {plain}")
        if self.kind == "cell":
            return of_cells(value, f"{self.path}#{self.name}")
        return value if value.dtype.kind in "mM" else _texts(value)

    def _error(self, advice: str) -> InputError:
        kind = f"{self.kind} model" if self.kind in MODELS else f"{self.kind} object"
        return InputError(f"{self.name} is a MATLAB {kind}; {advice}", where=str(self.path))


def of_cells(cells: np.ndarray, where: str) -> Any:
    """A cell array as names if it holds only text, and as a grid if it holds numbers too."""
    items = [np.asarray(cell) for cell in cells.flat]
    if all(item.dtype.kind in "UT" or not item.size for item in items):
        return np.array(["".join(_texts(item).flat) for item in items])
    if cells.ndim > 2 or any(item.size > 1 or item.dtype.kind not in "UTiuf" for item in items):
        return cells
    values = iter([item.item() if item.size else "" for item in items])
    rows = [[next(values) for _ in row] for row in cells]
    return Grid(tidy(enumerate(rows, start=1)), lambda i, j: f"{where}{{{i},{j + 1}}}")


def of_table(frame: Any, name: str, where: str) -> Grid:
    """A table as a grid. Names that MATLAB made up, such as Var1 and Gy1, are no labels."""
    header = list(map(str, frame.columns))
    rows = [[_content(cell) for cell in row] for row in frame.to_numpy(object)]
    made_up = re.compile(rf"(Var|{re.escape(name.rpartition('.')[2])})_?\d+(_\d+)?")
    labelled = frame.index.dtype.kind not in "iu"
    if labelled:
        rows = [[str(label), *row] for label, row in zip(frame.index, rows, strict=True)]
    top = [] if all(map(made_up.fullmatch, header)) else [(0, [""] * labelled + header)]
    lines = tidy([*top, *enumerate(rows, start=1)])
    return Grid(lines, lambda i, j: f"{where}({i},{j + 1 - labelled})")


def _content(cell: Any) -> Any:
    return cell.item() if isinstance(cell, np.ndarray | np.generic) and cell.size == 1 else cell


def _texts(array: np.ndarray) -> np.ndarray:
    """A missing string becomes an empty one."""
    texts = [text if isinstance(text, str) else "" for text in array.ravel().tolist()]
    return np.array(texts, dtype=str).reshape(array.shape)
