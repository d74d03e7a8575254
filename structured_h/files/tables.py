"""A matrix from any kind of file: `Gy.csv`, `plant.xlsx#Gy`, `plant.mat#G` or `plant.npz#Gy`."""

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

from ..core.errors import InputError, listing, suggestion
from ..core.labels import Labelled
from .archives import Entries, npy, npz, reading
from .delimited import grids
from .grid import Grid, matrix_in, text_of
from .matlab import mat
from .matlab_objects import of_table
from .other_workbooks import ods, xls
from .scripts import script
from .state_space import list_model_objects
from .text import PathLike, read_bytes, read_text
from .workbook import split_range, xlsx

# suffix: what it is called, and what lists its entries. Any other file is read as text.
FORMATS: dict[str, tuple[str, Callable[[Path], Entries]]] = {
    ".xlsx": ("a workbook", xlsx),
    ".xlsm": ("a workbook", xlsx),
    ".xls": ("a workbook", xls),
    ".ods": ("a workbook", ods),
    ".mat": ("a MAT-file", mat),
    ".m": ("a MATLAB script", script),
    ".npz": ("a NumPy archive", npz),
    ".npy": ("a NumPy array", npy),
}
UNREAD = (".xlsb", ".pkl", ".pickle")
NAMING = r"name|label|tag|sensor|meas|input|output|dist"
AMBIGUOUS = (
    "the commas are ambiguous: they may separate two columns, or be decimal commas in one; "
    "add a header line, or write decimal points"
)


def read_table(reference: PathLike, known: Collection[str] = ()) -> Labelled:
    """The one matrix in a file, with its labels. `known` names help to recognise labels."""
    path, entry = split_reference(os.fspath(reference))
    first, *others = Source(Path(path)).readings(entry, known)
    if others:
        raise InputError(AMBIGUOUS, where=path)
    return first


def split_reference(reference: str) -> tuple[str, str]:
    """The file and the entry of `plant.xlsx#Gy`."""
    match = re.fullmatch(r"(.*?\.\w+)\s*#(.*)", reference)
    return (match[1], match[2].strip()) if match else (reference, "")


