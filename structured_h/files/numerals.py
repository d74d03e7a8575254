"""Numbers as people and programs write them: with decimal points or commas, and grouped digits.

A numeral is a cell that is meant as a number, even if it is missing or cannot be read.
"""

import re
from collections.abc import Callable, Iterable

SIGN = "[-+−–]?"
EXPONENT = rf"(?:[eEdD]{SIGN}\d+)?"
# This matches a number with a decimal point and no grouping of digits.
PLAIN_NUMBER = re.compile(rf"{SIGN}(?:\d+\.?\d*|\.\d+){EXPONENT}")
# This turns a Unicode minus, a dash and Fortran's exponent into what `float` reads.
TO_PYTHON_SPELLING = str.maketrans("−–dD", "--ee")
# Besides a point or a comma, two kinds of space and an apostrophe may separate thousands.
THOUSANDS_MARKS = "\u00a0\u202f'"
# This matches a spreadsheet's errors, such as #DIV/0!, #N/A or Err:502, in any language.
ERROR_VALUE = re.compile(r"#n/?[adv]|#[¡¿]?(?:[^\W\d]|[/0])+[!?]|#getting_data|err:\d{3}", re.I)
# A formula that has no calculated value is read as this text, which has the form of an error.
UNCALCULATED = "#UNCALCULATED!"
RECALCULATE = "recalculate (Ctrl+Alt+F9 in Excel, Ctrl+Shift+F9 in LibreOffice) and save"
UNCALCULATED_ADVICE = (
    "the formula has no calculated value, or one that may be out of date; turn on automatic "
    f"calculation, {RECALCULATE}"
)
# Each of these stands in for a number, so it is never a title or a comment.
MISSING_VALUE_PATTERN = rf"nan|inf|infinity|∞|n/a|{ERROR_VALUE.pattern}"
NUMERAL = re.compile(
    rf"{SIGN}(?:\.?\d+(?:[.,{THOUSANDS_MARKS}]\d+)*\.?{EXPONENT}|{MISSING_VALUE_PATTERN})",
    re.IGNORECASE,
)
# This matches a truth value, a date, a time, or a mark for a number that is not known.
OTHER_VALUE = re.compile(
    r"true|false|(\d{4}-\d\d-\d\d|-?\d+:\d\d)([T :.+-]\d+)*|n\.a\.?|tbd|\?+", re.IGNORECASE
)
# For each decimal mark, this matches a number whose digits are grouped in threes.
GROUPED_NUMBER = {
    ".": re.compile(rf"{SIGN}[1-9]\d{{0,2}}(?:[,{THOUSANDS_MARKS}]\d{{3}})+(?:\.\d*)?"),
    ",": re.compile(rf"{SIGN}[1-9]\d{{0,2}}(?:[.{THOUSANDS_MARKS}]\d{{3}})+(?:,\d*)?"),
}


def to_number(text: str) -> float | None:
    """The number that the text spells with a decimal point, or None."""
    if not PLAIN_NUMBER.fullmatch(text):
        return None
    try:
        return float(text)
    except ValueError:
        return float(text.translate(TO_PYTHON_SPELLING))


def is_numeral(cell: str | float) -> bool:
    """Whether a cell is a number in some convention."""
    return not isinstance(cell, str) or bool(NUMERAL.fullmatch(cell))


def is_other_value(cell: str | float) -> bool:
    """Whether a cell holds a value that is no number, and is no word either."""
    return isinstance(cell, str) and bool(OTHER_VALUE.fullmatch(cell))


def make_number_reader(texts: Iterable[str], separator: str) -> Callable[[str], float]:
    """A function that reads a cell of one table as a number, or raises ValueError with the cause.

    `texts` are the table's cells, which share a decimal mark, and `separator` stood between them.
    A point or a comma groups thousands only if some cell, such as 1.234,5, shows both marks.
    """
    with_comma = []
    with_point = []
    for text in texts:
        if "," in text and is_numeral(text):
            with_comma.append(text)
        elif "." in text:
            with_point.append(text)
    with_both = next((text for text in with_comma if "." in text), "")
    if with_both:
        has_decimal_comma = with_both.rfind(",") > with_both.rfind(".")
    else:
        has_decimal_comma = len(with_comma) > len(with_point)
    decimal_mark = "," if has_decimal_comma else "."
    other_mark = "." if has_decimal_comma else ","

    # If every comma is like that of 1,234, only semicolons between the cells show its meaning.
    commas_may_group = all(map(GROUPED_NUMBER["."].fullmatch, with_comma))
    commas_are_ambiguous = commas_may_group and not with_both and separator != ";"

    def read_number(text: str) -> float:
        if decimal_mark == "." and (number := to_number(text)) is not None:
            return number
        if text == UNCALCULATED:
            raise ValueError(UNCALCULATED_ADVICE)
        if not is_numeral(text) or re.search(MISSING_VALUE_PATTERN, text.lower()):
            raise ValueError(f"{text!r} is not a finite number")
        if commas_are_ambiguous and "," in text:
            raise ValueError(
                f"{text!r} is ambiguous: the comma may be a decimal mark or a thousands separator; "
                "write the numbers with decimal points and no separators"
            )
        if other_mark in text and not with_both:
            raise ValueError(
                f"{text!r} is ambiguous: the table mixes decimal commas and points, so one may be "
                "a thousands separator; use one decimal mark throughout"
            )
        digits = text
        if GROUPED_NUMBER[decimal_mark].fullmatch(text):
            digits = re.sub(f"[{other_mark}{THOUSANDS_MARKS}]", "", text)
        number = to_number(digits.replace(",", "."))
        if other_mark in digits or number is None:
            raise ValueError(f"{text!r} is not a number with {decimal_mark!r} as its decimal mark")
        return number

    return read_number
