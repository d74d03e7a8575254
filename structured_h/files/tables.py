"""Read a matrix from any kind of file: `Gy.csv`, `plant.xlsx#Gy`, `plant.mat#G` or `plant.npz#Gy`.

Such a text is a reference, and the part after the # names an entry of the file. `FORMATS` says
which module lists the entries of each kind of file.
"""

import os
import re
import warnings
from collections.abc import Callable, Collection, Iterable
from contextlib import suppress
from copy import copy
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np

from ..core.errors import InputError, join_names, suggest_name
from ..core.labels import Labelled
from .archives import Entries, explain_read_errors, open_npy, open_npz
from .delimited import split_into_grids
from .grid import Grid, find_matrix, format_grid_cell
from .matlab import open_mat
from .matlab_objects import convert_table, has_row_names, is_data_frame
from .ods import open_ods
from .scripts import open_script
from .state_space import list_model_objects
from .text import PathLike, read_bytes, read_text
from .workbook import open_xlsx, split_range
from .xls import open_xls

WORKBOOK = "a workbook"
# Each suffix has what messages call such a file, and the function that lists its entries. Any
# other file is read as text.
FORMATS: dict[str, tuple[str, Callable[[Path], Entries]]] = {
    ".xlsx": (WORKBOOK, open_xlsx),
    ".xlsm": (WORKBOOK, open_xlsx),
    ".xls": (WORKBOOK, open_xls),
    ".ods": (WORKBOOK, open_ods),
    ".mat": ("a MAT-file", open_mat),
    ".m": ("a MATLAB script", open_script),
    ".npz": ("a NumPy archive", open_npz),
    ".npy": ("a NumPy array", open_npy),
}
# Files with these suffixes are refused, with advice on what to save instead.
REFUSED_SUFFIXES = (".xlsb", ".pkl", ".pickle")
# An entry with one of these words in its name may be a list of names.
NAME_LIST_WORDS = re.compile(r"name|label|tag|sensor|meas|input|output|dist", re.IGNORECASE)
# Messages have these words for NumPy's kinds of array that are no real numbers.
OTHER_CONTENTS = {"c": "complex numbers", "b": "truth values", "M": "dates", "m": "durations"}
# NumPy fills in this number for a masked value, and scipy saves it in a MAT-file.
MASKED_FILL_VALUE = 1e20
# This matches an assignment in a script: an equals sign outside a comment, or after a quote.
ASSIGNMENT = re.compile(r"(?m)^[^%#\n]*=|^[^%#\n]*['\"].*=")
# MATLAB displays a matrix beneath a line such as `G =`, which is no assignment.
DISPLAY_HEADING = re.compile(r"\A\s*\w+ =[ \t]*\n(?=[-+.*\deE\s]*\Z)")
# This matches the index in `runs(2).G` or `runs{2}.G`.
INDEXED_STRUCT = re.compile(r"\d[)}]\.")
AMBIGUOUS_COMMAS = (
    "the commas are ambiguous: they may separate two columns, or be decimal commas in one; "
    "add a header line, or write decimal points"
)


def read_table(reference: PathLike, known: Collection[str] = ()) -> Labelled:
    """The one matrix in a file, with its labels. `known` names help to recognise labels."""
    path, entry = split_reference(os.fspath(reference))
    readings = Source(Path(path)).read_matrices(entry, known)
    if len(readings) > 1:
        raise InputError(AMBIGUOUS_COMMAS, where=path)
    return readings[0]


def split_reference(reference: str) -> tuple[str, str]:
    """The file and the entry of `plant.xlsx#Gy`. The entry is "" if there is none."""
    match = re.fullmatch(r"(.*?\.\w+)\s*#(.*)", reference)
    if not match:
        return reference, ""
    return match[1], match[2].strip()


