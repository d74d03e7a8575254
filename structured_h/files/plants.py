"""The one reader of a plant's keys, for a problem, an operating point and `dynamics`.

A plant is in a file of matrices with the usual names, or in a map of a problem file. Each matrix
of such a map is typed in, or names a file. What is read here is checked by `Problem`.
"""

import re
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from ..core import dynamics
from ..core.errors import InputError, Key, join_names
from ..core.labels import AXES, NAMED_KINDS, Labelled
from ..core.names import expand_names
from ..core.operating_points import NAMES
from .commas import Readings, choose_readings
from .delimited import split_into_grids
from .document import Document, read_document
from .grid import find_matrix
from .nested import read_nested_tables
from .numerals import is_numeral
from .state_space import (
    ModelEntry,
    compute_gain,
    list_model_objects,
    read_Ts_and_E,
    warn_if_time_is_assumed,
)
from .tables import AMBIGUOUS_COMMAS, FORMATS, REFUSED_SUFFIXES, Source, split_reference

# These keys are looked for in a file of matrices.
PLANT = ("Gy", "Gyd", "F", "Juu", "Jud", "Wd", "Wn", "nominal")
# A file may have these names in place of the keys.
OTHER_NAMES = {"Gy": ("G",), "Gyd": ("Gd", "Gdy"), "Wn": ("Wny", "We")}
# A file's name ends in a suffix and any `#entry`. A matrix in brackets with a comment is none.
FILE_NAME = re.compile(r"([^\n\[]*|(?!.*\]\W*[%#]).*\].*)\.[A-Za-z]\w*\s*(#.*)?")
# These keys of `dynamics` may be typed as MATLAB's matrices, or name a file.
MODEL_KEYS = (*dynamics.MATRICES, "E", "Ts")


def open_plant(path: Path, part: str = "") -> "MatrixFile | Document":
    """A file that holds a plant. `part` names the one struct or entry that is to be read."""
    suffix = path.suffix.lower()
    if suffix in (".csv", ".tsv"):
        message = f"this holds one matrix; name it in a problem file, as in `Gy: {path.name}`"
        raise InputError(message, where=str(path))
    if suffix in (*FORMATS, *REFUSED_SUFFIXES):
        return MatrixFile(Source(path), part)
    if part:
        raise InputError(f"a problem file is read whole; leave out #{part}", where=str(path))
    return read_document(path)


def resolve_reference(document: Document, reference: str) -> tuple[Path, str]:
    """The file and the entry that a problem file names."""
    name, entry = split_reference(reference)
    path = document.path.parent / name.replace("\\", "/")
    return path, entry


def list_usual_names(key: str) -> tuple[str, ...]:
    return key, *OTHER_NAMES.get(key, ())


