"""Split a text into a grid of cells, in which `grid.py` then finds the matrix.

The cells are separated by commas, semicolons, tabs, bars or spaces, or they stand in MATLAB's
brackets. Unless the text declares its separator, the separator is told from the last lines.
"""

import csv
import re
from collections.abc import Iterator

from ..core.errors import InputError
from .grid import Grid, Row, tidy_rows
from .numerals import EXPONENT, SIGN, is_numeral

# Where two separators fit a text equally well, the earlier one is taken.
SEPARATORS = ("\t", ";", "|", ",", " ")
# The separator is told from at most this many lines.
MAX_SAMPLE_LINES = 40
# This matches `G = [1 2; 3 4]';`. The groups are the text in the brackets and the transpose.
MATLAB_MATRIX = re.compile(r"\s*(?:[\w.]+\s*=\s*)?\[([^\[\]]*)\](\.?')?\s*;?\s*")
# This matches a number such as `1,5`, which may as well be two whole numbers.
DECIMAL_COMMA = re.compile(rf"{SIGN}\d+,\d+{EXPONENT}")


def split_into_grids(text: str, name: str, first_line: int = 1, separator: str = "") -> list[Grid]:
    """The text as one grid, or as two if its commas may be separators or decimal marks.

    Messages call the text `name`, and count its lines from `first_line`. A `separator` of "" is
    guessed from the text.
    """

    def place(line: int, column: int) -> str:
        return f"{name}:{line + first_line - 1}, column {column + 1}"

    if "[" in text:
        without_comments = re.sub(r"[%#].*", "", text)
        if matrix := MATLAB_MATRIX.fullmatch(without_comments):
            return [Grid(_read_matlab_matrix(matrix, f"{name}:{first_line}"), place)]

    # Excel lets the first line declare the separator, as in `sep=;`.
    lines = text.split("\n")
    if declaration := re.fullmatch(r'"?sep=(.)"?\W*', lines[0], re.IGNORECASE):
        # The line is emptied and not removed, so that the others keep their numbers.
        lines[0] = ""
        separators = [declaration[1]]
    elif separator:
        separators = [separator]
    else:
        separators = _guess_separators(lines)
    try:
        return [Grid(tidy_rows(_split_lines(lines, mark)), place, mark) for mark in separators]
    except csv.Error as error:
        raise InputError(f"cannot split the text into cells: {error}", where=name) from None


def _guess_separators(lines: list[str]) -> list[str]:
    """The separator that fits best, or a comma and a semicolon if the commas are ambiguous.

    A semicolon also stands for a text of one column, because it leaves those lines whole.
    """
    sample = [line for line in lines if re.search(r"\d", line)][-MAX_SAMPLE_LINES:]

    # A lone column beneath a title must not be split at the title's spaces.
    numeric = [line.strip() for line in sample if re.match(rf'[\s"]*{SIGN}[.,]?\d', line)]
    if numeric and _may_be_one_column(numeric, last_line=sample[-1]):
        if not any("," in line for line in numeric):
            return [";"]
        if not _has_comma_header(lines) and _may_have_decimal_commas(numeric):
            return [",", ";"] if _may_be_two_columns(numeric) else [";"]
    return [max(SEPARATORS, key=lambda separator: _score_separator(sample, separator))]


def _may_have_decimal_commas(numeric_lines: list[str]) -> bool:
    return all(DECIMAL_COMMA.fullmatch(line) for line in numeric_lines if "," in line)


def _may_be_two_columns(numeric_lines: list[str]) -> bool:
    """Whether every line has a comma, and none has a leading zero after it, as 1,05 does."""
    return all("," in line and not re.search(r",0\d", line) for line in numeric_lines)


def _may_be_one_column(numeric_lines: list[str], last_line: str) -> bool:
    """Whether each line that starts with a number may be one number, and no label starts a row."""
    starts_with_letter = re.match(r"[^\W\d]", last_line.strip())
    if starts_with_letter:
        return False
    return all(is_numeral(line) and line.count(",") <= 1 for line in numeric_lines)


