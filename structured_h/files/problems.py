"""A problem from a problem file, or from a file of matrices with the usual names."""

import re
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import fields
from functools import cache
from pathlib import Path
from typing import Any

from ..core.dynamics import MATRICES as DYNAMICS
from ..core.errors import InputError, Key, listing
from ..core.labels import AXES, NAMED, D, Labelled, U, Y, by_name
from ..core.names import expand
from ..core.operating_points import KEY as POINTS
from ..core.operating_points import KEYS as POINT_KEYS
from ..core.problem import Problem
from .commas import Readings, settled
from .delimited import grids
from .document import Document, read_document
from .grid import matrix_in
from .nested import nested_tables
from .numerals import is_numeral
from .tables import AMBIGUOUS, FORMATS, UNREAD, Source, split_reference
from .text import PathLike

INDIRECT = ("G1", "Gd1")
KEYS = (*(f.name for f in fields(Problem) if f.init), *INDIRECT)
PLANT = ("Gy", "Gyd", "F", "Juu", "Jud", "Wd", "Wn", "nominal")  # read from a file with no YAML
ABOUT_OPTIMUM = ("active", "multipliers", "warnings")  # from `linearize --json`
OTHER_NAMES = {"Gy": ("G",), "Gyd": ("Gd", "Gdy"), "Wn": ("Wny", "We")}
FILE_NAME = re.compile(r"([^\n\[]*|(?!.*\]\W*[%#]).*\].*)\.[A-Za-z]\w*\s*(#.*)?")


def matrices_problem(path: PathLike) -> Problem | None:
    """The problem in a workbook, a MAT-file or a NumPy archive; None for any other file."""
    suffix = Path(path).suffix.lower()
    if suffix in (".csv", ".tsv"):
        message = f"this holds one matrix; name it in a problem file, as in `Gy: {Path(path).name}`"
        raise InputError(message, where=str(path))
    return _from_matrices(Source(Path(path))) if suffix in (*FORMATS, *UNREAD) else None


def document_problem(document: Document, build: Callable[..., Problem]) -> Problem:
    """The problem that `build` makes of a problem file's keys. Its errors get their line."""
    for aside in ("$schema", *(ABOUT_OPTIMUM if "active" in document.data else ())):
        document.data.pop(aside, None)
    document.check_keys(KEYS)
    with document.locating():
        keys = {key: value for key, value in document.data.items() if value is not None}
        if not isinstance(keys.get("name", ""), str):
            raise InputError("name must be text; put it in quotes", ("name",))
        keys |= _dynamics(document) | _operating_points(document, _known(keys))
        return build(**_with_matrices(keys, _readings(document, _known(keys))))


def files_read(path: PathLike) -> list[Path]:
    """The file itself, and the matrix files that it names."""
    if Path(path).suffix.lower() in FORMATS:
        return [Path(path)]
    document = read_document(path)
    dynamics = document.data.get("dynamics")
    values = [
        *map(document.data.get, AXES),
        *(dynamics.values() if isinstance(dynamics, dict) else [dynamics]),
    ]
    for point in points if isinstance(points := document.data.get(POINTS), list) else ():
        values += map(point.get, AXES) if isinstance(point, dict) else [point]
    texts = [value for value in values if isinstance(value, str) and FILE_NAME.fullmatch(value)]
    return [document.path, *(_referred(document, text)[0] for text in texts)]


def _referred(document: Document, reference: str) -> tuple[Path, str]:
    name, entry = split_reference(reference)
    return document.path.parent / name.replace("\\", "/"), entry


def _from_matrices(source: Source) -> Problem:
    found = _usual_entries(source)
    keys: dict[str, Any] = {k: source.names(e) for k in (Y, U, D) if (e := source.find([k]))}
    try:
        readings = {key: source.readings(entry, _known(keys)) for key, entry in found.items()}
        problem = Problem(**_with_matrices({"name": source.path.stem, **keys}, readings))
    except InputError as error:
        entry = found.get(str(error.key[0])) if error.key else None
        where = error.where or (f"{source.path}#{entry}" if entry else str(source.path))
        raise InputError(error.message, error.key, where) from None
    if problem.measurements[0] == "y1" and Y not in keys:
        for entry in (e for e, count in source.texts().items() if count == problem.plant.ny):
            message = f"{entry} is not used; if it names the rows of Gy, call it measurements"
            warnings.warn(f"{source.path}: {message}", stacklevel=4)
    return problem


def _usual_entries(source: Source) -> dict[str, str]:
    """The sheet or variable for each key."""
    found = {key: entry for key in PLANT if (entry := source.find(_usual(key)))}
    if {"Gyd", "Jud"} <= found.keys():
        found.pop("F", None)  # a workspace often holds it beside what it was computed from
    elif "F" in found:
        found = {key: entry for key, entry in found.items() if key not in ("Gyd", "Jud")}
    for key in ("Gy", "Wd", "Wn", *(() if "F" in found else ("Gyd", "Juu", "Jud"))):
        if key not in found:
            raise source.missing(
                f"{key} is missing: nothing is named {' or '.join(_usual(key)[:2])} among "
                f"{listing(source.entries) or 'its contents'}; rename it, or write a problem file "
                f"with lines such as `{key}: {source.path.name}#NAME`"
            )
        if unused := [n for n in _usual(key) if n in source.entries and n != found[key]]:
            warnings.warn(f"{source.path}: {found[key]} is used, and not {unused[0]}", stacklevel=4)
    return found