class MatrixFile:
    """The plant in a workbook, a MAT-file, a script or a NumPy archive."""

    def __init__(self, source: Source, part: str = "") -> None:
        self.path = source.path
        self.whole_file = source
        self.source = source.restrict(part) if part else source

    def find_entries(self) -> dict[str, str]:
        """The sheet or variable for each key that the file has."""
        entries = {}
        for key in PLANT:
            entry = self.source.find(list_usual_names(key))
            if entry:
                entries[key] = entry

        # A problem takes either F or the pair Gyd and Jud, but a workspace often holds all three.
        # The pair is used if it is complete. Otherwise F is, and half a pair is dropped.
        if "Gyd" in entries and "Jud" in entries:
            entries.pop("F", None)
        elif "F" in entries:
            entries.pop("Gyd", None)
            entries.pop("Jud", None)
        return entries

    def read_plant(self, parent_keys: Mapping[str, Any]) -> dict[str, Any]:
        """The plant's keys. For an operating point, `parent_keys` are those of its problem."""
        keys: dict[str, Any] = {}
        for kind in NAMES:
            entry = self.source.find([kind])
            names = self.source.read_name_list(entry) if entry else []
            if names:
                keys[kind] = names
        known_names = _list_names(parent_keys) + _list_names(keys)
        readings = {}
        for key, entry in self.find_entries().items():
            self._warn_of_unused_synonym(key, entry)
            readings[key] = self.source.read_matrices(entry, known_names)
        keys |= choose_readings(readings, {**parent_keys, **keys})
        if "Gy" not in keys and self.holds_model():
            keys["dynamics"] = self.read_model()
            warn_if_time_is_assumed(keys["dynamics"], "the model", self.path)
        return keys

    def holds_model(self) -> bool:
        """Whether the file has a state-space model. Variables a, b and c in lower case are none."""
        own_names = {re.split("[.!]", entry)[-1] for entry in self.source.entries}
        return own_names >= {"A", "B", "C"} or bool(self._list_models())

    def read_model(self) -> dict[str, Any]:
        """The file's state-space model, as the keys of `dynamics`."""
        entries = {name: self.source.find([name]) for name in dynamics.MATRICES}
        if not (entries["A"] and entries["B"] and entries["C"]):
            return self._read_sole_model(missing=[name for name in "ABC" if not entries[name]])
        keys = {}
        for name, entry in entries.items():
            if entry:
                keys[name] = _take_values(self.source.read_matrices(entry), name, str(self.path))
        return keys | read_Ts_and_E(self.whole_file.entries, self.path, entries["A"], keys["A"])

    def read_matrix(self, key: str, entry: str, known_names: list[str]) -> list[Labelled]:
        """The readings of one key's matrix. `entry` is "" if the reference names only the file."""
        usual_names = list_usual_names(key)
        is_missing_gain = key in ("Gy", "Gyd") and not entry and not self.source.find(usual_names)
        if is_missing_gain and self.holds_model():
            # A file that has a model in place of a gain gives the model's steady-state gain.
            model = self.read_model()
            B_name = "B" if key == "Gy" else "Bd"
            D_name = "D" if key == "Gy" else "Dd"
            if B_name in model:
                # `compute_gain` gives the gain through B and D, so for Gyd they are Bd and Dd.
                keys = {name: value for name, value in model.items() if name not in ("Bd", "Dd")}
                keys |= {"B": model[B_name], "D": model.get(D_name, 0)}
                return [Labelled(compute_gain(keys, "the model", self.path))]
        return self.source.read_matrices(entry, known_names, usual_names)

    def _list_models(self) -> list[ModelEntry]:
        return [read for read in self.source.entries.values() if isinstance(read, ModelEntry)]

    def _read_sole_model(self, missing: list[str]) -> dict[str, Any]:
        """The keys of the file's only whole model, such as a struct or a script's `ss`.

        `missing` are those of A, B and C that the file lacks, for the error if it has no model
        either.
        """
        models = self._list_models()
        if len(models) == 1:
            return models[0].read_keys()
        if models:
            names = join_names(model.name for model in models)
            raise self.source.error(
                f"the models are {names}; say which, as in {self.path.name}#NAME"
            )
        contents = join_names(self.source.entries) or "its contents"
        message = f"{missing[0]} is missing: nothing has that name among {contents}"
        objects = list_model_objects(self.source.entries)
        if objects:
            message += f". In MATLAB, save the results of [A, B, C, D, Ts] = ssdata({objects[0]})"
        raise self.source.error(message)

    def _warn_of_unused_synonym(self, key: str, entry: str) -> None:
        for name in list_usual_names(key):
            if name in self.source.entries and name != entry:
                warnings.warn(f"{self.path}: {entry} is used, and not {name}", stacklevel=2)
                return


