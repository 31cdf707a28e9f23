"""Dates as people write them. The column as a whole settles the order of day and month, or it is refused."""

from __future__ import annotations

import datetime
import itertools
import re
from typing import Literal, cast

import numpy as np
import pandas as pd

from geokrige.aliases import Array
from geokrige.errors import InputError, listing
from geokrige.gis.columns import file_rows
from geokrige.notices import collect_notices, notice

DateLike = str | datetime.date | np.datetime64

_MONTHS = (
    "jan|ene|gen|jän", "feb|f[eé]v", "mar|mär|mrz|maa|mrt", "apr|avr|abr", "ma[yig]|mei", "jun|juin|giu",
    "jul|juil|lug", "aug|ao[uû]|ago", "se[pt]", "o[ck]t|ott|out", "nov", "d[eéi][cz]",
)  # fmt: skip
_WEEKDAY = re.compile(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? +")
_CLOCK = re.compile(
    r"(?:(?<=\d)t|[ ,_:]+)(\d{1,2})(?::(\d\d)(?::(\d\d)(?:[.,]\d+)?)? *([ap])?\.?m?\.?| *([ap])\.?m\.?)"
    r" *(z|utc|gmt|[+-]\d\d(?::?\d\d)?)?$"
)
_LOCAL_MIDNIGHT = re.compile(r"[T ]00:00(:00(\.0+)?)? *[+-]\d\d(:?\d\d)?$")
_COMPACT = re.compile(r"(\d{4})-?(\d\d)-?(\d\d)[t_ ]?(?:(\d\d)(\d\d)?(\d\d)?z?)?")
_BLANKS = {"", "na", "n/a", "nan", "nat", "null", "none", "-"}
_OPTION = "date_format (--date-format)"


def moment(
    year: int, month: int = 1, day: int = 1, hour: int = 0, minute: int = 0, second: int = 0
) -> datetime.datetime:
    """Hour 24 is the end of the day."""
    if hour > 24 or minute > 59 or second > 60:
        raise ValueError
    return datetime.datetime(year, month, day) + datetime.timedelta(
        hours=hour, minutes=minute, seconds=second
    )


def split_clock(text: str) -> tuple[str, datetime.timedelta, bool]:
    """The date's text, the time of day in UTC, and whether that moved it."""
    if not (found := _CLOCK.search(text)):
        return text, datetime.timedelta(), False
    hour, minute, second = (int(part or 0) for part in found.group(1, 2, 3))
    if half := found[4] or found[5]:
        hour = hour % 12 + 12 * (half == "p") if hour <= 12 else 99
    zone = (found[6] or "").replace(":", "").lstrip("zutcgm")
    east = int(zone[:3]) * 60 + int(zone[0] + (zone[3:] or "0")) if zone else 0
    clock = moment(2000, 1, 1, hour, minute, second) - moment(2000) - datetime.timedelta(minutes=east)
    return text[: found.start()], clock, bool(east)


def _year(digits: str) -> int:
    if len(digits) not in (2, 4):
        raise ValueError
    return int(digits) + (0 if len(digits) == 4 else 1900 if int(digits) >= 69 else 2000)


def _read(text: str, order: str) -> datetime.datetime:
    """`order` is that of a date's parts where the text leaves it open: "dmy", "mdy" or "ymd"."""
    if (order == "ymd" or "-" in text) and (compact := _COMPACT.fullmatch(text)):
        return moment(*(int(part or 0) for part in compact.groups()))
    text, clock, _ = split_clock(_WEEKDAY.sub("", text))
    if text.isdecimal() and len(text) in (6, 8):
        cuts = (len(text) - 4, len(text) - 2) if order == "ymd" else (2, 4)
        text = " ".join(text[a:b] for a, b in itertools.pairwise((0, *cuts, len(text))))
    parts = re.findall(r"\d+|[^\W\d_]+", re.sub(r"(?<=\d)(st|nd|rd|th)\b| of | de |[年月日]", " ", text))
    if re.search(r"[^\w ,./年月日-]|^-", text) or not 0 < len(parts) <= 3:
        raise ValueError
    if words := [part for part in parts if not part.isdecimal()]:
        (month,) = [k for k, name in enumerate(_MONTHS, 1) if len(words) == 1 and re.match(name, words[0])]
        numbers = [part for part in parts if part.isdecimal()]
        if len(numbers) == 1 and len(numbers[0]) == 4:
            return moment(int(numbers[0]), month) + clock
        first, last = numbers
        year, day = (first, last) if len(first) == 4 or (order == "ymd" and len(last) < 4) else (last, first)
        return moment(_year(year), month, int(day)) + clock
    if len(parts) < 3:
        year, *rest = sorted(parts, key=len, reverse=True)
        if len(year) != 4 or not 1500 < int(year) < 2500 or ("." in text and len(parts[0]) == 4):
            raise ValueError
        return moment(int(year), *map(int, rest)) + clock
    named = dict(zip("ymd" if len(parts[0]) == 4 else order, parts))
    return moment(_year(named["y"]), int(named["m"]), int(named["d"])) + clock


def _by_format(text: str, pattern: str) -> datetime.datetime:
    if pattern == "excel":
        return datetime.datetime(1899, 12, 30) + datetime.timedelta(seconds=round(float(text) * 86400))
    if pattern == "unix":
        return datetime.datetime(1970, 1, 1) + datetime.timedelta(seconds=round(float(text)))
    if pattern in ("dmy", "mdy", "ymd"):
        return _read(text.lower(), pattern)
    found = datetime.datetime.strptime(text, pattern)
    return found.astimezone(datetime.UTC).replace(tzinfo=None) if found.tzinfo else found


def read_dates(texts: list[str], pattern: str) -> list[datetime.datetime | None]:
    def one(text: str) -> datetime.datetime | None:
        try:
            found = _by_format(text, pattern)
        except (ValueError, OverflowError, re.error):
            return None
        return found if 1500 < found.year < 2500 else None

    return list(map(one, texts))


def _guess(texts: list[str], label: str) -> list[datetime.datetime | None]:
    """The one reading that suits every text, or else the one that suits most."""
    short = [text for text in texts if not re.search(r"\d{4}", _CLOCK.sub("", text.lower()))]
    orders = ["ymd", "dmy", "mdy"] if not short or not any(map(str.isalpha, short[0][:-2])) else ["dmy"]
    if short and "ymd" in orders and re.match(r"\d\d?[/.]", short[0]):
        orders.remove("ymd")
    readings = {order: read_dates(texts, order) for order in orders}
    if all(len(text) == 6 and text.isdecimal() for text in texts):
        readings["%Y%m"] = read_dates(texts, "%Y%m")
    whole = {order: found for order, found in readings.items() if None not in found}
    if "ymd" in whole and all(len(text) >= 8 and re.match(r"(1[89]|20)\d\d", text) for text in texts):
        return whole["ymd"]
    differ = [k for k, found in enumerate(zip(*whole.values())) if len(set(found)) > 1]
    if (
        differ
        and whole.keys() == {"dmy", "mdy"}
        and all(re.match(r"\d\d?\. ?\d\d?\.", text) for text in texts)
    ):
        notice(
            f"The dates in {label} have full stops, so they were read day first. If not, pass "
            "date_format='mdy'."
        )
    elif differ:
        choices = " or ".join(
            f"{found[differ[0]]:%Y-%m-%d} (date_format={order!r})" for order, found in whole.items()
        )
        raise InputError(
            f"The day and month in {label} are ambiguous: {texts[differ[0]]!r} may be {choices}. Say "
            f"which with {_OPTION}."
        )
    if short and whole:
        notice(f"The years in {label} have two digits, and were read as 1969 to 2068.")
    return (
        next(iter(whole.values())) if whole else min(readings.values(), key=lambda found: found.count(None))
    )


def _text(cell: object) -> str:
    if isinstance(cell, float | np.floating) and float(cell).is_integer():
        return str(int(cell))
    return cell.isoformat() if hasattr(cell, "isoformat") else " ".join(str(cell).split())


def as_dates(column: pd.Series, label: str, pattern: str | None = None) -> Array:
    """A date to the second for each row, and NaT for a blank. Those with a time zone are brought to UTC."""
    if isinstance(column.dtype, pd.PeriodDtype):
        column = column.dt.to_timestamp()
    codes, cells = pd.factorize(column)
    dated = [hasattr(cell, "isoformat") for cell in cells]
    if pattern is not None and all(dated):
        raise InputError(f"{label} holds dates already, so {_OPTION} cannot apply. Leave it out.")
    # A reader takes 2020.10 for a number, which has lost its last zero.
    places = (
        {".%m": 2, ".%d": 2, ".%j": 3, ".%Y": 4}.get((pattern or "")[-3:])
        if column.dtype.kind == "f"
        else None
    )
    texts = [f"{cell:.{places}f}" if places else _text(cell) for cell in cells]
    if all(midnights := [_LOCAL_MIDNIGHT.search(text) for text in texts]) and "%" not in (pattern or ""):
        texts = [text[: found.start()] for text, found in zip(texts, midnights) if found]  # these are days
    written = [k for k, text in enumerate(texts) if text.lower() not in _BLANKS and not dated[k]]
    stored = np.flatnonzero(dated).tolist()
    own = [texts[k] for k in written]
    found = read_dates([texts[k] for k in stored], "ymd")
    found += (_guess(own, label) if pattern is None else read_dates(own, pattern)) if own else []
    if bad := [k for k, date in zip(stored + written, found) if date is None]:
        own_rows = file_rows(column)
        rows = np.arange(len(column)) if own_rows is None else own_rows
        shown = listing((f"{texts[k][:30]!r} in row {rows[np.argmax(codes == k)] + 1}" for k in bad[:4]), 3)
        serial = pattern is None and re.fullmatch(r"[1-7]\d{4}(\.\d+)?", texts[bad[0]])
        seconds = pattern is None and re.fullmatch(r"\d{9,10}", texts[bad[0]])
        raise InputError(
            f"{label[0].upper()}{label[1:]} has what is not a "
            f"date{f' of the form {pattern!r}' * (pattern is not None)}, or "
            f"not in the order of the others: {shown}. Correct it, or give the form with {_OPTION}, such as "
            + (
                "'excel' for a spreadsheet's day numbers."
                if serial
                else "'unix'."
                if seconds
                else "'%d/%m/%Y'."
            )
        )
    if any(split_clock(texts[k].lower())[2] for k in stored + written * (pattern is None)):
        notice(f"The times in {label} have a time zone, and were brought to UTC.")
    dates = np.full(len(cells) + 1, "NaT", "datetime64[s]")
    dates[stored + written] = np.array(found, "datetime64[s]")
    return dates[codes]


def as_date(given: DateLike, label: str) -> np.datetime64:
    with collect_notices(silent=True):
        try:
            (date,) = as_dates(pd.Series([given]), label)
        except InputError:
            date = np.datetime64("NaT")
    if np.isnat(date):
        raise InputError(
            f"{label}={given!r} is not a clear date. Write it as 2020-01-31 or 2020-01-31T06:00."
        )
    return cast(np.datetime64, date)


def looks_like_dates(column: pd.Series, name: object) -> bool:
    """Whether a few rows could be dates. Plain numbers need a name that says so."""
    texts = [_text(cell) for cell in column.dropna().iloc[:20]]
    if column.dtype.kind in "iuf" and not re.search(
        r"dat|time|day|year|month|jahr|fecha|^t$", str(name).lower()
    ):
        return False
    return bool(texts) and any(None not in read_dates(texts, order) for order in ("ymd", "dmy", "mdy"))


def date_names(dates: Array) -> list[str]:
    """ISO 8601, as short as suits them all."""
    unit: Literal["D", "m", "s"] = (
        "D"
        if (dates == dates.astype("M8[D]")).all()
        else "m"
        if (dates == dates.astype("M8[m]")).all()
        else "s"
    )
    return [str(text) for text in np.datetime_as_string(dates, unit)]


def order_of(column: pd.Series, dates: Array) -> str | None:
    """Whether the day or the month came first in a column that was read as some dates, if that shows."""
    rows = np.unique(dates, return_index=True)[1][:400]
    texts = list(map(_text, column.iloc[rows]))
    own = dates[rows].tolist()
    orders = [order for order in ("dmy", "mdy") if read_dates(texts, order) == own]
    return orders[0] if len(orders) == 1 else None
