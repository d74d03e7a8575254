"""Read a problem and its operating points, from a problem file or from a file of matrices.

`loading.py` calls these, and `plants.py` reads the matrices of each plant for them.
"""

import os
import warnings
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import fields
from pathlib import Path
from typing import Any

from ..core.errors import InputError, Key, join_names
from ..core.labels import AXES, align_labelled_keys
from ..core.operating_points import KEY as POINTS
from ..core.operating_points import KEYS as POINT_KEYS
from ..core.operating_points import needs_dynamics
from ..core.problem import Problem
from .document import Document, read_document
from .plants import (
    PLANT,
    DocumentReader,
    MatrixFile,
    is_reference,
    list_usual_names,
    open_plant,
    resolve_reference,
)
from .state_space import list_model_objects
from .tables import FORMATS
from .text import PathLike

KEYS = tuple(field.name for field in fields(Problem) if field.init)
# `linearize --json` writes these keys beside those of the problem.
OPTIMUM_KEYS = ("active", "multipliers", "warnings")


def read_matrix_file_problem(file: MatrixFile, overrides: Mapping[str, Any]) -> Problem:
    """The problem in a workbook, a MAT-file, a script or a NumPy archive, with further keys."""
    entries = file.find_entries()
    _check_complete(file, entries)
    try:
        keys = file.read_plant({})
        problem = Problem(**_to_problem_arguments({"name": file.path.stem, **keys, **overrides}))
    except InputError as error:
        where = str(file.path)
        if error.key and error.key[0] in entries:
            where += f"#{entries[str(error.key[0])]}"
        raise InputError(error.message, error.key, error.where or where) from None

    # If the measurements got default names, an entry that was not used may hold the true ones.
    if problem.measurements[0] == "y1" and "measurements" not in keys:
        for entry, count in file.source.count_possible_names().items():
            if count == problem.plant.ny:
                message = f"{entry} is not used; if it names the rows of Gy, call it measurements"
                warnings.warn(f"{file.path}: {message}", stacklevel=3)
    return problem


def read_document_problem(document: Document, overrides: Mapping[str, Any]) -> Problem:
    """The problem of a problem file, with `overrides` for its keys. Each error gets its line."""
    document.data.pop("$schema", None)
    if "active" in document.data:
        for key in OPTIMUM_KEYS:
            document.data.pop(key, None)
    document.check_keys(KEYS)
    with document.locate_errors():
        raw = _drop_empty(document.data)
        if not isinstance(raw.get("name", ""), str):
            raise InputError("name must be text; put it in quotes", ("name",))
        reader = DocumentReader(document)
        # The problem's own plant is at the top of the file, and has no parent.
        keys = reader.read_plant(raw, (), {})
        if isinstance(raw.get(POINTS), list):
            keys[POINTS] = [
                _read_point(reader, entry, (POINTS, i), raw) for i, entry in enumerate(raw[POINTS])
            ]
        return Problem(**_to_problem_arguments({**keys, **overrides}))


def list_files_read(path: PathLike) -> list[Path]:
    """The file itself, the files that it names, and those that they name."""
    files = [Path(path)]
    seen = {files[0].resolve()}
    for i, file in enumerate(files):  # The list grows as the files are read.
        suffix = file.suffix.lower()
        if suffix in FORMATS or (i > 0 and suffix not in (".yaml", ".yml", ".json")):
            continue
        # A pipe can be read only once, and that is left to the loading of the problem.
        if not os.path.isfile(file):
            continue
        with suppress(InputError):  # Loading the problem reports a file that cannot be read.
            document = read_document(file)
            for reference in _list_references(document.data):
                named = resolve_reference(document, reference)[0]
                if named.resolve() not in seen:
                    seen.add(named.resolve())
                    files.append(named)
    return files


