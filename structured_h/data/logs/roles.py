"""What a column is, by its name and its cells: a time, a counter, a quality, text, or a tag."""

import re
from collections.abc import Collection
from enum import Enum

import numpy as np

from ...core.labels import fold
from ...files.grid import COMMENT
from ...files.numerals import is_numeral
from .columns import Column, spaced
from .times import is_time

UNIT = r"(?:\s*[\[(].*[\])]|[ _/]+(?:in )?(?:m?s|secs?|seconds|min|minutes|h|hrs?|hours|d|days))?"
CLOCK = re.compile(rf"(date ?/?(time)?|time ?(stamp)?|zeit(stempel)?|datum|temps|tid){UNIT}")
LABEL = re.compile(rf"|index|sample|run|name|case|scenario|id|no\.?|{CLOCK.pattern}")
TIMELY = re.compile(
    r"time|date|elapsed|epoch|unix|utc|zeit|temps\b|tiempo|duration|clock"
    rf"|^(tout|ts|secs?|seconds?|minutes?|hours?|hrs?|days?){UNIT}$"
)
CALENDAR = re.compile(r"year|month|week|day|hour|minute|second|millisecond|millitm")
COUNTED = "case|run|sample|row|rec(ord)?|obs(ervation)?|seq(uence)?|test|exp(eriment)?|batch|scan"
COUNTER = re.compile(
    rf"(({COUNTED}|step|point|line|trial|cycle|scenario|iter(ation)?|item|lfd\.?)?[ _.-]*"
    r"(no|nr|num|number|id|idx|index|count|counter|#|n°)?\.?|unnamed: \d+)"
)
QUALITY = re.compile(
    r"(?:^|(?<=[\W_]))(?:data ?)?(?:quality|qual|status|flags?|validity|valid|is ?good|q[cf]?"
    r"|questionable|qualität|state)(?:[ _]?(?:code|flag))?(?=$|[\W_])|quality$|status$"
)
GOOD = re.compile(r"(good|ok(ay)?|valid|normal|gut|g|running|online|pass(ed)?)\b.*|good.*", re.I)
BAD = re.compile(
    r"(bad|uncertain|question|suspect|invalid|not |err|fail|fault|stale|schlecht|doubt|poor|comm"
    r"|i/o|no ?data|off|shut|stop|timeout|calib|maint|out of|substit).*|[bu]|nok",
    re.I,
)
# Cases may be called "normal" and "failure", but hardly these.
VERDICT = re.compile(
    r"(good|bad|uncertain|questionable|suspect|(in)?valid|gut|schlecht)(\W.*|_.*)?", re.I
)
SUMMARY = re.compile(
    r"((grand|sub|overall|daily|monthly|column) ?)?(totals?|sum|mean|average|avg|median|count"
    r"|min(imum)?|max(imum)?|range|var(iance)?|s\.?d|sigma|σ|std?[ ._]*(dev(iation)?)?(\.?[ps])?"
    r"|standard dev(iation)?|\d\d%|summe|gesamt|mittel(wert)?|stabw|standardabweichung|anzahl"
    r"|highest|lowest|largest|smallest"
    r"|moyenne|écart[- ]type|media|promedio)( values?)?\.?( ?\(.*\))? ?[:=]?",
    re.I,
)
MOST_CODES = 8  # a quality column holds only a few different numbers
ORDERED = 0.9  # of a clock's steps go the same way; it may be reset, or put back in autumn


class Role(Enum):
    """Each value is the reason why such a column is no measurement."""

    TAG = ""
    TIME = "the time"
    COUNTER = "a counter"
    QUALITY = "a quality flag"
    TEXT = "text"
    EMPTY = "empty"


def is_comment(first: str) -> bool:
    """A spreadsheet's error, such as #N/A, starts as a comment does, but stands for a number."""
    return bool(COMMENT.match(first)) and not is_numeral(first)


def role_of(column: Column, others: Collection[str], named: bool) -> Role:
    """`others` are the folded names of the log's columns, and `named` whether it has any."""
    name, numbers = fold(column.name), column.numbers
    rows = np.flatnonzero(column.worded)
    words = [column.text(row) for row in rows[spaced(len(rows), 50)]]
    if len(rows) > len(numbers) and 2 * sum(map(is_time, words)) > len(words):
        return Role.TIME
    if _is_quality(column, name, numbers):
        return Role.QUALITY
    if not len(numbers) and not (column.fault and not LABEL.fullmatch(name)):
        return Role.TEXT if len(rows) else Role.EMPTY
    if not named or column.fault:
        return Role.TEXT if named and LABEL.fullmatch(name) else Role.TAG
    own = CLOCK.sub("", name).strip(" _.-:")
    of_a_tag = own != name and own in others
    timely = TIMELY.search(name) or re.fullmatch(f"t{UNIT}", column.name)
    paired = re.fullmatch(rf"t_?\d+{UNIT}", column.name)  # unless it is a temperature
    even = paired and len(numbers) > 4 and not np.ptp(np.diff(numbers)) and _are_whole(numbers)
    if CLOCK.fullmatch(name) or of_a_tag or ((timely or even) and _is_ordered(numbers)):
        return Role.TIME
    counts = (COUNTER.fullmatch(name) or CALENDAR.fullmatch(name)) and _are_whole(numbers)
    return Role.COUNTER if counts or LABEL.fullmatch(name) else Role.TAG


def is_verdict(column: Column) -> bool:
    """Whether a column's own cells show it to be about the quality of data."""
    return not column.words or any(map(VERDICT.fullmatch, column.words))


def _is_quality(column: Column, name: str, numbers: np.ndarray) -> bool:
    if len(numbers):  # the product's quality is a measurement, and so is a heat flow Q
        plain = re.search(r"qual|status|flag|valid|good|question|[._ ]q[cf]?$", name)
        opc = name in ("q", "qc") and np.median(numbers) == 192
        coded = (plain or opc) and QUALITY.search(name) and _are_whole(numbers)
        return bool(coded) and _are_codes(set(np.unique(numbers).tolist()))
    words = set(column.words)
    if not words or len(words) > 10 * MOST_CODES:
        return False
    good, bad = (set(filter(pattern.fullmatch, words)) for pattern in (GOOD, BAD))
    if QUALITY.search(name) and (name != "state" or is_verdict(column)):
        return bool(good or bad) or set(map(fold, words)) <= {
            "true",
            "false",
            "yes",
            "no",
            "y",
            "n",
        }
    return bool(good and bad) and is_verdict(column) and 2 * len(good | bad) > len(words)


def _are_codes(values: set[float]) -> bool:
    return len(values) <= 2 or (len(values) <= MOST_CODES and bool(values & {0, 1, 192}))


def _are_whole(numbers: np.ndarray) -> bool:
    return bool(np.all(numbers == np.round(numbers)))


def _is_ordered(numbers: np.ndarray) -> bool:
    steps = np.diff(numbers)
    steps = steps[steps != 0]
    return len(steps) > 1 and max(np.mean(steps > 0), np.mean(steps < 0)) >= ORDERED