def _score_separator(lines: list[str], separator: str) -> tuple[int, int]:
    """How well a separator splits the lines; a greater score is better.

    The score is the count of rows that look like rows of a matrix. A tie goes to fewer words in
    those rows, or, if there are no such rows, to more numbers in all.
    """
    try:
        rows = tidy_rows(_split_lines(lines, separator))
    except csv.Error:
        return 0, 0
    matrix_rows = 0
    words_in_matrix_rows = 0
    numbers = 0
    for _, cells in rows:
        is_number = [is_numeral(cell) for cell in cells if cell != ""]
        words = is_number.count(False)
        numbers += is_number.count(True)
        if words <= 1:  # One word is the row's label.
            is_matrix_row = len(is_number) > 1
        else:
            # Split at its spaces, a title such as `Table 1 of gains` would pass for a label, a
            # number and notes. So only the other separators allow several words.
            is_matrix_row = separator != " " and _is_annotated_row(is_number)
        if is_matrix_row:
            matrix_rows += 1
            words_in_matrix_rows += words
    if matrix_rows:
        return matrix_rows, -words_in_matrix_rows
    return 0, numbers


def _is_annotated_row(is_number: list[bool]) -> bool:
    """Whether a row is one or two labels, numbers and any notes; or several numbers and notes.

    `is_number` has an item for each filled cell of the row.
    """
    pattern = "".join("n" if number else "w" for number in is_number)  # A w stands for a word.
    return bool(re.fullmatch("w{1,2}n+w*|n{2,}w+", pattern))


def _has_comma_header(lines: list[str]) -> bool:
    """Whether a line such as `L,V` shows that commas separate."""
    return any(re.fullmatch(r'"?[^\W\d][^,]*,\S[^,]*', line) for line in lines[:MAX_SAMPLE_LINES])


def _split_lines(lines: list[str], separator: str) -> Iterator[tuple[int, list[str]]]:
    """Each row's line number and cells. Quotes protect a separator, as in any CSV file."""
    # A semicolon that separates no cells may still end a row, as it does in MATLAB.
    if separator != ";":
        lines = [line.rstrip("; ") for line in lines]
    if separator == " ":
        lines = [line.replace("\t", " ").strip() for line in lines]
    reader = csv.reader((f"{line}\n" for line in lines), delimiter=separator, skipinitialspace=True)
    for cells in reader:
        yield reader.line_num, cells


def _read_matlab_matrix(matrix: re.Match[str], where: str) -> list[Row]:
    """The rows of a match of `MATLAB_MATRIX`."""
    body, transpose_mark = matrix.groups()
    if _has_decimal_commas(body):
        raise InputError(
            "the matrix is ambiguous: in brackets a comma separates elements, but these look "
            "like decimal commas; write decimal points",
            where=where,
        )
    first_line = matrix.string.count("\n", 0, matrix.start(1)) + 1
    rows = _split_matlab_rows(body, first_line)
    return _transpose(rows) if transpose_mark else rows


def _split_matlab_rows(body: str, first_line: int) -> list[Row]:
    """The rows of the text in brackets, whose lines are counted from `first_line`.

    A row ends at a semicolon, or at the end of a line that has no `...`.
    """
    rows = []
    continued_text = ""
    for line, text in enumerate(body.split("\n"), start=first_line):
        text, ellipsis, _ = (continued_text + text).partition("...")
        if ellipsis:
            continued_text = f"{text} "
            continue
        continued_text = ""
        for row in text.split(";"):
            rows.append((line, re.split(r"\s*,\s*|\s+", row.strip())))
    return tidy_rows(rows)


def _has_decimal_commas(body: str) -> bool:
    """Whether a row in MATLAB's brackets reads like `1,5 2,5`."""
    rows = [row.split() for row in re.split("[;\n]", body)]
    return any(len(row) > 1 and any(map(DECIMAL_COMMA.fullmatch, row)) for row in rows)


def _transpose(rows: list[Row]) -> list[Row]:
    """The columns as rows. They all get the line number of the first row."""
    if not rows:
        return []
    first_line = rows[0][0]
    width = max(len(cells) for _, cells in rows)
    padded = [cells + [""] * (width - len(cells)) for _, cells in rows]
    return tidy_rows((first_line, column) for column in zip(*padded, strict=True))
