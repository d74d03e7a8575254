"""Recognize and read time stamps, in the spellings of historians and spreadsheets."""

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

# A month's name, in English or German.
MONTH = r"(?:jan|feb|m[aä]r|apr|ma[iy]|jun|jul|aug|sep|o[ck]t|nov|de[cz])[a-z]*\.?"
# A date such as 2024-03-01, 1.3.24, 01-Mar-2024 or March 1, 2024.
DATE = re.compile(
    r"\d{4}([-/.])\d\d?\1\d\d?|\d\d?([-/.])\d\d?\2(?:\d{4}|\d\d)"
    rf"|\d\d?[- /]?{MONTH}[- /,]*(?:\d{{4}}|\d\d)|{MONTH} \d\d?,? \d{{4}}",
    re.IGNORECASE,
)
# A time such as 14:05, 2:05:30 PM or 14:05:30.5+01:00. The groups are the hours, the minutes, the
# seconds, the "a" or "p" of am or pm, and the zone's sign, hours and minutes.
TIME_OF_DAY = re.compile(
    r"(\d+):(\d\d)(?::(\d\d(?:[.,]\d+)?))?\s*(?:([ap])\.?m\.?)?"
    r"\s*(?:([-+])(\d\d):?(\d\d)?|[a-z]{1,4})?",
    re.IGNORECASE,
)
WEEKDAY = re.compile(r"[A-Za-z]{3,9},? ")
ISO_STAMP = re.compile(r"\d{4}-\d\d-\d\d([ T]\d\d:\d\d(:\d\d(\.\d+)?)?)?")
DURATION = re.compile(r"(\d+\.?\d*)\s*(s|sec|m|min|h|hr|d|day)s?", re.IGNORECASE)

# The seconds in a unit of time, by the unit's first letter.
SECONDS_PER_UNIT = {"s": 1, "m": 60, "h": 3600, "d": 86400}
EPOCH = datetime(1970, 1, 1)
GERMAN_MONTHS = {"mär": "mar", "mai": "may", "okt": "oct", "dez": "dec"}


def split_stamp(text: str) -> tuple[str, str]:
    """The date and the time of day in a stamp. Both are empty for any other text."""
    date = ""
    time_of_day = text
    match = DATE.search(text)
    if match:
        # Only a weekday may come before the date.
        if match.start() > 0 and not WEEKDAY.fullmatch(text[: match.start()]):
            return "", ""
        date = match[0]
        time_of_day = text[match.end() :].lstrip("T ,_")
    if time_of_day and not TIME_OF_DAY.fullmatch(time_of_day):
        return "", ""
    return date, time_of_day


def is_time(text: str) -> bool:
    """Whether a text is a date, a time of day, or both."""
    return any(split_stamp(text))


def parse_stamps(words: Sequence[str]) -> Array:
    """Each stamp in seconds, or NaN for a word that is no stamp.

    Where both 01/03 and 03/01 can be read, the reading that spans less time is taken. The stamps
    only order and match the rows, and are always shown as the file spells them.
    """
    # A log with a row for each value repeats its stamps, and each is parsed only once.
    distinct = list(dict.fromkeys(words))
    seconds = _parse_iso_stamps(distinct)
    unread = np.flatnonzero(np.isnan(seconds))
    seconds[unread] = _parse_other_stamps([distinct[i] for i in unread.tolist()])
    if len(distinct) == len(words):
        return seconds
    seconds_by_word = dict(zip(distinct, seconds.tolist(), strict=True))
    return np.fromiter(map(seconds_by_word.__getitem__, words), float, len(words))


def parse_duration(text: str) -> float:
    """The seconds in a text such as "30min"."""
    match = DURATION.fullmatch(text.strip())
    if not match:
        raise InputError(f"{text!r} is neither a number of rows nor a time such as 30min or 2h")
    amount, unit = match.groups()
    return float(amount) * SECONDS_PER_UNIT[unit[0].lower()]


