"""Time stamps, in the spellings of historians and spreadsheets."""

import re
import warnings
from collections.abc import Sequence
from contextlib import suppress
from datetime import datetime
from functools import cache
from itertools import compress

import numpy as np

from ...core.arrays import Array
from ...core.errors import InputError

MONTH = r"(?:jan|feb|m[aä]r|apr|ma[iy]|jun|jul|aug|sep|o[ck]t|nov|de[cz])[a-z]*\.?"
DATE = re.compile(
    r"\d{4}([-/.])\d\d?\1\d\d?|\d\d?([-/.])\d\d?\2(?:\d{4}|\d\d)"
    rf"|\d\d?[- /]?{MONTH}[- /,]*(?:\d{{4}}|\d\d)|{MONTH} \d\d?,? \d{{4}}",
    re.IGNORECASE,
)
CLOCK = re.compile(
    r"(\d+):(\d\d)(?::(\d\d(?:[.,]\d+)?))?\s*(?:([ap])\.?m\.?)?"
    r"\s*(?:([-+])(\d\d):?(\d\d)?|[a-z]{1,4})?",
    re.IGNORECASE,
)
ISO = re.compile(r"\d{4}-\d\d-\d\d([ T]\d\d:\d\d(:\d\d(\.\d+)?)?)?")
DURATION = re.compile(r"(\d+\.?\d*)\s*(s|sec|m|min|h|hr|d|day)s?", re.IGNORECASE)
SECONDS = {"s": 1, "m": 60, "h": 3600, "d": 86400}
EPOCH = datetime(1970, 1, 1)
GERMAN = {"mär": "mar", "mai": "may", "okt": "oct", "dez": "dec"}


def parts(text: str) -> tuple[str, str]:
    """The date and the time of day in a stamp. Both are empty for any other text."""
    date = DATE.search(text)
    if date and date.start() and not re.fullmatch(r"[A-Za-z]{3,9},? ", text[: date.start()]):
        return "", ""  # only a weekday may come before
    clock = text[date.end() :].lstrip("T ,_") if date else text
    return ("", "") if clock and not CLOCK.fullmatch(clock) else (date[0] if date else "", clock)


def is_time(text: str) -> bool:
    return any(parts(text))


def seconds(words: Sequence[str]) -> Array:
    """Each stamp in seconds, or NaN.

    Where both 01/03 and 03/01 can be read, the reading that spans less time is taken. The stamps
    only order and match the rows, and are always shown as the file spells them.
    """
    distinct = list(dict.fromkeys(words))  # a log with a row for each value repeats them
    found = _iso(distinct)
    rest = np.flatnonzero(np.isnan(found))
    found[rest] = _spelled([distinct[i] for i in rest.tolist()])
    if len(distinct) == len(words):
        return found
    by_word = dict(zip(distinct, found.tolist(), strict=True))
    return np.fromiter(map(by_word.__getitem__, words), float, len(words))


def _iso(words: Sequence[str]) -> Array:
    """The stamps that numpy reads at once, as they are like a typical one in ISO's form."""
    found = np.full(len(words), np.nan)
    if words and ISO.fullmatch(typical := words[len(words) // 2]):
        alike = np.fromiter(map(len, words), int, len(words)) == len(typical)
        with suppress(ValueError, Warning), warnings.catch_warnings(action="error"):
            stamps = np.array(list(compress(words, alike)), dtype="datetime64[us]")
            found[alike] = stamps.astype(np.int64) / 1e6
    return found


def _spelled(words: Sequence[str]) -> Array:
    is_date, is_clock = cache(DATE.fullmatch), cache(CLOCK.fullmatch)  # a year has few of each
    mark = " " if words and " " in words[len(words) // 2] else "T"
    halves = (word.partition(mark) for word in words)
    split = [(d, c) if is_date(d) and is_clock(c) else parts(d + m + c) for d, m, c in halves]
    dates = {date for date, _ in split if date}
    readings = [{date: _day(date, first) for date in dates} for first in (True, False)]

    def oddness(days: dict[str, float]) -> tuple[int, float]:
        known = [day for day in days.values() if day == day]
        return -len(known), max(known, default=0) - min(known, default=0)

    days, clock = min(readings, key=oddness) | {"": 0.0}, cache(_clock)
    return np.array([days[d] + clock(c) if d or c else np.nan for d, c in split])


def duration(text: str) -> float:
    """The seconds in a text such as "30min"."""
    if not (match := DURATION.fullmatch(text.strip())):
        raise InputError(f"{text!r} is neither a number of rows nor a time such as 30min or 2h")
    return float(match[1]) * SECONDS[match[2][0].lower()]


def _day(date: str, day_first: bool) -> float:
    from dateutil.parser import parse

    date = re.sub("|".join(GERMAN), lambda month: GERMAN[month[0]], date.lower())
    try:
        day = parse(date, dayfirst=day_first and not date[:4].isdigit())
    except (ValueError, OverflowError):
        return np.nan
    numbers = re.findall(r"\d+", date)
    # dateutil swaps the day and the month if it must, which would hide that the reading is wrong.
    if len(numbers) == 3 and len(numbers[0]) < 4 and day.day != int(numbers[not day_first]):
        return np.nan
    return (day - EPOCH).total_seconds()


def _clock(text: str) -> float:
    if not (match := CLOCK.fullmatch(text)):
        return 0.0
    hours, minutes, second, half, sign, zone_hours, zone_minutes = match.groups("")
    hour = int(hours) % 12 + 12 * (half.lower() == "p") if half else int(hours)
    zone = int(f"{sign}1") * (60 * int(zone_hours or 0) + int(zone_minutes or 0))
    return 60 * (60 * hour + int(minutes) - zone) + float(second.replace(",", ".") or 0)
