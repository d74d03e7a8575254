"""Find a log's header: the row of names above the rows that look like samples."""

from collections import Counter
from collections.abc import Collection, Iterable, Sequence
from typing import NamedTuple

from ...core.errors import InputError
from ...core.labels import fold_name
from ...files.grid import (
    ANY_UNIT,
    Cell,
    Grid,
    Row,
    format_grid_cell,
    is_numeric_header,
    read_commented_header,
)
from .quantities import holds_number
from .roles import LABEL_NAME, TIME_NAME, is_comment
from .times import is_time

# The header is looked for in this many rows at the top of a log.
HEAD_ROWS = 200
# Fewer wide rows than this are a title or a footer, and not the samples.
MIN_SAMPLE_ROWS = 6

# A row's pattern has one of these letters for each cell.
NUMBER = "n"
TIME = "t"
WORD = "w"
EMPTY = "-"


class Hints(NamedTuple):
    """What the user has said that bears on reading the cells.

    `known_names` help to tell the header from a title. `header_line` is 0 for a log without a
    header, and None if the header is to be found.
    """

    known_names: Collection[str] = ()
    header_line: int | None = None
    skipped_lines: Collection[int] = ()


class Header(NamedTuple):
    """A name for each column, the index of the first row below the names, and the names' line.

    If the log has no header, all the names are empty and the line is 0.
    """

    names: list[str]
    start: int
    line: int = 0


def find_header(grid: Grid, hints: Hints) -> Header:
    """The header on the user's line, or else the best row of words above the samples."""
    folded_names = set(map(fold_name, hints.known_names))
    given = _find_given_header(grid, hints.header_line)
    first = 0 if given is None else given + 1
    # Each row is a pair of its line number and its cells.
    rows = grid.rows[: first + HEAD_ROWS]
    patterns = {i: _find_pattern(rows[i][1]) for i in range(first, len(rows))}
    data_indices = [i for i, pattern in patterns.items() if NUMBER in pattern]
    if not data_indices:
        # `if_empty` is the advice that suits this kind of file.
        raise grid.error(f"no numbers were found; {grid.if_empty}", grid.first_line)

    usual = _find_usual_pattern([patterns[i] for i in data_indices])
    width = len(usual)
    # The language R writes the header of a table with row labels one cell short.
    min_width = width if usual[0] == NUMBER else width - 1
    if given is not None:
        return _read_header(rows, given, usual, min_width)

    sample_indices = [i for i in data_indices if _is_like_sample(patterns[i], usual)]
    start = _find_first_sample(rows, patterns, usual, sample_indices)
    word_indices = [i for i in range(start) if _is_words(patterns[i], usual)]
    candidates = [i for i in word_indices if len(patterns[i]) >= min_width]
    if hints.header_line is None:
        numeric = _find_numeric_header(rows, patterns, usual, start, candidates, folded_names)
        if numeric is not None:
            return _read_header(rows, numeric, usual, min_width)
        if candidates:
            scores = {
                i: _score_header(rows, i, candidates, usual, folded_names) for i in candidates
            }
            return _read_header(rows, max(scores, key=scores.__getitem__), usual, min_width)
        for line, cells in _list_commented_headers(rows[:start], folded_names):
            if len(cells) == width:
                return Header(_to_texts(cells), data_indices[0], line)
    return Header([""] * max(len(patterns[i]) for i in data_indices), data_indices[0])


def is_data(cells: list[Cell]) -> bool:
    """Whether a row has a number, and is no comment."""
    return NUMBER in _find_pattern(cells)


def _find_given_header(grid: Grid, header_line: int | None) -> int | None:
    """The index of the row on the user's line, if the user has given one."""
    if not header_line:
        return None
    for i, (line, _) in enumerate(grid.rows):
        if line == header_line:
            return i
    where = grid.place(header_line, 0)
    raise InputError("--header names this line, but it is empty or beyond the end", where=where)


def _find_pattern(cells: list[Cell]) -> str:
    """A letter for the kind of each cell. A comment has no letters."""
    if is_comment(format_grid_cell(cells[0])):
        return ""
    pattern = ""
    for cell in cells:
        if cell == "":
            pattern += EMPTY
        elif holds_number(cell):
            pattern += NUMBER
        else:
            pattern += TIME if is_time(format_grid_cell(cell)) else WORD
    return pattern