class Source:
    """An open file of matrices. `kind` is what messages call its format."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.part = ""
        suffix = path.suffix.lower()
        if suffix in REFUSED_SUFFIXES:
            message = f"{suffix} files are not read; save it as .xlsx, .csv or .npz"
            raise InputError(message, where=str(path))
        self.kind, list_entries = FORMATS.get(_detect_true_suffix(path), ("text", _open_text))
        with explain_read_errors(path, self.kind):
            self.entries = list_entries(path)

    def find(self, names: Iterable[str]) -> str | None:
        """The entry with the first of the names that the file has, or None.

        If no entry has a name exactly, one may differ in case and spaces, or be a struct's field.
        """
        for entries, name in product((self._main_entries, self.entries), names):
            if name in entries:
                return name
            simple_name = _simplify(name)
            alike = [entry for entry in entries if self._may_mean(simple_name, entry)]
            if len(alike) > 1:
                raise self.error(f"{name} is ambiguous: it may be {' or '.join(alike)}")
            if alike:
                return alike[0]
        return None

    def _may_mean(self, simple_name: str, entry: str) -> bool:
        """Whether a name fits an entry. A field of one struct among several needs its full name."""
        full_name, own_name = _list_spellings(entry)
        # A cell array's only struct is listed without its index.
        if full_name in (simple_name, simple_name.replace("{1}.", ".")):
            return True
        is_indexed = self.kind != WORKBOOK and INDEXED_STRUCT.search(entry.removeprefix(self.part))
        return simple_name == own_name and not is_indexed

    def restrict(self, part: str) -> "Source":
        """A copy with only `part`: an entry, a struct's fields, or a sheet and its named ranges."""
        name = self.find([part]) or part
        restricted = copy(self)
        restricted.part = name
        restricted.entries = {
            entry: read
            for entry, read in self.entries.items()
            if entry == name or entry.startswith((f"{name}.", f"{name}!"))
        }
        if not restricted.entries:
            parts = dict.fromkeys(entry.partition(".")[0] for entry in self.entries)
            raise self.explain_missing(f"nothing is named {part!r}; {suggest_name(part, parts)}")
        return restricted

    def choose(self, entry: str, usual_names: Iterable[str]) -> str:
        """The name of the entry that a reference means, without any range of cells.

        A reference that names none means the only entry, or the one with one of `usual_names`.
        """
        # An entry's exact name wins, even if it reads like a range of cells.
        title = entry if entry in self.entries else split_range(entry)[0]
        if title:
            if name := self.find([title]):
                return name
            # A script's only variable also goes by the name of the file.
            if self.path.name.lower() == f"{title}.m".lower() and len(self.entries) == 1:
                return self._main_entries[0]
            hint = suggest_name(title, self.entries)
            raise self.explain_missing(f"nothing is named {title!r}; {hint}")
        if len(self._main_entries) == 1:
            return self._main_entries[0]
        if name := self.find(usual_names):
            return name
        contents = join_names(self.entries) or "nothing"
        advice = f"say which, as in {self.path.name}#NAME"
        raise self.explain_missing(f"the file holds {contents}; {advice}")

    @property
    def _main_entries(self) -> list[str]:
        """All entries but the names that belong to one sheet. `find` looks at these first."""
        return [entry for entry in self.entries if entry.rpartition("!")[0] not in self.entries]

    def read_content(self, entry: str, usual_names: Iterable[str] = ()) -> Any:
        """An entry as an array, a data frame, or a list of grids."""
        _, value = self._read_entry(entry, usual_names)
        return value

    def read_matrices(
        self, entry: str, known_names: Collection[str] = (), usual_names: Iterable[str] = ()
    ) -> list[Labelled]:
        """An entry as one matrix, or as two if its commas may be separators or decimal marks.

        `known_names` help to recognise labels. If `entry` is "" and the file has several entries,
        the one with one of `usual_names` is read.
        """
        name, value = self._read_entry(entry, usual_names)
        if is_data_frame(value):
            value = [convert_table(value, name, f"{self.path}#{name}")]
        if isinstance(value, list):
            return [find_matrix(grid, known_names) for grid in value]
        return [self._to_matrix(np.asarray(value), name)]

    def read_name_list(self, entry: str) -> list[str]:
        """An entry as a list of names. Any other content gives an empty list and a warning."""
        try:
            with explain_read_errors(self.path, self.kind):
                names = _to_names(self.entries[entry](), entry)
            cause = f"{self.path}: {entry} is not one row or column of text"
        except InputError as error:
            names = []
            cause = str(error)
        if not names:
            warnings.warn(f"{cause}. Its names are not used", stacklevel=2)
        return names

    def count_possible_names(self) -> dict[str, int]:
        """The count of texts in each entry that may be a list of names. A workbook gives none."""
        if self.kind == WORKBOOK:
            return {}
        counts = {}
        for entry, read in self.entries.items():
            # Only MATLAB's objects have a kind. Of those, only string arrays are tried.
            may_be_text = getattr(read, "kind", "string") == "string"
            if may_be_text and NAME_LIST_WORDS.search(entry):
                with suppress(InputError), explain_read_errors(self.path, self.kind):
                    counts[entry] = len(_to_names(read(), entry))
        return counts

    def error(self, message: str) -> InputError:
        return InputError(message, where=str(self.path))

    def explain_missing(self, message: str) -> InputError:
        """The error for a missing entry, with the cause if the file's other entries show one."""
        # In HDF5, Octave stores each variable as a group with a type and a value.
        for entry in self.entries:
            if entry.endswith(".type") and entry.removesuffix("type") + "value" in self.entries:
                return self.error("this is Octave's HDF5 format, not MATLAB's; use save -v7")
        models = list_model_objects(self.entries)
        if not models and {"A", "B", "C"} <= self.entries.keys():
            models = ["ss(A, B, C, D)"]
        may_be_about_gain = message.startswith(("Gy ", "Gyd ", "nothing"))
        if models and may_be_about_gain:
            message += f". For a model's steady-state gain, save dcgain({models[0]}) in MATLAB"
        return self.error(message)

    def _read_entry(self, entry: str, usual_names: Iterable[str]) -> tuple[str, Any]:
        """The name of the entry that is meant, and its value as `read_content` describes it."""
        cells = "" if entry in self.entries else split_range(entry)[1]
        if cells and self.kind != WORKBOOK:
            raise self.error("only a workbook has ranges of cells")
        name = self.choose(entry, usual_names)
        read = self.entries[name]
        with explain_read_errors(self.path, self.kind):
            value = read(cells) if cells else read()
        if not isinstance(value, Grid):
            return name, value

        # A whole matrix in MATLAB's brackets may be pasted into one cell.
        if len(value.rows) == 1:
            _, only_row = value.rows[0]
            last_cell = format_grid_cell(only_row[-1])
            if "[" in last_cell:
                return name, split_into_grids(last_cell, f"{self.path}#{name}")
        return name, [value]

    def _to_matrix(self, array: np.ndarray, name: str) -> Labelled:
        """A real array as a matrix without labels. A vector becomes a column."""
        if array.dtype.kind not in "iuf":
            fields = [
                entry for entry in self.entries if entry.startswith((f"{name}(", f"{name}{{"))
            ]
            if fields:
                raise self.error(f"{name} holds structs; name a field, such as {fields[0]}")
            contents = OTHER_CONTENTS.get(array.dtype.kind, "text or objects")
            raise self.error(f"{name} holds {contents}; it must be a plain matrix of real numbers")
        if array.ndim > 2:
            raise self.error(f"{name} has {array.ndim} dimensions; at most 2 are expected")
        if _is_packed_system(array):
            raise self.error(
                f"{name} is a packed system matrix, as from pck or ltisys; in MATLAB, save the "
                f"results of [A, B, C, D] = unpck({name}), or the steady-state gain D - C*(A\\B)"
            )
        matrix = array if array.ndim == 2 else array.reshape(-1, 1)
        if matrix.dtype == float and (matrix == MASKED_FILL_VALUE).any():
            row, column = np.argwhere(matrix == MASKED_FILL_VALUE)[0] + 1
            message = f"{name} has 1e20 at row {row}, column {column}, as a masked value is saved"
            warnings.warn(f"{self.path}: {message}; it is used as a number", stacklevel=2)
        return Labelled(matrix)