def _list_references(keys: Mapping[str, Any]) -> list[str]:
    """The values that name a file, among a problem's keys and those of its operating points."""
    values: list[Any] = [keys.get(key) for key in (*AXES, "dynamics")]
    if isinstance(keys.get("dynamics"), dict):
        values += keys["dynamics"].values()
    if isinstance(keys.get(POINTS), list):
        for point in keys[POINTS]:
            if isinstance(point, dict):
                values += _list_references(point)
            else:
                values.append(point)
    return [value for value in values if is_reference(value)]


def _check_complete(file: MatrixFile, entries: dict[str, str]) -> None:
    """Refuse a file that lacks a matrix which a whole problem needs.

    `entries` has the sheet or variable for each key that was found in the file.
    """
    needed = ["Gy", "Wd", "Wn"]
    if "F" not in entries:
        needed += ["Gyd", "Juu", "Jud"]
    if "Gy" not in entries and file.holds_model():
        needed = [key for key in needed if key not in ("Gy", "Gyd")]
    for key in needed:
        if key not in entries:
            names = " or ".join(list_usual_names(key)[:2])
            contents = join_names(file.source.entries) or "its contents"
            raise file.source.explain_missing(
                f"{key} is missing: nothing is named {names} among {contents}; rename it, or "
                f"write a problem file with lines such as `{key}: {file.path.name}#NAME`"
            )


def _read_point(
    reader: DocumentReader, entry: Any, location: Key, parent_keys: Mapping[str, Any]
) -> Any:
    """An entry of `operating_points`, with the files that it names read.

    `location` is the entry's key, and `parent_keys` are the keys of the whole problem.
    """
    if isinstance(entry, dict):
        return reader.read_plant(_drop_empty(entry), location, parent_keys)
    if not isinstance(entry, str):
        return entry
    path, part = resolve_reference(reader.document, entry)
    try:
        keys = _read_point_file(open_plant(path, part), parent_keys)
    except InputError as error:
        raise InputError(f"{POINTS}: {error}", location) from None

    # A point has its file's name, unless several points are parts of that file.
    references = [reference for reference in parent_keys[POINTS] if isinstance(reference, str)]
    paths = [resolve_reference(reader.document, reference)[0] for reference in references]
    name = part if part and paths.count(path) > 1 else path.stem
    return keys | {"name": name}


def _read_point_file(file: MatrixFile | Document, parent_keys: Mapping[str, Any]) -> dict[str, Any]:
    """An operating point's keys from a file of its own, without that file's structure and rules.

    `parent_keys` are the keys of the problem that names the file.
    """
    where = str(file.path)
    if isinstance(file, MatrixFile):
        keys = file.read_plant(parent_keys)
        objects = list_model_objects(file.source.entries)
        if objects and not keys.keys() & {"Gy", "dynamics"}:
            message = f"{objects[0]} is not read; for its gain, save Gy = dcgain({objects[0]})"
            warnings.warn(f"{where}: {message}", stacklevel=2)
    else:
        is_indirect = "G1" in file.data and "Juu" not in file.data
        if is_indirect or file.data.keys() & {"equations", "states"}:
            advice = "give its Gy, Gyd, Juu and Jud, as `linearize --out` writes them for a model"
            raise InputError(f"an operating point is a plant's matrices: {advice}", where=where)
        file.check_keys([*KEYS, *POINT_KEYS, "$schema", *OPTIMUM_KEYS])
        raw = {key: value for key, value in _drop_empty(file.data).items() if key in POINT_KEYS}
        if not needs_dynamics(raw):
            raw.pop("dynamics", None)
        with file.locate_errors():
            keys = DocumentReader(file).read_plant(raw, (), parent_keys)
    if not keys.keys() & {*PLANT, "dynamics"}:
        raise InputError(f"it holds none of {join_names(PLANT)}, and no model", where=where)
    return keys


def _drop_empty(keys: Mapping[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in keys.items() if value is not None}


def _to_problem_arguments(keys: dict[str, Any]) -> dict[str, Any]:
    """The arguments of `Problem`, with each labelled matrix in the order of the names."""
    keys = {"Gy": None, **keys}
    return keys | align_labelled_keys(keys)
