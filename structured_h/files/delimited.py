"""Matrices as text: separated by commas, semicolons, tabs or spaces, or in MATLAB's brackets."""

import csv
import re
from collections.abc import Iterator

from ..core.errors import InputError
from .grid import Grid, Row, tidy
from .numerals import EXPONENT, SIGN, is_numeral

SEPARATORS = ("\t", ";", "|", ",", " ")  # where two fit equally, the earlier is meant
SAMPLE = 40  # lines from which to tell the separator
BRACKETS = re.compile(r"\s*(?:[\w.]+\s*=\s*)?\[([^\[\]]*)\](\.?')?\s*;?\s*")
DECIMAL_COMMA = re.compile(rf"{SIGN}\d+,\d+{EXPONENT}")


def grids(text: str, name: str, first_line: int = 1, separator: str = "") -> list[Grid]:
    """The readings of a text. There are two if its commas may be separators or decimal marks."""

    def place(line: int, column: int) -> str:
        return f"{name}:{line + first_line - 1}, column {column + 1}"

    if literal := BRACKETS.fullmatch(re.sub(r"[%#].*", "", text) if "[" in text else ""):
        rows = _matlab(literal[1], first=literal.string.count("\n", 0, literal.start(1)) + 1)
        if _spaces_and_commas(literal[1]):
            raise InputError(
                "the matrix is ambiguous: in brackets a comma separates elements, but these look "
                "like decimal commas; write decimal points",
                where=f"{name}:{first_line}",
            )
        return [Grid(_transposed(rows) if literal[2] else rows, place)]
    lines = text.split("\n")
    if declared := re.fullmatch(r'"?sep=(.)"?\W*', lines[0], re.IGNORECASE):
        lines[0], separators = "", [declared[1]]
    else:
        separators = [separator] if separator else _separators(lines)
    try:
        return [Grid(tidy(_split(lines, mark)), place, mark) for mark in separators]
    except csv.Error as error:
        raise InputError(f"cannot split the text into cells: {error}", where=name) from None


def _separators(lines: list[str]) -> list[str]:
    sample = [line for line in lines if re.search(r"\d", line)][-SAMPLE:]

    def fit(separator: str) -> tuple[int, int]:
        try:
            rows = [cells for _, cells in tidy(_split(sample, separator))]
        except csv.Error:
            return 0, 0
        kinds = [[is_numeral(cell) for cell in row if cell != ""] for row in rows]
        sound = [row for row in kinds if len(row) > 1 and row.count(False) <= 1]  # one is a label
        if separator != " ":  # notes may follow the numbers
            sound += [row for row in kinds if row.count(False) > 1 and _is_annotated(row)]
        return len(sound), -sum(row.count(False) for row in sound) if sound else sum(
            map(sum, kinds)
        )

    # A lone column beneath a title must not be split at the title's spaces.
    numeric = [line.strip() for line in sample if re.match(rf'[\s"]*{SIGN}[.,]?\d', line)]
    lone = len(numeric) > 0 and not re.search(r"[^\W\d]", sample[-1].strip()[:1])
    if lone and all(is_numeral(line) and line.count(",") <= 1 for line in numeric):
        commas = [line for line in numeric if "," in line]
        if not commas:
            return [";"]
        if all(map(DECIMAL_COMMA.fullmatch, commas)) and not _has_header(lines):
            paired = len(commas) == len(numeric) and not re.search(r",0\d", "\n".join(commas))
            return [",", ";"] if paired else [";"]
    return [max(SEPARATORS, key=fit)]


def _is_annotated(numerals: list[bool]) -> bool:
    return (
        re.fullmatch("0{1,2}1+0*|1{2,}0+", "".join(str(int(kind)) for kind in numerals)) is not None
    )


def _has_header(lines: list[str]) -> bool:
    """Whether a line such as `L,V` shows that commas separate."""
    return any(re.fullmatch(r'"?[^\W\d][^,]*,\S[^,]*', line) for line in lines[:SAMPLE])


def _split(lines: list[str], separator: str) -> Iterator[tuple[int, list[str]]]:
    if separator != ";":
        lines = [line.rstrip("; ") for line in lines]
    if separator == " ":
        lines = [line.replace("\t", " ").strip() for line in lines]
    reader = csv.reader((f"{line}\n" for line in lines), delimiter=separator, skipinitialspace=True)
    for cells in reader:
        yield reader.line_num, cells


def _matlab(body: str, first: int) -> list[Row]:
    """Rows end at a semicolon, or at a line's end unless `...` continues it."""
    rows, carried = [], ""
    for line, text in enumerate(body.split("\n"), start=first):
        text, continued, _ = (carried + text).partition("...")
        carried = f"{text} " if continued else ""
        if not continued:
            rows += [(line, re.split(r"\s*,\s*|\s+", row.strip())) for row in text.split(";")]
    return tidy(rows)


def _spaces_and_commas(body: str) -> bool:
    """Whether a row reads like `1,5 2,5`."""
    rows = [row.split() for row in re.split("[;\n]", body)]
    return any(len(row) > 1 and any(map(DECIMAL_COMMA.fullmatch, row)) for row in rows)


def _transposed(rows: list[Row]) -> list[Row]:
    width = max((len(cells) for _, cells in rows), default=0)
    padded = [[*cells, *[""] * (width - len(cells))] for _, cells in rows]
    return tidy((rows[0][0], column) for column in zip(*padded, strict=True))
