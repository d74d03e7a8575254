"""Read YAML and JSON as plain data, with the line of every key.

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
from typing import Any, NamedTuple

import yaml

from ..core.errors import InputError, Key, suggest_name
from ..core.labels import AXES
from ..core.selection import KEYS as SELECT_KEYS
from .numerals import to_number
from .text import PathLike, read_text

# Lists and maps may be nested this many levels deep. A problem file needs 4.
MAX_NESTING = 20
# A file's aliases may stand for this many values, which leaves room for a matrix of 20,000 × 64.
MAX_ALIASED_VALUES = 2_000_000

KEYWORD_VALUES = {
    "true": True,
    "false": False,
    "null": None,
    "~": None,
    "": None,
    ".nan": math.nan,
    ".inf": math.inf,
    "+.inf": math.inf,
    "-.inf": -math.inf,
}
ALLOWED_TAGS = {None, "!"} | {
    f"tag:yaml.org,2002:{kind}" for kind in ("str", "int", "float", "seq", "map")
}
INTEGER = re.compile(r"0|-?[1-9][0-9]{0,17}")
# JSON escapes a rare character as such a pair, which YAML refuses.
SURROGATE_PAIR = re.compile(r"(?<!\\)\\ud[89ab]\w\w\\ud[c-f]\w\w", re.IGNORECASE)
# In a path such as "data\new.csv", YAML has turned the backslash into a control character.
PATH_WITH_CONTROL_CHARACTER = re.compile(r"[\0-\x1f\x85\u2028\u2029].*\.[A-Za-z]\w*\s*(#.*)?\Z")
TOO_DEEP = f"the nesting is too deep: the limit is {MAX_NESTING} levels"
BACKSLASH_ADVICE = (
    "between double quotes a backslash starts an escape, so write a Windows path with forward "
    "slashes, or in single quotes"
)


class Mark(NamedTuple):
    """Where a value stands: the line of its key, and its start and end in the file's text."""

    line: int
    start: int
    end: int


@dataclass(frozen=True)
class Document:
    """A file's top-level map. `marks` holds where the value at each key starts and ends."""

    path: Path
    text: str = field(repr=False)
    data: dict[str, Any] = field(repr=False)
    marks: dict[Key, Mark] = field(repr=False)

    def where(self, key: Key = ()) -> str:
        """`file:line` of a key, or of the nearest key above it that the file has."""
        while key and key not in self.marks:
            key = key[:-1]
        return f"{self.path}:{self.marks[key].line}" if key else str(self.path)

    def get_typed_text(self, key: Key) -> str:
        """The value at a key, as it was typed."""
        if key not in self.marks:
            return ""
        mark = self.marks[key]
        return self.text[mark.start : mark.end]

    @contextmanager
    def locate_errors(self) -> Iterator[None]:
        """Give each `InputError` raised inside the place of its key."""
        try:
            yield
        except InputError as error:
            where = error.where or self.where(error.key)
            raise InputError(error.message, error.key, where) from None

    def check_keys(self, allowed: Iterable[str]) -> None:
        """Refuse an unknown top-level key, and suggest the nearest allowed key."""
        allowed = list(allowed)
        for key in self.data:
            if key not in allowed:
                if key in SELECT_KEYS:
                    hint = "it belongs under select"
                else:
                    hint = suggest_name(key, allowed)
                raise InputError(f"unknown key {key!r}; {hint}", (key,), self.where((key,)))


def read_document(path: PathLike) -> Document:
    """Read a YAML or JSON file that holds one map."""
    text = read_text(path)
    if text.lstrip().startswith("{"):
        text = SURROGATE_PAIR.sub(lambda pair: json.loads(f'"{pair[0]}"'), text)
    # Drop the semicolon that ends a line pasted from MATLAB.
    text = re.sub(r"(?m)\];(?=[ \t]*(#.*)?$)", "] ", text)
    builder = _Builder(text, path)
    try:
        data = builder.read_root()
    except yaml.YAMLError as error:
        raise _explain_syntax_error(error, text, path) from None
    if data is None:
        raise InputError("the file is empty", where=str(path))
    if not isinstance(data, dict):
        raise InputError("the file must be a map of keys, such as `Gy: ...`", where=f"{path}:1")
    return Document(Path(path), text, data, builder.marks)