def _parse_iso_stamps(words: Sequence[str]) -> Array:
    """The seconds of the stamps that numpy reads at once, and NaN for the other words.

    If the middle word has ISO's form, numpy is given all the words of the same length.
    """
    seconds = np.full(len(words), np.nan)
    if not words:
        return seconds
    typical = words[len(words) // 2]
    if ISO_STAMP.fullmatch(typical):
        has_same_length = np.fromiter(map(len, words), int, len(words)) == len(typical)
        # If numpy fails or warns, the stamps stay NaN, and `_parse_other_stamps` reads them.
        with suppress(ValueError, Warning), warnings.catch_warnings(action="error"):
            microseconds = np.array(list(compress(words, has_same_length)), dtype="datetime64[us]")
            seconds[has_same_length] = microseconds.astype(np.int64) / 1e6
    return seconds


def _parse_other_stamps(words: Sequence[str]) -> Array:
    """The seconds of stamps in any spelling, or NaN. Each date and time of day is parsed once."""
    pairs = _split_stamps(words)
    dates = {date for date, _ in pairs if date}
    day_first = {date: _parse_date(date, day_first=True) for date in dates}
    month_first = {date: _parse_date(date, day_first=False) for date in dates}
    seconds_by_date = min(day_first, month_first, key=_score_reading)
    # A time of day without a date counts from 0.
    seconds_by_date[""] = 0.0

    parse_time = cache(_parse_time_of_day)
    return np.array(
        [
            seconds_by_date[date] + parse_time(time) if date or time else np.nan
            for date, time in pairs
        ]
    )


def _split_stamps(words: Sequence[str]) -> list[tuple[str, str]]:
    """What `split_stamp` gives for each word, but fast for the stamps of a long log."""
    # A year of stamps has few different dates, and few different times of day.
    is_date = cache(DATE.fullmatch)
    is_time_of_day = cache(TIME_OF_DAY.fullmatch)
    separator = " " if words and " " in words[len(words) // 2] else "T"
    pairs = []
    for word in words:
        date, _, time_of_day = word.partition(separator)
        if is_date(date) and is_time_of_day(time_of_day):
            pairs.append((date, time_of_day))
        else:
            pairs.append(split_stamp(word))
    return pairs


def _score_reading(seconds_by_date: dict[str, float]) -> tuple[int, float]:
    """A key that is least for the reading with the most valid dates, and then the shortest span.

    A reading takes all the dates with the day first, or all with the month first.
    """
    valid = [seconds for seconds in seconds_by_date.values() if not np.isnan(seconds)]
    span = max(valid, default=0) - min(valid, default=0)
    return -len(valid), span


def _parse_date(date: str, day_first: bool) -> float:
    """The seconds from 1970 to a date, or NaN if it is no date with day and month in this order."""
    from dateutil.parser import parse

    date = re.sub("|".join(GERMAN_MONTHS), lambda month: GERMAN_MONTHS[month[0]], date.lower())
    # A date that starts with its year has the month next, in either reading.
    starts_with_year = date[:4].isdigit()
    try:
        parsed = parse(date, dayfirst=day_first and not starts_with_year)
    except (ValueError, OverflowError):
        return np.nan

    # dateutil swaps the day and the month if it must, which would hide that the reading is wrong.
    numbers = re.findall(r"\d+", date)
    if len(numbers) == 3 and len(numbers[0]) < 4:
        expected_day = numbers[0] if day_first else numbers[1]
        if parsed.day != int(expected_day):
            return np.nan
    return (parsed - EPOCH).total_seconds()


def _parse_time_of_day(text: str) -> float:
    """The seconds since midnight, less the zone's offset. It is 0 for a text that is no time."""
    match = TIME_OF_DAY.fullmatch(text)
    if not match:
        return 0.0
    hours, minutes, seconds, am_or_pm, zone_sign, zone_hours, zone_minutes = match.groups("")
    hour = int(hours)
    if am_or_pm:
        # 12 am is the hour 0, and 12 pm the hour 12.
        hour %= 12
        if am_or_pm.lower() == "p":
            hour += 12
    offset_minutes = 60 * int(zone_hours or 0) + int(zone_minutes or 0)
    if zone_sign == "-":
        offset_minutes = -offset_minutes
    whole_minutes = 60 * hour + int(minutes) - offset_minutes
    return 60 * whole_minutes + float(seconds.replace(",", ".") or 0)
