"""How an option refers to a column, and how a message spells such an option."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import NamedTuple

from ...core.errors import suggest_name
from ...core.labels import fold_name
from .columns import Column, Table
from .settings import KEEP_KEYWORDS, ROLE_KEYS, Log

# "@3" stands for the third column, which may have no name, or the same name as another.
POSITION = re.compile(r"@(\d+)")


class GivenColumns(NamedTuple):
    """The columns whose roles the user has given."""

    time: list[Column]
    tag: list[Column]
    value: list[Column]
    quality: list[Column]


def find_columns(table: Table, name: str) -> list[Column]:
    """The columns with this name, or else with this name in other letters, or at this position."""
    columns = [column for column in table.columns if column.name == name]
    if not columns:
        columns = [column for column in table.columns if fold_name(column.name) == fold_name(name)]
    if not columns and (match := POSITION.fullmatch(name)):
        columns = [column for column in table.columns if column.position + 1 == int(match[1])]
    return columns


def find_given_columns(table: Table, log: Log) -> GivenColumns:
    """The columns that `time`, `tag`, `value` and `quality` name. None may have two roles."""
    given: dict[str, list[Column]] = {key: [] for key in ROLE_KEYS}
    key_by_column: dict[Column, str] = {}
    for key in ROLE_KEYS:
        for name in getattr(log, key):
            columns = find_columns(table, name)
            if not columns:
                hint = suggest_name(name, (refer_to(column) for column in table.columns))
                raise table.error(f"--{key}: no column is named {name!r}; {hint}")
            for column in columns:
                if column not in key_by_column:
                    key_by_column[column] = key
                    given[key].append(column)
                elif key_by_column[column] != key:
                    raise table.error(f"--{key_by_column[column]} and --{key} both name {name!r}")
    if (log.tag or log.value) and log.layout not in (None, "long"):
        raise table.error(f"--tag and --value are for the long layout, not --layout {log.layout}")
    return GivenColumns(**given)


def borrow_settings(log: Log, other: Log, table: Table) -> Log:
    """The `log` with what another log of the same plant says of codes, and of shared columns.

    The lines, the layout and the steady periods belong to one file, and are not borrowed.
    """
    names = {fold_name(column.name) for column in table.columns}
    changes: dict[str, tuple[object, ...]] = {}
    for key in ("ignore", "keep", *ROLE_KEYS):
        shared = [
            name
            for name in getattr(other, key)
            if fold_name(name) in names or (key == "keep" and name in KEEP_KEYWORDS)
        ]
        changes[key] = getattr(log, key) or tuple(shared)
    changes["nulls"] = tuple(log.nulls or other.nulls)
    changes["good"] = tuple(log.good or other.good)
    return replace(log, **changes)  # type: ignore[arg-type]


def refer_to(column: Column) -> str:
    """What an option calls this column. A comma in a name would be taken to separate two names."""
    if column.name and "," not in column.name:
        return column.name
    return f"@{column.position + 1}"


def spell_columns(columns: Iterable[Column]) -> str:
    """The columns as they are typed after an option."""
    return quote_argument(",".join(map(refer_to, columns)))


def quote_argument(text: str) -> str:
    """A text as it is typed after an option."""
    if re.fullmatch(r"[\w.,@=-]+", text):
        return text
    return f'"{text}"'


def list_readings(options: Sequence[str]) -> str:
    """The end of a refusal, with the options for each way to read the log."""
    return "give " + ", or ".join(options)