def _find_usual_pattern(patterns: Sequence[str]) -> str:
    """The commonest pattern among the rows of the width that holds the most cells."""
    cells_by_width: Counter[int] = Counter()
    for pattern in patterns:
        cells_by_width[len(pattern)] += len(pattern)
    width = max(cells_by_width, key=lambda width: (cells_by_width[width], width))
    # Settings may outnumber the samples, which are then a last run of wider rows.
    wider = [i for i, pattern in enumerate(patterns) if len(pattern) > width]
    is_run = len(wider) >= MIN_SAMPLE_ROWS and wider[-1] - wider[0] < len(wider)
    if is_run and len(patterns) - wider[-1] <= MIN_SAMPLE_ROWS:
        width = Counter(len(patterns[i]) for i in wider).most_common(1)[0][0]
    # Settings stand above the samples, so a tie goes to the lower rows.
    counts = Counter(pattern for pattern in reversed(patterns) if len(pattern) == width)
    return counts.most_common(1)[0][0]


def _is_like_sample(pattern: str, usual: str) -> bool:
    """Whether a row of numbers is a sample. A setting is shorter, or has its name out of place."""
    if len(pattern) < len(usual) or (pattern[0] == WORD and usual[0] != WORD):
        return False
    return all(kind == TIME for kind, other in zip(pattern, usual, strict=False) if other == TIME)


def _find_first_sample(
    rows: list[Row], patterns: dict[int, str], usual: str, sample_indices: Sequence[int]
) -> int:
    """The index of the first sample. A few rows that look like one may be settings above the names.

    Those names fill their row, all differ, and are the first in the file or follow a blank line.
    """
    word_rows: list[set[str]] = []
    for i in range(sample_indices[:MIN_SAMPLE_ROWS][-1]):
        line, cells = rows[i]
        names = _fold_cells(cells)
        if not _is_words(patterns[i], usual) or len(patterns[i]) < len(usual) - 1:
            continue
        follows_blank = i > 0 and rows[i - 1][0] < line - 1
        is_new = not word_rows or (follows_blank and names not in word_rows)
        below = [k for k in sample_indices if k > i]
        is_among_samples = sample_indices[0] < i and 2 * len(below) > len(sample_indices)
        is_full = len(names - {""}) == len(usual)
        if is_new and is_among_samples and is_full and _has_names(cells, usual):
            return below[0]
        word_rows.append(names)
    return sample_indices[0]


def _is_words(pattern: str, usual: str) -> bool:
    """Whether a row has no number, and no time where the samples have theirs."""
    is_timed = any(kind == other == TIME for kind, other in zip(pattern, usual, strict=False))
    return bool(pattern) and NUMBER not in pattern and not is_timed


def _find_numeric_header(
    rows: list[Row],
    patterns: dict[int, str],
    usual: str,
    start: int,
    candidates: Sequence[int],
    folded_names: set[str],
) -> int | None:
    """The index of a row that is the header despite its numerals, as `Time,101,102` is.

    `start` is the index of the first sample, and `candidates` are the rows of words above it.
    """
    for i in range(start + 1):
        if NUMBER not in patterns[i] or len(patterns[i]) < len(usual):
            continue
        # A full row of names below this one shows that this one is a setting.
        below = [rows[k][1] for k in candidates if k > i]
        if any(cells[0] != "" and _has_names(cells, usual) for cells in below):
            continue
        if is_numeric_header(rows[i:], folded_names):
            return i
        heads_times = patterns[i][0] == WORD and usual[0] == TIME
        corner = fold_name(format_grid_cell(rows[i][1][0]))
        if heads_times and LABEL_NAME.fullmatch(corner):
            return i
    # With no row of words at all, the last row that is no sample must be the header.
    above = [i for i in range(start) if NUMBER in patterns[i] and len(patterns[i]) == len(usual)]
    if above and not candidates:
        cells = rows[above[-1]][1]
        if all(format_grid_cell(cell).isdigit() or not holds_number(cell) for cell in cells):
            return above[-1]
    return None


