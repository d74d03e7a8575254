"""Numbers as people and programs write them."""

import re
from collections.abc import Callable, Iterable

SIGN = "[-+−–]?"
EXPONENT = rf"(?:[eEdD]{SIGN}\d+)?"
NUMBER = re.compile(rf"{SIGN}(?:\d+\.?\d*|\.\d+){EXPONENT}")
SPELLINGS = str.maketrans("−–dD", "--ee")  # a Unicode minus, a dash, and Fortran's exponent
GAPS = "\u00a0\u202f'"  # between groups of digits
MISSING = r"nan|inf|#?n/a|#[a-z/0]+[!?]"  # stands for a number, so it is never a title or a comment
NUMERAL = re.compile(rf"{SIGN}(?:\.?\d+(?:[.,{GAPS}]\d+)*\.?{EXPONENT}|{MISSING})", re.IGNORECASE)
GROUPED = {  # by decimal mark
    ".": re.compile(rf"{SIGN}[1-9]\d{{0,2}}(?:[,{GAPS}]\d{{3}})+(?:\.\d*)?"),
    ",": re.compile(rf"{SIGN}[1-9]\d{{0,2}}(?:[.{GAPS}]\d{{3}})+(?:,\d*)?"),
}


def to_number(text: str) -> float | None:
    """The number that the text spells with a decimal point, or None."""
    if not NUMBER.fullmatch(text):
        return None
    try:
        return float(text)
    except ValueError:
        return float(text.translate(SPELLINGS))


def is_numeral(cell: str | float) -> bool:
    """Whether a cell is a number in some convention."""
    return not isinstance(cell, str) or bool(NUMERAL.fullmatch(cell))


def number_reader(texts: Iterable[str], separator: str) -> Callable[[str], float]:
    """Reads the cells of one table, which share a decimal mark. It raises ValueError with a cause.

    A mark counts as grouping thousands only if some cell, such as 1.234,5, shows both marks.
    """
    commas, points = [], []
    for text in texts:
        if "," in text and is_numeral(text):
            commas.append(text)
        elif "." in text:
            points.append(text)
    both = next((text for text in commas if "." in text), "")
    mark = max(".,", key=both.rfind) if both else "," if len(commas) > len(points) else "."
    unsure = not both and separator != ";" and all(map(GROUPED["."].fullmatch, commas))
    other = "," if mark == "." else "."

    def read(text: str) -> float:
        if mark == "." and (number := to_number(text)) is not None:
            return number
        if not is_numeral(text) or re.search(MISSING, text.lower()):
            raise ValueError(f"{text!r} is not a finite number")
        if unsure and "," in text:
            raise ValueError(
                f"{text!r} is ambiguous: the comma may be a decimal mark or a thousands separator; "
                "write the numbers with decimal points and no separators"
            )
        if other in text and not both:
            raise ValueError(
                f"{text!r} is ambiguous: the table mixes decimal commas and points, so one may be "
                "a thousands separator; use one decimal mark throughout"
            )
        digits = re.sub(f"[{other}{GAPS}]", "", text) if GROUPED[mark].fullmatch(text) else text
        if other in digits or (number := to_number(digits.replace(",", "."))) is None:
            raise ValueError(f"{text!r} is not a number with {mark!r} as its decimal mark")
        return number

    return read
