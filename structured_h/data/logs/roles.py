"""What a column is, by its name and its cells: a time, a counter, a quality, text, or a tag.

The patterns for names are matched against folded names, which are in lower case.
"""

import re
from collections.abc import Collection, Mapping
from enum import Enum

import numpy as np

from ...core.arrays import Array
from ...core.labels import fold_name
from ...files.grid import COMMENT
from ...files.numerals import is_numeral
from .columns import Column, are_whole, spread_indices
from .times import is_time

# A unit may follow the name of a time, as in "time [s]" or "time in hours".
TIME_UNIT = (
    r"(?:\s*[\[(].*[\])]|[ _/]+(?:in )?(?:m?s|secs?|seconds|min|minutes|h|hrs?|hours|d|days))?"
)
# A column with one of these names is the time, whatever its numbers are.
TIME_NAME = re.compile(
    rf"(date ?/?(time)?|time ?(stamp)?|zeit(stempel)?|datum|temps|tid){TIME_UNIT}"
)
# A column with one of these names, or with none, labels the rows.
LABEL_NAME = re.compile(rf"|index|sample|run|name|case|scenario|id|no\.?|{TIME_NAME.pattern}")
# A column with this in its name is the time if its numbers are in order.
TIME_HINT = re.compile(
    r"time|date|elapsed|epoch|unix|utc|zeit|temps\b|tiempo|duration|clock"
    rf"|^(tout|ts|secs?|seconds?|minutes?|hours?|hrs?|days?){TIME_UNIT}$"
)
# A column with a calendar's or a counter's name is a counter if its numbers are whole.
CALENDAR_NAME = re.compile(r"year|month|week|day|hour|minute|second|millisecond|millitm")
COUNTED = "case|run|sample|row|rec(ord)?|obs(ervation)?|seq(uence)?|test|exp(eriment)?|batch|scan"
COUNTER_NAME = re.compile(
    rf"(({COUNTED}|step|point|line|trial|cycle|scenario|iter(ation)?|item|lfd\.?)?[ _.-]*"
    r"(no|nr|num|number|id|idx|index|count|counter|#|n°)?\.?|unnamed: \d+)"
)
# This is the part of a name, such as "T1.Quality", that suggests a quality flag.
QUALITY_NAME = re.compile(
    r"(?:^|(?<=[\W_]))(?:data ?)?(?:quality|qual|status|flags?|validity|valid|is ?good|q[cf]?"
    r"|questionable|qualität|state)(?:[ _]?(?:code|flag))?(?=$|[\W_])|quality$|status$"
)
# A column of numbers needs one of these too, because a lone "Q" may be a heat flow.
CLEAR_QUALITY_NAME = re.compile(r"qual|status|flag|valid|good|question|[._ ]q[cf]?$")

# These are the words in the cells of a quality column.
GOOD_WORD = re.compile(
    r"(good|ok(ay)?|valid|normal|gut|g|running|online|pass(ed)?)\b.*|good.*", re.I
)
BAD_WORD = re.compile(
    r"(bad|uncertain|question|suspect|invalid|not |err|fail|fault|stale|schlecht|doubt|poor|comm"
    r"|i/o|no ?data|off|shut|stop|timeout|calib|maint|out of|substit).*|[bu]|nok",
    re.I,
)
YES_NO_WORDS = {"true", "false", "yes", "no", "y", "n"}
# Cases may be called "normal" and "failure", but these words can hardly be anything but a quality.
CLEAR_QUALITY_WORD = re.compile(
    r"(good|bad|uncertain|questionable|suspect|(in)?valid|gut|schlecht)(\W.*|_.*)?", re.I
)
# These words label a row that sums up the other rows.
SUMMARY_WORD = re.compile(
    r"((grand|sub|overall|daily|monthly|column) ?)?(totals?|sum|mean|average|avg|median|count"
    r"|min(imum)?|max(imum)?|range|var(iance)?|s\.?d|sigma|σ|std?[ ._]*(dev(iation)?)?(\.?[ps])?"
    r"|standard dev(iation)?|\d\d%|summe|gesamt|mittel(wert)?|stabw|standardabweichung|anzahl"
    r"|highest|lowest|largest|smallest"
    r"|moyenne|écart[- ]type|media|promedio)( values?)?\.?( ?\(.*\))? ?[:=]?",
    re.I,
)

# This is the usual code for a good value in the OPC standard.
OPC_GOOD_CODE = 192
# A quality column holds at most this many different numbers.
MAX_QUALITY_CODES = 8
# A quality column holds at most this many different words.
MAX_QUALITY_WORDS = 80
# This share of a clock's steps go the same way. A clock may be reset, or put back in autumn.
MIN_ORDERED_SHARE = 0.9
# It takes this many evenly spaced numbers to show that "t1" is a time and not a temperature.
MIN_EVEN_TIMES = 5
# This many of a column's words show whether it holds time stamps.
SAMPLED_WORDS = 50


class Role(Enum):
    """What a column holds. A TAG column has the readings of one signal, and not names of tags.

    Each other role's value is the reason why such a column is no measurement.
    """

    TAG = ""
    TIME = "the time"
    OTHER_TIME = "another time"
    NAMES = "the tags' names"
    VALUES = "the tags' values, which are listed by tag"
    UNUSED = "neither the tags' names nor their values; --value overrules"
    COUNTER = "a counter"
    QUALITY = "a quality flag"
    TEXT = "text"
    EMPTY = "empty"


Roles = Mapping[Column, Role]


def select_columns(roles: Roles, role: Role) -> list[Column]:
    """The columns that have this role, in the log's order."""
    return [column for column in roles if roles[column] is role]


