"""YAML and JSON as plain data, with the line of every key.

The data is built from the parser's events, so nothing is ever constructed from a tag, and the
limits apply before the work that they guard against. Scalars follow what an engineer means:
`1e-3` is a number, `NO` and `on` are text, and a key or a name keeps its spelling.
"""

import json
import math
import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import yaml

from ..core.errors import InputError, Key, suggestion
from ..core.labels import AXES
from ..core.selection import KEYS as SELECT
from .numerals import to_number
from .text import PathLike, read_text

DEEPEST = 20  # levels of nesting; a problem file needs 4
MOST_REPEATED = 2_000_000  # values that aliases may stand for; a matrix of 20,000 × 64 fits

WORDS = {"true": True, "false": False, "null": None, "~": None, ".nan": math.nan}
WORDS |= {".inf": math.inf, "+.inf": math.inf, "-.inf": -math.inf}
TAGS = {None, "!", *(f"tag:yaml.org,2002:{kind}" for kind in ("str", "int", "float", "seq", "map"))}
INTEGER = re.compile(r"0|-?[1-9][0-9]{0,17}")
SURROGATES = re.compile(r"(?<!\\)\\ud[89ab]\w\w\\ud[c-f]\w\w", re.IGNORECASE)
MANGLED = re.compile(r"[\0-\x1f\x85\u2028\u2029].*\.[A-Za-z]\w*\s*(#.*)?\Z")  # as in "data\new.csv"
BACKSLASH = (
    "between double quotes a backslash starts an escape, so write a Windows path with forward "
    "slashes, or in single quotes"
)


@dataclass(frozen=True)
class Document:
    """A file's top-level map. `marks` holds where the value at each key starts and ends."""

    path: Path
    text: str = field(repr=False)
    data: dict[str, Any] = field(repr=False)
    marks: dict[Key, tuple[int, int, int]] = field(repr=False)  # line, first and last character

    def where(self, key: Key = ()) -> str:
        """`file:line` of a key, or of the nearest key above it that the file has."""
        while key and key not in self.marks:
            key = key[:-1]
        return f"{self.path}:{self.marks[key][0]}" if key else str(self.path)

    def source(self, key: Key) -> str:
        """The value at a key, as it was typed."""
        _, start, end = self.marks.get(key, (0, 0, 0))
        return self.text[start:end]

    @contextmanager
    def locating(self) -> Iterator[None]:
        """Give each `InputError` raised inside the place of its key."""
        try:
            yield
        except InputError as error:
            raise InputError(
                error.message, error.key, error.where or self.where(error.key)
            ) from None

    def check_keys(self, known: Iterable[str]) -> None:
        """Refuse an unknown top-level key, and suggest the nearest."""
        known = list(known)
        for key in self.data:
            if key not in known:
                hint = "it belongs under select" if key in SELECT else suggestion(key, known)
                raise InputError(f"unknown key {key!r}; {hint}", (key,), self.where((key,)))


def read_document(path: PathLike) -> Document:
    """Read a YAML or JSON file that holds one map."""
    text = read_text(path)
    if text.lstrip().startswith("{"):  # JSON escapes rare characters in pairs, which YAML refuses
        text = SURROGATES.sub(lambda pair: json.loads(f'"{pair[0]}"'), text)
    text = re.sub(r"(?m)\];(?=[ \t]*(#.*)?$)", "] ", text)  # ends a line pasted from MATLAB
    builder = _Builder(text, path)
    try:
        data = builder.document()
    except yaml.YAMLError as error:
        raise _syntax_error(error, text, path) from None
    if data is None:
        raise InputError("the file is empty", where=str(path))
    if not isinstance(data, dict):
        raise InputError("the file must be a map of keys, such as `Gy: ...`", where=f"{path}:1")
    return Document(Path(path), text, data, builder.marks)


def dump(data: dict[str, Any]) -> str:
    """YAML that reads back to the same data, with one row of a matrix on each line."""

    class Dumper(yaml.SafeDumper):
        def ignore_aliases(self, data: Any) -> bool:
            return True

    # Text that this reader would take for a number must be quoted, like that which PyYAML would.
    numeral = re.compile(r"[-+−–]?[\d.][-+−–\d.eEdD]*$")
    Dumper.add_implicit_resolver("tag:yaml.org,2002:float", numeral, None)
    style: dict[str, Any] = {"default_flow_style": None, "allow_unicode": True, "width": 100}
    return yaml.dump(data, Dumper=Dumper, sort_keys=False, **style)


