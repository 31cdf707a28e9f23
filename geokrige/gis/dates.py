"""Columns of dates. The column as a whole settles the order of day and month, or it is refused."""

from __future__ import annotations

import datetime
import re
from typing import Literal, cast

import numpy as np
import pandas as pd

from geokrige.aliases import Array
from geokrige.errors import InputError, listing
from geokrige.gis.date_text import ORDERS, has_full_year, read_dates, split_clock
from geokrige.notices import collect_notices, notice

DateLike = str | datetime.date | np.datetime64
_Dates = list[datetime.datetime | None]  # None for a text that could not be read

_LOCAL_MIDNIGHT = re.compile(r"[T ]00:00(:00(\.0+)?)? *[+-]\d\d(:?\d\d)?$")
_NAME_OF_DATES = re.compile(r"dat|time|day|year|month|jahr|fecha|^t$")
_BLANKS = {"", "na", "n/a", "nan", "nat", "null", "none", "-"}
_DECIMALS = {".%m": 2, ".%d": 2, ".%j": 3, ".%Y": 4}  # by the end of a pattern
_OPTION = "date_format (--date-format)"


def as_dates(
    column: pd.Series, label: str, pattern: str | None = None, file_rows: Array | None = None
) -> Array:
    """Return a date to the second for each row, and NaT for a blank. Times in a zone are brought to UTC.

    A refusal names rows by `file_rows`, where the column has only some of its file's.
    """
    if isinstance(column.dtype, pd.PeriodDtype):
        column = column.dt.to_timestamp()
    # Each distinct cell is read once. It is stored as a date, or written as text or a number, or blank.
    codes, cells = pd.factorize(column)
    is_stored = [hasattr(cell, "isoformat") for cell in cells]
    if pattern is not None and all(is_stored):
        raise InputError(f"{label} holds dates already, so {_OPTION} cannot apply. Leave it out.")
    texts = _texts(cells, column.dtype.kind == "f", pattern or "")
    stored = np.flatnonzero(is_stored).tolist()
    written = [code for code, text in enumerate(texts) if not is_stored[code] and text.lower() not in _BLANKS]
    stored_texts = [texts[code] for code in stored]
    written_texts = [texts[code] for code in written]

    dates = read_dates(stored_texts, "ymd") + _read_written(written_texts, label, pattern)
    unreadable = [code for code, date in zip(stored + written, dates) if date is None]
    if unreadable:
        rows = np.arange(len(column)) if file_rows is None else file_rows
        raise _not_dates(rows, label, pattern, codes, texts, unreadable)
    _notice_zones(stored_texts + written_texts if pattern is None else stored_texts, label)

    by_code = np.full(len(cells) + 1, "NaT", "datetime64[s]")  # a missing cell's code, −1, takes the last
    by_code[stored + written] = np.array(dates, "datetime64[s]")
    return by_code[codes]


def as_date(given: DateLike, label: str) -> np.datetime64:
    """Return an option as one date, and refuse one that is ambiguous or is no date."""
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
    """Tell whether a column's first rows could be dates. Plain numbers need a name that says so."""
    if column.dtype.kind in "iuf" and not _NAME_OF_DATES.search(str(name).lower()):
        return False
    texts = [_text(cell) for cell in column.dropna().iloc[:20]]
    return bool(texts) and any(None not in read_dates(texts, order) for order in ORDERS)


def date_names(dates: Array) -> list[str]:
    """Return the dates in ISO 8601, to the day, the minute or the second: the shortest that suits all."""
    unit: Literal["D", "m", "s"] = "s"
    if (dates == dates.astype("M8[D]")).all():
        unit = "D"
    elif (dates == dates.astype("M8[m]")).all():
        unit = "m"
    return [str(text) for text in np.datetime_as_string(dates, unit)]


def order_of(column: pd.Series, dates: Array) -> str | None:
    """Return "dmy" or "mdy" if only that order turns a column into the dates that it was read as."""
    _, first_rows = np.unique(dates, return_index=True)
    rows = first_rows[:400]
    texts = [_text(cell) for cell in column.iloc[rows]]
    expected = dates[rows].tolist()
    orders = [order for order in ("dmy", "mdy") if read_dates(texts, order) == expected]
    return orders[0] if len(orders) == 1 else None


def _text(cell: object) -> str:
    """Return a cell as text: a whole number without decimals, a date in ISO 8601, words singly spaced."""
    if isinstance(cell, float | np.floating) and float(cell).is_integer():
        return str(int(cell))
    if hasattr(cell, "isoformat"):
        return cell.isoformat()
    return " ".join(str(cell).split())