class DocumentReader:
    """Reads the plants in a problem file. A file that it names is opened only once.

    `named_by` are the problem files that led to this one, which it must not name in turn.
    """

    def __init__(self, document: Document, named_by: tuple[Path, ...] = ()) -> None:
        self.document = document
        self.chain = (*named_by, document.path.resolve())
        self.opened: dict[Path, MatrixFile] = {}

    def read_plant(
        self, raw: Mapping[str, Any], location: Key, parent_keys: Mapping[str, Any]
    ) -> dict[str, Any]:
        """The keys of the map at a place in the file, with its matrices and `dynamics` read.

        `raw` is the map as it was parsed, and `location` is its key. If the map is an operating
        point, `parent_keys` are the keys of its problem.
        """
        keys = dict(raw)
        if "dynamics" in keys:
            keys["dynamics"] = self.read_model(keys["dynamics"], (*location, "dynamics"))
        known_names = _list_names(parent_keys) + _list_names(raw)
        readings: Readings = {}
        for key in AXES:
            tables = self._read_matrix(raw.get(key), (*location, key), known_names)
            if tables:
                readings[key] = tables
        parent_names = {kind: parent_keys[kind] for kind in NAMED_KINDS if kind in parent_keys}
        with _prefix_error_key(location):
            readings |= read_nested_tables(parent_names | dict(raw), readings)
            return keys | choose_readings(readings, {**parent_keys, **raw})

    def read_model(self, raw: Any, location: Key) -> Any:
        """The value of `dynamics`, with its matrices read. It may name one file with them all."""
        if isinstance(raw, str):
            with _blame_key(location):
                return self._read_model_file(raw)
        if not isinstance(raw, dict):
            return raw
        keys = dict(raw)
        for name in MODEL_KEYS:
            tables = self._read_matrix(raw.get(name), (*location, name), [])
            if tables:
                with _prefix_error_key(location):
                    keys[name] = _take_values(tables, name)

        # The file that A comes from may say that it is discrete in time.
        if is_reference(raw.get("A")) and raw.get("Ts") is None:
            with _blame_key((*location, "A")):
                path, entry = resolve_reference(self.document, raw["A"])
                source = self._open(path).source
                name = source.choose(entry, ["A"])
                keys["Ts"] = read_Ts_and_E(source.entries, path, name, keys["A"]).get("Ts")
        return keys

    def _read_model_file(self, reference: str) -> Any:
        """The model in a file of matrices, or under `dynamics` in another problem file."""
        file = open_plant(*resolve_reference(self.document, reference))
        if isinstance(file, MatrixFile):
            return file.read_model()
        if file.path.resolve() in self.chain:
            raise InputError("the files name each other in a circle", where=str(file.path))
        if file.data.get("dynamics") is None or "states" in file.data:
            raise InputError("it is no problem file with the key dynamics", where=str(file.path))
        with file.locate_errors():
            return DocumentReader(file, self.chain).read_model(file.data["dynamics"], dynamics.KEY)

    def _read_matrix(self, value: Any, key: Key, known_names: list[str]) -> list[Labelled]:
        """The readings of a value that is a file's name or pasted text; [] for any other value."""
        typed = self.document.get_typed_text(key)
        if typed.startswith("[") and isinstance(value, list) and any(map(_is_matlab_text, value)):
            value = typed  # It is read again, by MATLAB's rules.
        if not isinstance(value, str):
            return []
        with _blame_key(key):
            if is_reference(value):
                path, entry = resolve_reference(self.document, value)
                return self._open(path).read_matrix(str(key[-1]), entry, known_names)
            if not re.search(r"\d", value):
                raise InputError(f"{value!r} is not a number, a list or the name of a file")
            mark = self.document.marks.get(key)
            line = mark.line if mark else 1
            if typed.startswith("|"):  # A block of text starts on the line after its key.
                line += 1
            grids = split_into_grids(value, str(self.document.path), line)
            return [find_matrix(grid, known_names) for grid in grids]

    def _open(self, path: Path) -> MatrixFile:
        if path not in self.opened:
            self.opened[path] = MatrixFile(Source(path))
        return self.opened[path]


def is_reference(value: Any) -> bool:
    """Whether a value in a problem file is the name of a file."""
    return isinstance(value, str) and bool(FILE_NAME.fullmatch(value)) and not is_numeral(value)


def _list_names(keys: Mapping[str, Any]) -> list[str]:
    """The names that the keys list, which help to recognise a table's labels."""
    names: list[str] = []
    for kind in NAMED_KINDS:
        names += expand_names(keys.get(kind, ()), (kind,))
    return names


def _take_values(tables: list[Labelled], name: str, where: str = "") -> Any:
    """The numbers of a model's matrix, without labels.

    Two `tables` mean that the commas are ambiguous, which is refused: no other matrix settles them.
    """
    if len(tables) > 1:
        raise InputError(f"{name}: {AMBIGUOUS_COMMAS}", (name,), where)
    return tables[0].values


def _is_matlab_text(element: Any) -> bool:
    """Whether an element is MATLAB's syntax. YAML reads `[1 2; 3 4]` as a list of one text."""
    return isinstance(element, str) and bool(re.search(r";|\d\.?\s+\S?\.?\d", element))


@contextmanager
def _blame_key(key: Key) -> Iterator[None]:
    """Name the key in an error, and give the error the key's place."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{key[-1]}: {error}", key) from None


@contextmanager
def _prefix_error_key(key: Key) -> Iterator[None]:
    """Put `key`, the place of a map, before the key of each error about an item of that map."""
    try:
        yield
    except InputError as error:
        raise InputError(error.message, (*key, *error.key), error.where) from None