class _Builder:
    def __init__(self, text: str, path: PathLike) -> None:
        self.events = yaml.parse(text, getattr(yaml, "CBaseLoader", yaml.BaseLoader))
        self.path = path
        self.marks: dict[Key, tuple[int, int, int]] = {}
        self.anchors: dict[str, tuple[Any, int]] = {}
        self.depths: dict[int, int] = {}  # by id, so that what aliases share is measured once
        self.values = self.repeated = 0

    def document(self) -> Any:
        found = None
        for event in self.events:
            if isinstance(event, yaml.NodeEvent):
                value = self.value(event, ())
                if found is not None and value is not None:
                    raise self.error(event, "the file holds a second document; keep one")
                found = found if value is None else value
        return found

    def error(self, event: Any, message: str) -> InputError:
        return InputError(message, where=f"{self.path}:{event.start_mark.line + 1}")

    def value(self, event: Any, key: Key, line: int = 0) -> Any:
        if isinstance(event, yaml.AliasEvent):
            return self.alias(event)
        if event.tag not in TAGS:
            raise self.error(event, f"the tag {event.tag} is not allowed; write plain values")
        if len(key) > DEEPEST:
            raise self.error(event, f"the nesting is too deep: the limit is {DEEPEST} levels")
        end: Any
        before, self.values = self.values, self.values + 1
        if isinstance(event, yaml.ScalarEvent):
            value, end = _scalar(event, key), event
            if event.style == '"' and len(key) == 1 and key[0] in AXES and MANGLED.search(value):
                raise self.error(
                    event, f"{key[0]}: the path holds a control character; {BACKSLASH}"
                )
        elif isinstance(event, yaml.SequenceStartEvent):
            value, end = self.sequence(key)
        else:
            value, end = self.mapping(key)
        if event.anchor:
            self.anchors[event.anchor] = value, self.values - before
        if line or not isinstance(value, float) or not math.isfinite(value):
            start = event.start_mark  # a matrix's sound elements need no mark, and they are many
            self.marks[key] = line or start.line + 1, start.index, end.end_mark.index
        return value

    def alias(self, event: Any) -> Any:
        if event.anchor not in self.anchors:
            raise self.error(event, f"the alias *{event.anchor} has no complete anchor before it")
        value, size = self.anchors[event.anchor]
        self.values, self.repeated = self.values + size, self.repeated + size
        if self.repeated > MOST_REPEATED:
            raise self.error(event, f"aliases expand past the limit of {MOST_REPEATED:,} values")
        if self.depth(value) > DEEPEST:
            raise self.error(event, f"the nesting is too deep: the limit is {DEEPEST} levels")
        return value

    def depth(self, value: Any) -> int:
        if isinstance(value, list | dict) and id(value) not in self.depths:
            inner = value.values() if isinstance(value, dict) else value
            self.depths[id(value)] = 1 + max(map(self.depth, inner), default=0)
        return self.depths.get(id(value), 0)

    def sequence(self, key: Key) -> tuple[list[Any], Any]:
        items: list[Any] = []
        while not isinstance(event := next(self.events), yaml.SequenceEndEvent):
            items.append(self.value(event, (*key, len(items))))
        return items, event

    def mapping(self, key: Key) -> tuple[dict[str, Any], Any]:
        items: dict[str, Any] = {}
        while not isinstance(event := next(self.events), yaml.MappingEndEvent):
            if not isinstance(event, yaml.ScalarEvent):
                raise self.error(event, "a key must be a single name")
            name = event.value
            if name in items:
                first = self.marks.get((*key, name))
                earlier = f"; it is on line {first[0]} too" if first else ""
                raise self.error(event, f"duplicate key {name!r}{earlier}")
            line = getattr(event.start_mark, "line", 0) + 1
            items[name] = self.value(next(self.events), (*key, name), line)
        if isinstance(items.get("<<"), dict):
            items = items.pop("<<") | items
        return items, event


def _scalar(event: Any, key: Key) -> Any:
    text = event.value
    if event.style or (event.tag or "").endswith("str"):
        return text
    if _holds_names(key):
        absent = text in ("", "~", "null") and not isinstance(key[-1], int)
        return None if absent else text
    if INTEGER.fullmatch(text):
        return int(text)
    number = to_number(text)
    return number if number is not None else WORDS.get(text.lower() or "null", text)


def _holds_names(key: Key) -> bool:
    """Whether a scalar here is a name, so that `1.10` and `007` must keep their spelling."""
    match key:
        case ("name" | "groups" | "structure", *_):
            return True
        case ("operating_points", int(), *rest):
            return _holds_names(tuple(rest))
        case ("select", "require" | "exclude" | "balance", *_):
            return True
        case ("inputs" | "disturbances" | "measurements", *rest):
            return all(isinstance(part, int) for part in rest)
    return False


def _syntax_error(error: yaml.YAMLError, text: str, path: PathLike) -> InputError:
    mark = getattr(error, "problem_mark", None)
    if mark is None:
        odd = yaml.reader.Reader.NON_PRINTABLE.search(text)
        line = text.count("\n", 0, odd.start() if odd else 0) + 1
        return InputError("not valid YAML: a control character; remove it", where=f"{path}:{line}")
    message = f"not valid YAML: {getattr(error, 'problem', '')}"
    context = getattr(error, "context_mark", None)
    if context is not None and context.line != mark.line:
        message += f", {getattr(error, 'context', '')} that starts on line {context.line + 1}"
    typed = "".join(text.split("\n")[mark.line : mark.line + 1])
    if re.match(r" *\t", typed):
        message += "; indent with spaces, not tabs"
    elif re.search("escape|hexa?decimal", message) and "\\" in typed:
        message += f"; {BACKSLASH}"
    elif re.match(r"\s*\w+:\s+\[[^\[\],]*\].*\.[A-Za-z]", typed):
        message += "; put a path that starts with [ in single quotes"
    return InputError(message, where=f"{path}:{mark.line + 1}")