def is_comment(first_cell: str) -> bool:
    """Whether a row that starts with this cell is a comment.

    A spreadsheet's error, such as #N/A, starts as a comment does, but stands for a number.
    """
    return bool(COMMENT.match(first_cell)) and not is_numeral(first_cell)


def find_role(column: Column, folded_names: Collection[str], has_header: bool) -> Role:
    """A column's role. `folded_names` are the names of all the log's columns, in lower case."""
    name = fold_name(column.name)
    numbers = column.numbers
    if holds_stamps(column):
        return Role.TIME
    if _is_quality(column, name, numbers):
        return Role.QUALITY

    # `read_error` is set if a cell looks like a number but cannot be read, such as an ambiguous
    # 1,234. The column stays a tag, so that the screening raises that error if the tag is used.
    is_label = bool(LABEL_NAME.fullmatch(name))
    if column.read_error and not is_label:
        return Role.TAG
    if not len(numbers):
        return Role.TEXT if column.has_word.any() else Role.EMPTY

    # Only its name tells a numeric time or a counter from a tag, and names need a header.
    if not has_header:
        return Role.TAG
    # Only a column of row labels gets here with a read error. A label such as 1.2.3 is just text.
    if column.read_error:
        return Role.TEXT
    if _is_numeric_time(column, numbers, folded_names):
        return Role.TIME
    if is_label or _is_counter(name, numbers):
        return Role.COUNTER
    return Role.TAG


def is_clearly_quality(column: Column) -> bool:
    """Whether a suspected quality column holds only codes, or a word such as Good or Bad."""
    return not column.words or any(map(CLEAR_QUALITY_WORD.fullmatch, column.words))


def holds_stamps(column: Column) -> bool:
    """Whether a column has more words than numbers, and most of its words are time stamps."""
    word_rows = np.flatnonzero(column.has_word) if column.words else np.zeros(0, dtype=int)
    if not len(word_rows) or len(word_rows) <= column.sound.sum():
        return False
    sampled_rows = word_rows[spread_indices(len(word_rows), SAMPLED_WORDS)]
    stamp_count = sum(is_time(column.text(row)) for row in sampled_rows)
    return 2 * stamp_count > len(sampled_rows)


def _is_numeric_time(column: Column, numbers: Array, folded_names: Collection[str]) -> bool:
    """Whether a column of numbers is a time, such as the elapsed seconds.

    `numbers` are its sound values, and `folded_names` are the names of all the log's columns.
    """
    name = fold_name(column.name)
    if TIME_NAME.fullmatch(name):
        return True

    # "T1 time" is a time if the log has a column "T1".
    tag_name = TIME_NAME.sub("", name).strip(" _.-:")
    if tag_name != name and tag_name in folded_names:
        return True

    # The letter case matters from here on, because "T" is a temperature.
    if TIME_HINT.search(name) or re.fullmatch(f"t{TIME_UNIT}", column.name):
        return is_ordered(numbers)
    if re.fullmatch(rf"t_?\d+{TIME_UNIT}", column.name) and len(numbers) >= MIN_EVEN_TIMES:
        has_even_steps = np.ptp(np.diff(numbers)) == 0
        return bool(has_even_steps) and are_whole(numbers) and is_ordered(numbers)
    return False


def _is_counter(name: str, numbers: Array) -> bool:
    has_counter_name = COUNTER_NAME.fullmatch(name) or CALENDAR_NAME.fullmatch(name)
    return bool(has_counter_name) and are_whole(numbers)


def _is_quality(column: Column, name: str, numbers: Array) -> bool:
    """Whether a column is a quality flag. It is judged by its numbers if it has any."""
    if len(numbers):
        return _has_quality_codes(name, numbers)
    return _has_quality_words(column, name)


def _has_quality_codes(name: str, numbers: Array) -> bool:
    """Whether a column has the name of a quality flag, and only a few whole numbers.

    The name is not enough: the product's quality is a measurement, and so is a heat flow Q.
    """
    is_opc_quality = name in ("q", "qc") and np.median(numbers) == OPC_GOOD_CODE
    if not CLEAR_QUALITY_NAME.search(name) and not is_opc_quality:
        return False
    if not QUALITY_NAME.search(name) or not are_whole(numbers):
        return False
    codes = set(np.unique(numbers).tolist())
    if len(codes) <= 2:
        return True
    # More than two codes must include one that usually means good.
    return len(codes) <= MAX_QUALITY_CODES and bool(codes & {0, 1, OPC_GOOD_CODE})


def _has_quality_words(column: Column, name: str) -> bool:
    """Whether a column of words says which values are good and which are bad."""
    words = set(column.words)
    if not words or len(words) > MAX_QUALITY_WORDS:
        return False
    good = set(filter(GOOD_WORD.fullmatch, words))
    bad = set(filter(BAD_WORD.fullmatch, words))

    # A "state" may be that of the plant, so this name counts only with clear words.
    if QUALITY_NAME.search(name) and (name != "state" or is_clearly_quality(column)):
        return bool(good or bad) or set(map(fold_name, words)) <= YES_NO_WORDS

    # Under any other name, most of the words must be qualities, and of both kinds.
    are_mostly_qualities = 2 * len(good | bad) > len(words)
    return bool(good and bad) and is_clearly_quality(column) and are_mostly_qualities


def is_ordered(numbers: Array) -> bool:
    """Whether nearly all the changes from one number to the next go the same way."""
    steps = np.diff(numbers)
    steps = steps[steps != 0]
    if len(steps) < 2:
        return False
    return bool(max(np.mean(steps > 0), np.mean(steps < 0)) >= MIN_ORDERED_SHARE)