def dump_yaml(data: dict[str, Any]) -> str:
    """YAML that reads back to the same data, with one row of a matrix on each line."""

    class Dumper(yaml.SafeDumper):
        def ignore_aliases(self, data: Any) -> bool:
            return True

    # PyYAML quotes text that it would read as a number. Our reader knows further spellings.
    numeral = re.compile(r"[-+−–]?[\d.][-+−–\d.eEdD]*$")
    Dumper.add_implicit_resolver("tag:yaml.org,2002:float", numeral, None)
    style: dict[str, Any] = {"default_flow_style": None, "allow_unicode": True, "width": 100}
    return yaml.dump(data, Dumper=Dumper, sort_keys=False, **style)


class _Builder:
    """Builds a file's data from the YAML parser's events, and notes where each value stands.

    A `key` is the path from the top to a value, such as ("select", "require", 0).
    """

    def __init__(self, text: str, path: PathLike) -> None:
        self.events = yaml.parse(text, getattr(yaml, "CBaseLoader", yaml.BaseLoader))
        self.path = path
        self.marks: dict[Key, Mark] = {}
        # Each anchor has its value, and the count of the values within that.
        self.anchors: dict[str, tuple[Any, int]] = {}
        # Depths are kept by id, so that a list or a map that aliases share is measured once.
        self.depths: dict[int, int] = {}
        self.value_count = 0
        self.aliased_count = 0

    def read_root(self) -> Any:
        """The value of the file's one document that is not empty, or None."""
        root = None
        for event in self.events:
            if not isinstance(event, yaml.NodeEvent):
                continue
            value = self.read_value(event, ())
            if value is None:
                continue
            if root is not None:
                raise self.error(event, "the file holds a second document; keep one")
            root = value
        return root

    def error(self, event: Any, message: str) -> InputError:
        return InputError(message, where=f"{self.path}:{event.start_mark.line + 1}")

    def read_value(self, event: Any, key: Key, key_line: int = 0) -> Any:
        """The value that starts with this event.

        `key_line` is the line of the value's key in a map, and 0 for a value that is in no map.
        """
        if isinstance(event, yaml.AliasEvent):
            return self.resolve_alias(event)
        if event.tag not in ALLOWED_TAGS:
            raise self.error(event, f"the tag {event.tag} is not allowed; write plain values")
        if len(key) > MAX_NESTING:
            raise self.error(event, TOO_DEEP)

        count_before = self.value_count
        self.value_count += 1
        last_event: Any
        if isinstance(event, yaml.ScalarEvent):
            if event.style == '"':
                self.check_quoted_path(event, key)
            value = _read_scalar(event, key)
            last_event = event
        elif isinstance(event, yaml.SequenceStartEvent):
            value, last_event = self.read_list(key)
        else:
            value, last_event = self.read_map(key)
        if event.anchor:
            self.anchors[event.anchor] = (value, self.value_count - count_before)

        # A matrix's finite elements get no mark. No error is about them, and they are many.
        is_finite_element = not key_line and isinstance(value, float) and math.isfinite(value)
        if not is_finite_element:
            line = key_line if key_line else event.start_mark.line + 1
            self.marks[key] = Mark(line, event.start_mark.index, last_event.end_mark.index)
        return value

    def check_quoted_path(self, event: Any, key: Key) -> None:
        """Refuse a Windows path to a matrix that was spoilt by its double quotes."""
        is_matrix = len(key) == 1 and key[0] in AXES
        if is_matrix and PATH_WITH_CONTROL_CHARACTER.search(event.value):
            message = f"{key[0]}: the path holds a control character; {BACKSLASH_ADVICE}"
            raise self.error(event, message)

    def resolve_alias(self, event: Any) -> Any:
        """The value that an alias stands for. Each use of it counts against the limits again."""
        if event.anchor not in self.anchors:
            raise self.error(event, f"the alias *{event.anchor} has no complete anchor before it")
        value, count = self.anchors[event.anchor]
        self.value_count += count
        self.aliased_count += count
        if self.aliased_count > MAX_ALIASED_VALUES:
            message = f"aliases expand past the limit of {MAX_ALIASED_VALUES:,} values"
            raise self.error(event, message)
        if self.measure_depth(value) > MAX_NESTING:
            raise self.error(event, TOO_DEEP)
        return value

    def measure_depth(self, value: Any) -> int:
        """How many levels of lists and maps a value has."""
        if not isinstance(value, list | dict):
            return 0
        if id(value) not in self.depths:
            items = value.values() if isinstance(value, dict) else value
            self.depths[id(value)] = 1 + max(map(self.measure_depth, items), default=0)
        return self.depths[id(value)]

    def read_list(self, key: Key) -> tuple[list[Any], Any]:
        """The list that has just started, and the event that ends it."""
        items: list[Any] = []
        while not isinstance(event := next(self.events), yaml.SequenceEndEvent):
            items.append(self.read_value(event, (*key, len(items))))
        return items, event

    def read_map(self, key: Key) -> tuple[dict[str, Any], Any]:
        """The map that has just started, and the event that ends it."""
        items: dict[str, Any] = {}
        while not isinstance(event := next(self.events), yaml.MappingEndEvent):
            if not isinstance(event, yaml.ScalarEvent):
                raise self.error(event, "a key must be a single name")
            name = event.value
            if name in items:
                message = f"duplicate key {name!r}"
                if earlier := self.marks.get((*key, name)):
                    message += f"; it is on line {earlier.line} too"
                raise self.error(event, message)
            line = getattr(event.start_mark, "line", 0) + 1
            items[name] = self.read_value(next(self.events), (*key, name), line)

        # YAML's merge key brings in the items of another map, and this map's own override them.
        if isinstance(items.get("<<"), dict):
            items = items.pop("<<") | items
        return items, event