def _has_names(cells: list[Cell], usual: str) -> bool:
    """Whether a row of words has something other than units above most of the numbers."""
    texts = [text for text, kind in zip(_to_texts(cells), usual, strict=False) if kind == NUMBER]
    unit_count = sum(bool(ANY_UNIT.fullmatch(text)) for text in texts)
    return 2 * unit_count <= len(texts)


def _score_header(
    rows: list[Row], index: int, candidates: Sequence[int], usual: str, folded_names: set[str]
) -> tuple[int, ...]:
    """A key that is largest for the header, among the `candidates`, which are rows of words."""
    line, cells = rows[index]
    texts = _to_texts(cells)
    filled = [text for text in texts[: len(usual)] if text]
    # Units and descriptions follow the header directly, and titles and settings come before it.
    lines = {rows[i][0] for i in candidates}
    block_start = line
    while block_start - 1 in lines:
        block_start -= 1
    # The row with the user's names wins, then a full one, one without repeats, and a titled one.
    return (
        len(folded_names & _fold_cells(cells)),
        _has_names(cells, usual),
        len(filled),
        len(set(filled)),
        _is_titled(texts),
        len(texts) == len(usual),
        block_start,
        -line,
    )


def _is_titled(texts: Sequence[str]) -> bool:
    """Whether a row has a heading such as "Time". A setting of that name has a time beside it."""
    has_heading = any(TIME_NAME.fullmatch(fold_name(text)) for text in texts)
    return has_heading and not any(map(is_time, texts))


def _read_header(rows: list[Row], index: int, usual: str, min_width: int) -> Header:
    """The header in the row with this index. The samples have the `usual` pattern."""
    line, cells = rows[index]
    if is_comment(format_grid_cell(cells[0])) and cells[0] != "#":
        cells = [format_grid_cell(cells[0]).lstrip("#%/ "), *cells[1:]]
    elif cells[0] == "#" and len(cells) > len(usual):
        cells = cells[1:]
    names = _to_texts(cells)
    if len(names) == min_width < len(usual):
        names.insert(0, "")
    names += [""] * (len(usual) - len(names))
    neighbours = [rows[i][1] for i in (index - 1, index + 1) if 0 <= i < len(rows)]
    return Header(_rename_repeated_headings(names, usual, neighbours), index + 1, line)


def _rename_repeated_headings(
    names: list[str], usual: str, neighbours: list[list[Cell]]
) -> list[str]:
    """The header's `names`, with a tag's name for each "Value" in `Time,Value,Time,Value`.

    The tags' names come from one of the `neighbours`, the rows above and below the header.
    """
    # The first column is the time, even if it holds numbers.
    headings = [name for name, kind in zip(names, usual, strict=False) if kind == NUMBER]
    headings = [name for name in headings if name != names[0]]
    if not headings or not headings[0] or any(names.count(name) < 2 for name in headings):
        return names
    positions = [j for j, name in enumerate(names) if name == headings[0]]
    for cells in neighbours:
        tags = list(dict.fromkeys(format_grid_cell(cell) for cell in cells if cell != ""))
        if len(tags) == len(positions) + 1 and tags[0] == cells[0] and positions[0] > 0:
            # The first cell is the row's own label, such as "Tag".
            del tags[0]
        if len(tags) == len(positions) and not is_data(cells):
            tag_at = dict(zip(positions, tags, strict=True))
            return [tag_at.get(j, name) for j, name in enumerate(names)]
    return names


def _list_commented_headers(rows: list[Row], folded_names: set[str]) -> list[Row]:
    """The comments that may be a header, as `numpy.savetxt` writes it, the likeliest first."""
    comments = [row for row in reversed(rows) if is_comment(format_grid_cell(row[1][0]))]
    headers = [(line, read_commented_header(cells, folded_names)) for line, cells in comments]
    # A lone "#" may also be the name of a column of row numbers.
    headers += [(line, cells) for line, cells in comments if cells[0] == "#"]
    # The last resort is a comment in which only some of the names are known.
    for line, cells in comments:
        if folded_names & _fold_cells(cells):
            headers.append((line, read_commented_header(cells, set())))
    return headers


def _to_texts(cells: Iterable[Cell]) -> list[str]:
    return [format_grid_cell(cell) for cell in cells]


def _fold_cells(cells: Iterable[Cell]) -> set[str]:
    return {fold_name(format_grid_cell(cell)) for cell in cells}
