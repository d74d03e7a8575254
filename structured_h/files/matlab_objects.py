"""Read what MATLAB keeps beside plain arrays: cell arrays, string arrays, tables and models.

`matlab.py` finds these in a file, and the optional package `mat-io` decodes them. A model cannot be
read, so it gives advice on what to save in its place.
"""

import re
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ..core.errors import InputError
from .grid import Grid, tidy_rows

MODEL_CLASSES = (
    "ss", "tf", "zpk", "frd", "idss", "idtf", "idproc", "idpoly", "genss", "uss", "sparss"
)  # fmt: skip
# These classes are read. Each has the MATLAB call that turns it into something plainer.
PLAINER_FORMS = {
    "string": "cellstr({})",
    "categorical": "cellstr({})",
    "cell": "cellstr({})",
    "table": "table2array({})",
    "timetable": "table2array({})",
    "datetime": "posixtime({})",
    "duration": "seconds({})",
}
# These are NumPy's kinds of dtype for text, of fixed and of free length.
TEXT_KINDS = "UT"


@dataclass(frozen=True)
class MatlabObject:
    """An entry that `mat-io` reads when it is called.

    `kind` is the MATLAB class. `check` is called before the file is read, and may refuse it.
    """

    path: Path
    name: str
    kind: str
    check: Callable[[], None] = lambda: None

    def __call__(self) -> Any:
        """A table as a data frame, cells as `convert_cells` gives them, or times or texts."""
        if self.kind in MODEL_CLASSES:
            raise self._error(f"in MATLAB, save its steady-state gain: dcgain({self.name})")
        if self.kind not in PLAINER_FORMS:
            raise self._error("it must be a matrix, a table or names")
        plainer = PLAINER_FORMS[self.kind].format(self.name)
        value = self._load(plainer)
        if is_data_frame(value):
            return value
        value = np.asarray(value)
        if value.dtype.kind in "iu":  # These integers are only the reference to the object.
            raise self._error(f"the file lacks its content, so save it again, or save {plainer}")
        if self.kind == "cell":
            return convert_cells(value, f"{self.path}#{self.name}")
        holds_times = value.dtype.kind in "mM"
        return value if holds_times else _to_texts(value)

    def _load(self, plainer: str) -> Any:
        """The value as `mat-io` gives it.

        `plainer` is the MATLAB call whose result the user is told to save if `mat-io` is missing.
        """
        try:
            from matio import load_from_mat
        except ImportError:
            install = 'pip install "structured-h[matlab]"'
            raise self._error(f"to read it, {install}, or save {plainer} in MATLAB") from None
        self.check()
        variable, *fields = self.name.split(".")
        with warnings.catch_warnings():
            # The warnings are about other objects, and about the display of times.
            warnings.simplefilter("ignore")
            value = load_from_mat(self.path, variable_names=[variable])[variable]
        for field in fields:
            value = value[field].item()
        return value

    def _error(self, advice: str) -> InputError:
        noun = "model" if self.kind in MODEL_CLASSES else "object"
        message = f"{self.name} is a MATLAB {self.kind} {noun}; {advice}"
        return InputError(message, where=str(self.path))


def is_data_frame(value: Any) -> bool:
    """Whether a value is a MATLAB table as `mat-io` gives it. This needs no import of pandas."""
    return hasattr(value, "columns")


def has_row_names(frame: Any) -> bool:
    """Whether a data frame's rows have names, and not just numbers."""
    return frame.index.dtype.kind not in "iu"


def convert_cells(cells: np.ndarray, where: str) -> Any:
    """A cell array as names if it holds only text, and as a grid if it holds numbers too.

    A cell array that holds anything else, such as matrices, is returned as it is. `where` is what
    messages call the array.
    """
    contents = [np.asarray(cell) for cell in cells.flat]
    if all(content.dtype.kind in TEXT_KINDS or not content.size for content in contents):
        return np.array(["".join(_to_texts(content).flat) for content in contents])
    if cells.ndim > 2 or not all(map(_is_one_number_or_text, contents)):
        return cells

    def place(line: int, column: int) -> str:
        return f"{where}{{{line},{column + 1}}}"

    values = iter([content.item() if content.size else "" for content in contents])
    rows = []
    for line, row in enumerate(cells, start=1):
        rows.append((line, [next(values) for _ in row]))
    return Grid(tidy_rows(rows), place)


def _is_one_number_or_text(content: np.ndarray) -> bool:
    return content.size <= 1 and content.dtype.kind in TEXT_KINDS + "iuf"


def convert_table(frame: Any, name: str, where: str) -> Grid:
    """The table `name` as a grid. Names that MATLAB made up, such as Var1 or Gy1, are no labels."""
    header = list(map(str, frame.columns))
    own_name = re.escape(name.rpartition(".")[2])
    made_up_name = re.compile(rf"(Var|{own_name})_?\d+(_\d+)?")
    has_header = not all(map(made_up_name.fullmatch, header))
    rows = [list(map(_unwrap_scalar, row)) for row in frame.to_numpy(object)]
    first_column_number = 1
    if has_row_names(frame):
        header = ["", *header]
        rows = [[str(label), *row] for label, row in zip(frame.index, rows, strict=True)]
        first_column_number = 0  # MATLAB does not count the row names as a column.

    def place(line: int, column: int) -> str:
        return f"{where}({line},{first_column_number + column})"

    lines = list(enumerate(rows, start=1))
    if has_header:
        # The header is line 0, so that the rows keep the numbers that they have in MATLAB.
        lines.insert(0, (0, header))
    return Grid(tidy_rows(lines), place)


def _unwrap_scalar(cell: Any) -> Any:
    if isinstance(cell, np.ndarray | np.generic) and cell.size == 1:
        return cell.item()
    return cell


def _to_texts(array: np.ndarray) -> np.ndarray:
    """The array as one of texts, in which a missing string is an empty one."""
    texts = [text if isinstance(text, str) else "" for text in array.ravel().tolist()]
    return np.array(texts, dtype=str).reshape(array.shape)