def _read_scalar(event: Any, key: Key) -> Any:
    """A scalar as text, a number, a truth value or None."""
    text = event.value
    is_quoted_or_block = bool(event.style)
    if is_quoted_or_block or (event.tag or "").endswith("str"):
        return text
    if _holds_names(key):
        is_in_list = isinstance(key[-1], int)
        if text in ("", "~", "null") and not is_in_list:
            return None
        return text
    if INTEGER.fullmatch(text):
        return int(text)
    number = to_number(text)
    if number is not None:
        return number
    return KEYWORD_VALUES.get(text.lower(), text)


def _holds_names(key: Key) -> bool:
    """Whether a scalar at `key` is a name, so that `1.10` and `007` must keep their spelling."""
    match key:
        case ("name" | "groups" | "structure", *_):
            return True
        case ("operating_points", int(), *inner_key):
            return _holds_names(tuple(inner_key))
        case ("select", "require" | "exclude" | "balance", *_):
            return True
        case ("inputs" | "disturbances" | "measurements", *inner_key):
            return all(isinstance(part, int) for part in inner_key)
    return False


def _explain_syntax_error(error: yaml.YAMLError, text: str, path: PathLike) -> InputError:
    """The parser's error with its line, and with advice if the line shows a usual mistake."""
    mark = getattr(error, "problem_mark", None)
    if mark is None:
        control_character = yaml.reader.Reader.NON_PRINTABLE.search(text)
        position = control_character.start() if control_character else 0
        line = text.count("\n", 0, position) + 1
        return InputError("not valid YAML: a control character; remove it", where=f"{path}:{line}")
    message = f"not valid YAML: {getattr(error, 'problem', '')}"
    context = getattr(error, "context_mark", None)
    if context is not None and context.line != mark.line:
        message += f", {getattr(error, 'context', '')} that starts on line {context.line + 1}"

    typed = "".join(text.split("\n")[mark.line : mark.line + 1])
    if re.match(r" *\t", typed):
        message += "; indent with spaces, not tabs"
    elif re.search("escape|hexa?decimal", message) and "\\" in typed:
        message += f"; {BACKSLASH_ADVICE}"
    elif re.match(r"\s*\w+:\s+\[[^\[\],]*\].*\.[A-Za-z]", typed):
        # In a line such as "Gy: [old]gains.csv", YAML takes the brackets for a list.
        message += "; put a path that starts with [ in single quotes"
    return InputError(message, where=f"{path}:{mark.line + 1}")