def _is_packed_system(array: np.ndarray) -> bool:
    """Whether a matrix is [A B; C D] with a border: the count of states, zeros, and -Inf last."""
    if array.ndim < 2 or min(array.shape) < 2:
        return False
    return bool(array[-1, -1] == -np.inf and not array[-1, :-1].any() and array[0, -1] >= 0)


def _detect_true_suffix(path: Path) -> str:
    """The suffix that fits a file's content.

    Historians write text or a newer workbook as .xls, and a script with no `=` is text too.
    """
    suffix = path.suffix.lower()
    if suffix == ".xls":
        start = read_bytes(path)[:8]
        if start.startswith(b"PK"):  # This is the signature of a zip file.
            return ".xlsx"
        if not _is_old_excel(start):
            return ".txt"
    if suffix == ".m":
        text = read_text(path)
        if DISPLAY_HEADING.match(text) or not ASSIGNMENT.search(text):
            return ".txt"
    return suffix


def _is_old_excel(start: bytes) -> bool:
    """Whether a file's first bytes are those of Excel's old format.

    Such a file is a compound document, or starts with the first record of a bare sheet.
    """
    if start.startswith(b"\xd0\xcf"):
        return True
    # The record's code starts with 9, and its length is small and takes the next two bytes.
    return start.startswith(b"\x09") and start[3:4] == b"\0" and start[2] < 32


def _to_names(value: Any, entry: str) -> list[str]:
    """The names in an entry's value, or none if it is not a list of texts."""
    if isinstance(value, Grid):
        return _find_names_in_grid(value, entry)
    if is_data_frame(value):
        column = value.index if has_row_names(value) else value.iloc[:, 0]
        value = np.array(list(column))
    if value.dtype.kind not in "US":
        return []
    return [name.strip() for name in value.astype(str).ravel().tolist()]


def _find_names_in_grid(grid: Grid, entry: str) -> list[str]:
    """The cells of a grid that is one row or one column, without any heading."""
    names = []
    for _, cells in grid.rows:
        names += [format_grid_cell(cell) for cell in cells if cell != ""]
    # One row holds all the names, or else each row holds one.
    if not names or len(grid.rows) not in (1, len(names)):
        return []

    # The heading of the sheet `inputs` may be "Input", "Inputs", "Name" or "Names".
    _, own_name = _list_spellings(entry)
    # `own_name[:-1]` is the entry's name without its plural s.
    has_heading = _simplify(names[0]).rstrip("s") in (own_name[:-1], "name")
    return names[1:] if has_heading else names


def _open_text(path: Path) -> Entries:
    return {path.stem: lambda: split_into_grids(read_text(path), str(path))}


def _simplify(name: str) -> str:
    """A name in lower case, without spaces, underscores and apostrophes."""
    return re.sub(r"[\s_']", "", name.casefold())


def _list_spellings(entry: str) -> tuple[str, str]:
    """An entry's simplified name, with and without the struct or the sheet that it belongs to."""
    return _simplify(entry), _simplify(re.split("[.!]", entry)[-1])