def _usual(key: str) -> tuple[str, ...]:
    return key, *OTHER_NAMES.get(key, ())


def _known(keys: dict[str, Any]) -> list[str]:
    return [name for kind in NAMED for name in expand(keys.get(kind, ()), (kind,))]


def _readings(document: Document, known: list[str]) -> Readings:
    """The matrices that a problem file gives as a file's name or as pasted text."""
    opened = cache(Source)
    found = {k: _reading(document, (k,), document.data.get(k), known, opened) for k in AXES}
    readings = {key: tables for key, tables in found.items() if tables}
    return readings | nested_tables(document.data, readings)


def _dynamics(document: Document) -> dict[str, Any]:
    """The key `dynamics`, with its matrices read. It may name one file that holds them all."""
    given, opened = document.data.get("dynamics"), cache(Source)
    if isinstance(given, str):
        with _about(("dynamics",)):
            source = opened(_referred(document, given)[0])
            entries = {name: source.find([name]) for name in DYNAMICS}
        given = {name: f"{given}#{entry}" for name, entry in entries.items() if entry}
    if not isinstance(given, dict):
        return {}
    read = {}
    for name in DYNAMICS:
        key = ("dynamics", name)
        if tables := _reading(document, key, given.get(name), [], opened):
            if tables[1:]:
                raise InputError(f"{name}: {AMBIGUOUS}", key)
            read[name] = tables[0].values
    return {"dynamics": given | read}


def _operating_points(document: Document, known: list[str]) -> dict[str, Any]:
    """The key `operating_points`, with the files that it names read."""
    if not isinstance(given := document.data.get(POINTS), list):
        return {}
    return {POINTS: [_point(document, (POINTS, i), entry, known) for i, entry in enumerate(given)]}


def _point(document: Document, key: Key, entry: Any, known: list[str]) -> Any:
    if isinstance(entry, str):
        path = _referred(document, entry)[0]
        try:
            return _point_file(path, known) | {"name": path.stem}
        except InputError as error:
            raise InputError(f"{POINTS}: {error}", key) from None
    if not isinstance(entry, dict):
        return entry
    opened = cache(Source)
    found = {k: _reading(document, (*key, k), entry.get(k), known, opened) for k in PLANT}
    return entry | settled({k: tables for k, tables in found.items() if tables}, document.data)


def _point_file(path: Path, known: list[str]) -> dict[str, Any]:
    """The plant in another file. Its structure and rules are not those of this problem."""
    if path.suffix.lower() in FORMATS:
        source = Source(path)
        found = {key: entry for key in PLANT if (entry := source.find(_usual(key)))}
        found.pop("F" if {"Gyd", "Jud"} <= found.keys() else "", None)
        keys: dict[str, Any] = {k: source.names(e) for k in (Y, U, D) if (e := source.find([k]))}
        keys |= settled({key: source.readings(entry, known) for key, entry in found.items()}, keys)
    else:
        document = read_document(path)
        if document.data.keys() & {"equations", "states", *INDIRECT}:
            advice = "give its Gy, Gyd, Juu and Jud, as `linearize --out` writes them for a model"
            raise InputError(f"an operating point is a plant's matrices: {advice}", where=str(path))
        document.check_keys([*KEYS, *POINT_KEYS, "$schema", *ABOUT_OPTIMUM])
        with document.locating():
            keys = document.data | settled(_readings(document, known), document.data)
    if not keys.keys() & PLANT:
        raise InputError(f"it holds none of {listing(PLANT)}", where=str(path))
    if "dynamics" in keys and "Gy" not in keys:
        raise InputError("an operating point needs Gy and Gyd beside its dynamics", where=str(path))
    return {key: value for key, value in keys.items() if key in POINT_KEYS}


def _reading(
    document: Document, key: Key, value: Any, known: list[str], opened: Callable[[Path], Source]
) -> list[Labelled]:
    typed = document.source(key)
    if typed.startswith("[") and isinstance(value, list) and any(map(_is_matlab, value)):
        value = typed
    if not isinstance(value, str):
        return []
    with _about(key):
        if FILE_NAME.fullmatch(value) and not is_numeral(value):
            file, entry = _referred(document, value)
            return opened(file).readings(entry, known, _usual(str(key[-1])))
        if not re.search(r"\d", value):
            raise InputError(f"{value!r} is not a number, a list or the name of a file")
        line = document.marks.get(key, (1,))[0] + typed.startswith("|")
        return [matrix_in(grid, known) for grid in grids(value, str(document.path), line)]


def _is_matlab(element: Any) -> bool:
    """YAML reads `[1 2; 3 4]` as a list that holds text."""
    return isinstance(element, str) and bool(re.search(r";|\d\.?\s+\S?\.?\d", element))


@contextmanager
def _about(key: Key) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"{key[-1]}: {error}", key) from None


def _with_matrices(keys: dict[str, Any], readings: Readings) -> dict[str, Any]:
    keys = {"Gy": None, **keys, **settled(readings, keys)}
    return keys | by_name(keys)