def _texts(cells: pd.Index, are_floats: bool, pattern: str) -> list[str]:
    """Return the text from which each cell's date is to be read."""
    # A reader takes 2020.10 for a number, which has lost its last zero.
    decimals = _DECIMALS.get(pattern[-3:]) if are_floats else None
    texts = [f"{cell:.{decimals}f}" if decimals else _text(cell) for cell in cells]
    # Nothing but local midnights are days, which a move to UTC would turn into the day before.
    if "%" not in pattern and all(_LOCAL_MIDNIGHT.search(text) for text in texts):
        return [_LOCAL_MIDNIGHT.sub("", text) for text in texts]
    return texts


def _read_written(texts: list[str], label: str, pattern: str | None) -> _Dates:
    """Read texts by a pattern. Without one, take the order that suits every text, or else most of them."""
    if not texts:
        return []
    if pattern is not None:
        return read_dates(texts, pattern)
    short_years = [text for text in texts if not has_full_year(text)]
    by_pattern = {order: read_dates(texts, order) for order in _possible_patterns(texts, short_years)}
    complete = {order: dates for order, dates in by_pattern.items() if None not in dates}
    if not complete:
        return min(by_pattern.values(), key=lambda dates: dates.count(None))
    if "ymd" in complete and all(len(text) >= 8 and re.match(r"(1[89]|20)\d\d", text) for text in texts):
        return complete["ymd"]
    _check_ambiguity(texts, complete, label)
    if short_years:
        notice(f"The years in {label} have two digits, and were read as 1969 to 2068.")
    return next(iter(complete.values()))


def _possible_patterns(texts: list[str], short_years: list[str]) -> list[str]:
    """Return the patterns worth trying, the preferred one first. `short_years` have two-digit years."""
    patterns = list(ORDERS)
    if short_years:
        example = short_years[0]
        if any(character.isalpha() for character in example[:-2]):  # as in 04-Mar-21
            patterns = ["dmy"]
        elif re.match(r"\d\d?[/.]", example):  # as in 04/03/21
            patterns.remove("ymd")
    if all(len(text) == 6 and text.isdecimal() for text in texts):
        patterns.append("%Y%m")
    return patterns


def _check_ambiguity(texts: list[str], by_pattern: dict[str, _Dates], label: str) -> None:
    """Refuse texts that several patterns read as different dates. Full stops mean day first, by custom."""
    disputed = [row for row, dates in enumerate(zip(*by_pattern.values())) if len(set(dates)) > 1]
    if not disputed:
        return
    if by_pattern.keys() == {"dmy", "mdy"} and all(re.match(r"\d\d?\. ?\d\d?\.", text) for text in texts):
        notice(
            f"The dates in {label} have full stops, so they were read day first. If not, pass "
            "date_format='mdy'."
        )
        return
    row = disputed[0]
    choices = " or ".join(
        f"{dates[row]:%Y-%m-%d} (date_format={pattern!r})" for pattern, dates in by_pattern.items()
    )
    raise InputError(
        f"The day and month in {label} are ambiguous: {texts[row]!r} may be {choices}. Say "
        f"which with {_OPTION}."
    )


def _not_dates(
    rows: Array, label: str, pattern: str | None, codes: Array, texts: list[str], unreadable: list[int]
) -> InputError:
    """Return the refusal of a column. Each row has a code, and `unreadable` are those of no date."""
    examples = [
        f"{texts[code][:30]!r} in row {rows[np.argmax(codes == code)] + 1}" for code in unreadable[:4]
    ]
    shown = listing(examples, 3)
    first_text = texts[unreadable[0]]
    form = ""
    advice = "'%d/%m/%Y'."
    if pattern is not None:
        form = f" of the form {pattern!r}"
    elif re.fullmatch(r"[1-7]\d{4}(\.\d+)?", first_text):
        advice = "'excel' for a spreadsheet's day numbers."
    elif re.fullmatch(r"\d{9,10}", first_text):
        advice = "'unix'."
    return InputError(
        f"{label[0].upper()}{label[1:]} has what is not a date{form}, or not in the order of the others: "
        f"{shown}. Correct it, or give the form with {_OPTION}, such as {advice}"
    )


def _notice_zones(texts: list[str], label: str) -> None:
    """Give a notice if a time zone has moved any of the times."""
    for text in texts:
        _, _, was_moved = split_clock(text.lower())
        if was_moved:
            notice(f"The times in {label} have a time zone, and were brought to UTC.")
            return
