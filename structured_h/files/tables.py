"""A matrix from any kind of file: `Gy.csv`, `plant.xlsx#Gy`, `plant.mat#G` or `plant.npz#Gy`."""

import os
import re
from collections.abc import Callable, Collection, Iterable
from pathlib import Path

import numpy as np

from ..core.errors import InputError, listing, suggestion
from ..core.labels import Labelled
from .archives import Entries, mat, npy, npz, reading
from .delimited import grids
from .grid import Grid, matrix_in, text_of
from .text import PathLike, read_text
from .workbook import split_range, xlsx

# suffix: what it is called, and what lists its entries. Any other file is read as text.
FORMATS: dict[str, tuple[str, Callable[[Path], Entries]]] = {
    ".xlsx": ("a workbook", xlsx),
    ".xlsm": ("a workbook", xlsx),
    ".mat": ("a MAT-file", mat),
    ".npz": ("a NumPy archive", npz),
    ".npy": ("a NumPy array", npy),
}
UNREAD = (".xls", ".xlsb", ".ods", ".pkl", ".pickle")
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
        self.kind, lister = FORMATS.get(suffix, ("text", _text))
        with reading(path, self.kind):
            self.entries = lister(path)

    def find(self, names: Iterable[str]) -> str | None:
        """The entry with one of the names. Failing that, case, spaces and a struct may differ."""
        for name in names:
            if name in self.entries:
                return name
            alike = [entry for entry in self.entries if _bare(name) in _spellings(entry)]
            if len(alike) > 1:
                raise self.error(f"{name} is ambiguous: it may be {' or '.join(alike)}")
            if alike:
                return alike[0]
        return None

    def readings(
        self, entry: str, known: Collection[str] = (), usual: Iterable[str] = ()
    ) -> list[Labelled]:
        """An entry as a matrix; twice, if its commas may be separators or decimal marks.

        With no entry given, it is the only one or the one with a `usual` name.
        """
        title, cells = (entry, "") if entry in self.entries else split_range(entry)
        if cells and self.kind != "a workbook":
            raise self.error("only a workbook has ranges of cells")
        name = self._choose(title, usual)
        with reading(self.path, self.kind):
            value = self.entries[name](*[cells] if cells else [])
        if isinstance(value, Grid):
            pasted = len(value.rows) == 1 and "[" in (text := text_of(value.rows[0][1][-1]))
            value = grids(text, f"{self.path}#{name}") if pasted else [value]
        if isinstance(value, list):
            return [matrix_in(grid, known) for grid in value]
        return [self._matrix(np.asarray(value), name)]

    def names(self, entry: str) -> list[str]:
        """An entry as a list of names, or an empty list if it is something else."""
        with reading(self.path, self.kind):
            value = self.entries[entry]()
        if not isinstance(value, Grid):
            text = value.dtype.kind in "US"
            return [name.strip() for name in value.astype(str).ravel().tolist()] if text else []
        rows = [[text_of(cell) for cell in cells if cell != ""] for _, cells in value.rows]
        names = [name for row in rows for name in row]
        if len(rows) not in (1, len(names)):
            return []
        return names[1:] if _bare(names[0]).rstrip("s") in (_bare(entry)[:-1], "name") else names

    def error(self, message: str) -> InputError:
        return InputError(message, where=str(self.path))

    def _choose(self, title: str, usual: Iterable[str]) -> str:
        if not title and len(self.entries) == 1:
            return next(iter(self.entries))
        if found := self.find([title] if title else usual):
            return found
        if title:
            raise self.error(f"nothing is named {title!r}; {suggestion(title, self.entries)}")
        held = listing(self.entries) or "nothing"
        raise self.error(f"the file holds {held}; say which, as in {self.path.name}#NAME")

    def _matrix(self, array: np.ndarray, name: str) -> Labelled:
        if array.dtype.kind not in "iuf":
            held = "complex numbers" if array.dtype.kind == "c" else "text or objects"
            raise self.error(f"{name} holds {held}; it must be a plain matrix of real numbers")
        if array.ndim > 2:
            raise self.error(f"{name} has {array.ndim} dimensions; at most 2 are expected")
        return Labelled(array if array.ndim == 2 else array.reshape(-1, 1))


def _text(path: Path) -> Entries:
    return {path.stem: lambda: grids(read_text(path), str(path))}


def _bare(name: str) -> str:
    return re.sub(r"[\s_]", "", name.casefold())


def _spellings(entry: str) -> tuple[str, str]:
    return _bare(entry), _bare(entry.rpartition(".")[2])