class Source:
    """An open file of matrices."""

    def __init__(self, path: Path) -> None:
        self.path, suffix = path, path.suffix.lower()
        if suffix in UNREAD:
            message = f"{suffix} files are not read; save it as .xlsx, .csv or .npz"
            raise InputError(message, where=str(path))
        self.kind, lister = FORMATS.get(_true_suffix(path), ("text", _text))
        with reading(path, self.kind):
            self.entries = lister(path)

    def find(self, names: Iterable[str]) -> str | None:
        """The entry with one of the names. Failing that, case, spaces and a struct may differ."""
        for entries, name in product((self._main, self.entries), names):
            if name in entries:
                return name
            alike = [entry for entry in entries if _bare(name) in _spellings(entry)]
            if len(alike) > 1:
                raise self.error(f"{name} is ambiguous: it may be {' or '.join(alike)}")
            if alike:
                return alike[0]
        return None

    def restrict(self, part: str) -> "Source":
        """The file with only one entry, or one struct's fields, or one sheet's names."""
        name = self.find([part]) or part
        restricted = copy(self)
        restricted.entries = {
            entry: read
            for entry, read in self.entries.items()
            if entry == name or entry.startswith((f"{name}.", f"{name}!"))
        }
        if not restricted.entries:
            parts = dict.fromkeys(entry.partition(".")[0] for entry in self.entries)
            raise self.missing(f"nothing is named {part!r}; {suggestion(part, parts)}")
        return restricted

    def choose(self, entry: str, usual: Iterable[str]) -> str:
        """The name of the entry that a reference means, without any range of cells."""
        title = entry if entry in self.entries else split_range(entry)[0]
        if not title and len(self._main) == 1:
            return self._main[0]
        if found := self.find([title] if title else usual):
            return found
        if title:
            raise self.missing(f"nothing is named {title!r}; {suggestion(title, self.entries)}")
        held = listing(self.entries) or "nothing"
        raise self.missing(f"the file holds {held}; say which, as in {self.path.name}#NAME")

    @property
    def _main(self) -> list[str]:
        """The entries but for the names that belong to one sheet, which give way to these."""
        sheets = {entry: entry.rpartition("!")[0] for entry in self.entries}
        return [entry for entry, sheet in sheets.items() if sheet not in self.entries]

    def content(self, entry: str, usual: Iterable[str] = ()) -> Any:
        """An entry as an array, a data frame, a grid, or a list of a text's grids."""
        return self._content(entry, usual)[1]

    def readings(
        self, entry: str, known: Collection[str] = (), usual: Iterable[str] = ()
    ) -> list[Labelled]:
        """An entry as a matrix; twice, if its commas may be separators or decimal marks.

        With no entry given, it is the only one or the one with a `usual` name.
        """
        name, value = self._content(entry, usual)
        if hasattr(value, "columns"):
            value = [of_table(value, name, f"{self.path}#{name}")]
        if isinstance(value, list):
            return [matrix_in(grid, known) for grid in value]
        return [self._matrix(np.asarray(value), name)]

    def names(self, entry: str) -> list[str]:
        """An entry as a list of names. If it is something else, it is empty, with a warning."""
        try:
            with reading(self.path, self.kind):
                names = _names(self.entries[entry](), entry)
            cause = f"{self.path}: {entry} is not one row or column of text"
        except InputError as error:
            names, cause = [], str(error)
        if not names:
            warnings.warn(f"{cause}. Its names are not used", stacklevel=2)
        return names

    def texts(self) -> dict[str, int]:
        """How many texts each entry holds that may be a list of names. Sheets are not searched."""
        found = {}
        for entry, read in self.entries.items() if self.kind != "a workbook" else ():
            if getattr(read, "kind", "string") == "string" and re.search(NAMING, entry, re.I):
                with suppress(InputError), reading(self.path, self.kind):
                    found[entry] = len(_names(read(), entry))
        return found

    def error(self, message: str) -> InputError:
        return InputError(message, where=str(self.path))

    def missing(self, message: str) -> InputError:
        """The error for an entry that is not there, with the cause if the others show one."""
        if any(
            f"{entry[:-5]}.value" in self.entries
            for entry in self.entries
            if entry.endswith(".type")
        ):
            return self.error("this is Octave's HDF5 format, not MATLAB's; use save -v7")
        models = list_model_objects(self.entries)
        if not models and {"A", "B", "C"} <= self.entries.keys():
            models = ["ss(A, B, C, D)"]
        if models and re.match(r"Gyd? |nothing", message):
            message += f". For a model's steady-state gain, save dcgain({models[0]}) in MATLAB"
        return self.error(message)

    def _content(self, entry: str, usual: Iterable[str]) -> tuple[str, Any]:
        cells = "" if entry in self.entries else split_range(entry)[1]
        if cells and self.kind != "a workbook":
            raise self.error("only a workbook has ranges of cells")
        name = self.choose(entry, usual)
        with reading(self.path, self.kind):
            value = self.entries[name](*[cells] if cells else [])
        if isinstance(value, Grid):
            pasted = len(value.rows) == 1 and "[" in (text := text_of(value.rows[0][1][-1]))
            value = grids(text, f"{self.path}#{name}") if pasted else [value]
        return name, value

    def _matrix(self, array: np.ndarray, name: str) -> Labelled:
        if array.dtype.kind not in "iuf":
            held = "complex numbers" if array.dtype.kind == "c" else "text or objects"
            raise self.error(f"{name} holds {held}; it must be a plain matrix of real numbers")
        if array.ndim > 2:
            raise self.error(f"{name} has {array.ndim} dimensions; at most 2 are expected")
        return Labelled(array if array.ndim == 2 else array.reshape(-1, 1))


def _true_suffix(path: Path) -> str:
    """Historians write text as .xls, and a script of one bare matrix is text too."""
    suffix = path.suffix.lower()
    if suffix == ".xls":
        start = read_bytes(path)[:8]
        old = start[:2] == b"\xd0\xcf" or (
            start[:1] == b"\x09" and start[3:4] == b"\0" and start[2] < 32
        )
        return ".xlsx" if start[:2] == b"PK" else suffix if old else ".txt"
    if suffix == ".m" and len(re.findall(r"(?m)^[^%#\n]*?=|;.*=", text := read_text(path))) < 2:
        with suppress(InputError):
            return ".txt" if [matrix_in(grid) for grid in grids(text, "")] else suffix
    return suffix


def _names(value: Any, entry: str) -> list[str]:
    if hasattr(value, "columns"):  # a table, by its row names or its first column
        value = np.array(list(value.iloc[:, 0] if value.index.dtype.kind in "iu" else value.index))
    if not isinstance(value, Grid):
        text = value.dtype.kind in "US"
        return [name.strip() for name in value.astype(str).ravel().tolist()] if text else []
    rows = [[text_of(cell) for cell in cells if cell != ""] for _, cells in value.rows]
    names = [name for row in rows for name in row]
    if not names or len(rows) not in (1, len(names)):
        return []
    heading = _bare(names[0]).rstrip("s") in (_spellings(entry)[1][:-1], "name")
    return names[1:] if heading else names


def _text(path: Path) -> Entries:
    return {path.stem: lambda: grids(read_text(path), str(path))}


def _bare(name: str) -> str:
    return re.sub(r"[\s_']", "", name.casefold())


def _spellings(entry: str) -> tuple[str, str]:
    return _bare(entry), _bare(re.split("[.!]", entry)[-1])
