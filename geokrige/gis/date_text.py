"""Read one date from its text, in a given order of day, month and year, or by a given pattern.

Inside this module, a text that is no date raises ValueError. `read_dates` gives None for it.
"""

from __future__ import annotations

import datetime
import re

ORDERS = ("ymd", "dmy", "mdy")

# How each month's name starts, in the languages of western Europe.
_MONTHS = (
    "jan|ene|gen|jän", "feb|f[eé]v", "mar|mär|mrz|maa|mrt", "apr|avr|abr", "ma[yig]|mei", "jun|juin|giu",
    "jul|juil|lug", "aug|ao[uû]|ago", "se[pt]", "o[ck]t|ott|out", "nov", "d[eéi][cz]",
)  # fmt: skip
_WEEKDAY = re.compile(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? +")
_CLOCK = re.compile(
    r"(?:(?<=\d)t|[ ,_:]+)(?P<hour>\d{1,2})"
    r"(?::(?P<minute>\d\d)(?::(?P<second>\d\d)(?:[.,]\d+)?)? *(?P<half>[ap])?\.?m?\.?"
    r"| *(?P<half_after_hour>[ap])\.?m\.?)"
    r" *(?P<zone>z|utc|gmt|[+-]\d\d(?::?\d\d)?)?$"
)
_COMPACT = re.compile(r"(\d{4})-?(\d\d)-?(\d\d)[t_ ]?(?:(\d\d)(\d\d)?(\d\d)?z?)?")
_FILLERS = re.compile(r"(?<=\d)(st|nd|rd|th)\b| of | de |[年月日]")
_NOT_IN_A_DATE = re.compile(r"[^\w ,./年月日-]|^-")
_NUMBER_OR_WORD = re.compile(r"\d+|[^\W\d_]+")
_PLAUSIBLE_YEARS = range(1501, 2500)
_EXCEL_EPOCH = datetime.datetime(1899, 12, 30)
_UNIX_EPOCH = datetime.datetime(1970, 1, 1)


def read_dates(texts: list[str], pattern: str) -> list[datetime.datetime | None]:
    """Return each text's date in UTC, or None if it has none with a plausible year.

    The pattern is one of `ORDERS`, "excel", "unix", or a format of `strptime`.
    """
    dates: list[datetime.datetime | None] = []
    for text in texts:
        try:
            date = _by_pattern(text, pattern)
        except (ValueError, OverflowError, re.error):
            dates.append(None)
        else:
            dates.append(date if date.year in _PLAUSIBLE_YEARS else None)
    return dates


def moment(
    year: int, month: int = 1, day: int = 1, hour: int = 0, minute: int = 0, second: int = 0
) -> datetime.datetime:
    """Return a date and time. Unlike `datetime`, it takes hour 24 as the day's end, and a leap second."""
    return datetime.datetime(year, month, day) + _time_of_day(hour, minute, second)


def split_clock(text: str) -> tuple[str, datetime.timedelta, bool]:
    """Return a lower-case text without its time of day, that time in UTC, and whether a zone moved it."""
    clock = _CLOCK.search(text)
    if not clock:
        return text, datetime.timedelta(), False
    hour = int(clock["hour"])
    if half := clock["half"] or clock["half_after_hour"]:
        if hour > 12:
            raise ValueError
        hour %= 12
        if half == "p":
            hour += 12
    local = _time_of_day(hour, int(clock["minute"] or 0), int(clock["second"] or 0))
    offset = _utc_offset(clock["zone"])
    return text[: clock.start()], local - offset, bool(offset)


def has_full_year(text: str) -> bool:
    """Tell whether a text has four digits in a row, outside its time of day."""
    return bool(re.search(r"\d{4}", _CLOCK.sub("", text.lower())))


def _time_of_day(hour: int, minute: int, second: int) -> datetime.timedelta:
    """Return the time since midnight."""
    if hour > 24 or minute > 59 or second > 60:
        raise ValueError
    return datetime.timedelta(hours=hour, minutes=minute, seconds=second)


def _utc_offset(zone: str | None) -> datetime.timedelta:
    """Return how far a zone such as "+02", "-03:30" or "utc" is ahead of UTC."""
    if not zone or zone[0] not in "+-":
        return datetime.timedelta()
    digits = zone[1:].replace(":", "")
    offset = datetime.timedelta(hours=int(digits[:2]), minutes=int(digits[2:] or 0))
    return -offset if zone[0] == "-" else offset


def _by_pattern(text: str, pattern: str) -> datetime.datetime:
    """Read a date by any of the patterns that `read_dates` takes."""
    if pattern == "excel":
        return _EXCEL_EPOCH + datetime.timedelta(seconds=round(float(text) * 86400))
    if pattern == "unix":
        return _UNIX_EPOCH + datetime.timedelta(seconds=round(float(text)))
    if pattern in ORDERS:
        return _by_order(text.lower(), pattern)
    date = datetime.datetime.strptime(text, pattern)
    return date.astimezone(datetime.UTC).replace(tzinfo=None) if date.tzinfo else date


def _by_order(text: str, order: str) -> datetime.datetime:
    """Read a date in any usual form. `order` is that of its parts, where the text leaves it open."""
    if order == "ymd" or "-" in text:
        compact = _COMPACT.fullmatch(text)
        if compact:
            return moment(*map(int, compact.groups(default="0")))
    text, clock, _ = split_clock(_WEEKDAY.sub("", text))
    parts = _split_date(text, order)
    if not all(part.isdecimal() for part in parts):
        return _with_named_month(parts, order) + clock
    if len(parts) < 3:
        if "." in text and len(parts[0]) == 4:  # 2020.5 may as well be the middle of a year
            raise ValueError
        return _year_or_month(parts) + clock
    named = dict(zip("ymd" if len(parts[0]) == 4 else order, parts))
    return moment(_year(named["y"]), int(named["m"]), int(named["d"])) + clock


def _split_date(text: str, order: str) -> list[str]:
    """Return the one to three numbers and words of a date. Six or eight bare digits are cut by the order."""
    if text.isdecimal() and len(text) in (6, 8):
        if order == "ymd":
            return [text[:-4], text[-4:-2], text[-2:]]
        return [text[:2], text[2:4], text[4:]]
    parts = _NUMBER_OR_WORD.findall(_FILLERS.sub(" ", text))
    if _NOT_IN_A_DATE.search(text) or not 0 < len(parts) <= 3:
        raise ValueError
    return parts


def _with_named_month(parts: list[str], order: str) -> datetime.datetime:
    """Return the date of a month's name with a year, and perhaps a day."""
    words = [part for part in parts if not part.isdecimal()]
    numbers = [part for part in parts if part.isdecimal()]
    if len(words) != 1:
        raise ValueError
    month = _month(words[0])
    if len(numbers) == 1 and len(numbers[0]) == 4:
        return moment(int(numbers[0]), month)
    if len(numbers) != 2:
        raise ValueError
    first, last = numbers
    if len(first) == 4 or (order == "ymd" and len(last) < 4):
        return moment(_year(first), month, int(last))
    return moment(_year(last), month, int(first))


def _year_or_month(numbers: list[str]) -> datetime.datetime:
    """Return the start of a year of four digits, or of a month that stands before or after it."""
    year, *month = sorted(numbers, key=len, reverse=True)
    if len(year) != 4 or int(year) not in _PLAUSIBLE_YEARS:
        raise ValueError
    return moment(int(year), *map(int, month))


def _month(word: str) -> int:
    """Return the number of the one month that a word can name."""
    months = [number for number, start in enumerate(_MONTHS, 1) if re.match(start, word)]
    if len(months) != 1:
        raise ValueError
    return months[0]


def _year(digits: str) -> int:
    """Return a year of four digits, or one of two as 1969 to 2068, as `strptime` does."""
    if len(digits) == 4:
        return int(digits)
    if len(digits) != 2:
        raise ValueError
    century = 1900 if int(digits) >= 69 else 2000
    return century + int(digits)
