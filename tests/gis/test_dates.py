"""Dates as people write them, and as NetCDF counts them."""

import datetime

import netCDF4
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import no_notices

import geokrige as gk
from geokrige.gis.dates import as_dates
from geokrige.gis.rasters.times import cf_dates, date_in_name, match_steps


def read(cells, pattern=None):
    """Return the dates of a column with these cells."""
    return as_dates(pd.Series(cells), "column 'date'", pattern).tolist()


def moments(*texts):
    """Return ISO texts as an array of dates."""
    return np.array(texts, "M8[s]")


@pytest.mark.parametrize(
    "form",
    [
        *("%Y-%m-%d", "%Y/%m/%d", "%Y%m%d", "%Y.%m.%d", "%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y", "%d-%m-%Y"),
        *("%d %B %Y", "%b %d, %Y", "%d-%b-%Y", "%d%b%Y", "%A, %B %d, %Y", "%d/%m/%y", "%d-%b-%y"),
        *("%Y-%m-%dT%H:%M:%S", "%Y-%m-%d %H:%M", "%m/%d/%Y %I:%M %p", "%Y%m%d%H%M", "%Y-%m-%dT%H:%MZ"),
    ],
)
def test_each_form_comes_back(form):
    dates = [datetime.datetime(2021, 3, 4, 0, 30), datetime.datetime(1999, 12, 25, 18, 5)]
    texts = [date.strftime(form) for date in dates]
    assert read(texts) == [datetime.datetime.strptime(text, form) for text in texts]


@pytest.mark.parametrize(
    ("cell", "meant"),
    [
        ("3. März 2020", "2020-03-03"),
        ("14 juillet 2020", "2020-07-14"),
        ("5 de enero de 2020", "2020-01-05"),
        ("2020年1月5日", "2020-01-05"),
        ("March 3rd, 2020", "2020-03-03"),
        ("Jan 2020", "2020-01-01"),
        ("2020-07", "2020-07-01"),
        (2020, "2020-01-01"),
        (20200131.0, "2020-01-31"),
        ("2020-01-31 24:00", "2020-02-01"),
        (datetime.date(2020, 1, 31), "2020-01-31"),
        (pd.Period("2020-05", "M"), "2020-05-01"),
    ],
)
def test_other_languages_and_types(cell, meant):
    with no_notices():
        assert read([cell, None]) == [*moments(meant).tolist(), None]


def test_an_ambiguous_day_and_month_is_refused_and_the_advice_works():
    texts = ["01/02/2020", "03/02/2020"]
    with pytest.raises(gk.InputError, match=r"column 'date' are ambiguous.*date_format='dmy'"):
        read(texts)
    assert read(texts, "dmy") == moments("2020-02-01", "2020-02-03").tolist()
    assert read(texts, "mdy") == read(texts, "%m/%d/%Y") == moments("2020-01-02", "2020-03-02").tolist()


def test_what_is_no_date_is_named():
    with pytest.raises(gk.InputError, match="not in the order of the others.*row 2"):
        read(["13/01/2020", "01/13/2020", "14/01/2020"])
    with pytest.raises(gk.InputError, match="'2020-02-30' in row 2"):
        read(["2020-02-28", "2020-02-30"])
    with pytest.raises(gk.InputError, match="'excel'"):
        read([43831, 43832.5])
    assert read([43831, 43832.5], "excel") == moments("2020-01-01", "2020-01-02T12").tolist()


def test_time_zones_are_brought_together():
    for cells in (
        ["2020-06-01T02:00+02:00", "2020-05-31T20:30-03:30"],
        pd.to_datetime(["2020-06-01 02:00"] * 2).tz_localize("Europe/Oslo"),
    ):
        with pytest.warns(gk.GeokrigeWarning, match="UTC"):
            assert read(cells) == moments("2020-06-01", "2020-06-01").tolist()


@settings(max_examples=300)
@given(st.lists(st.text("0123456789-/.: TZ+janmrp,", max_size=20) | st.text(max_size=8), max_size=3))
def test_any_text_is_a_date_or_a_refusal(texts):
    try:
        assert len(read(texts)) == len(texts)
    except gk.InputError as error:
        assert "date" in str(error)


@pytest.mark.parametrize("calendar", ["standard", "proleptic_gregorian", "noleap", "all_leap", "360_day"])
@pytest.mark.parametrize(
    ("units", "start"), [("days since 1950-03-01", 0), ("hours since 1-1-1 00:00:0.0", 17e6)]
)
def test_counted_times_are_netcdf_s_own(units, start, calendar):
    numbers = start + np.arange(0, 9000, 37.5)
    for date, expected in zip(cf_dates(numbers, units, calendar), netCDF4.num2date(numbers, units, calendar)):
        assert str(date) == expected.isoformat() or (
            np.isnat(date) and expected.month == 2 and expected.day > 28
        )


@pytest.mark.parametrize("name", ["2020-01-31", "rain_20200131", "X2020.01.31", "20200131_precipitation"])
def test_dates_in_band_names(name):
    assert date_in_name(name)[0] == np.datetime64("2020-01-31")
    assert date_in_name(name.replace("31", "32")) is None


def test_steps_are_matched_by_day_or_month_only_where_that_is_clear():
    days = moments("2020-01-02", "2020-01-03", "2020-01-01")
    assert match_steps(days, days[::2], "r").tolist() == [0, -1, 1]
    with pytest.warns(gk.GeokrigeWarning, match="by day"):
        assert match_steps(days, np.sort(days) + 12 * 3600, "r").tolist() == [1, 2, 0]
    with pytest.warns(gk.GeokrigeWarning, match="by month"):
        assert match_steps(
            moments("2020-02", "2020-01"), moments("2020-01-16", "2020-02-15"), "r"
        ).tolist() == [1, 0]
    with pytest.raises(gk.InputError, match="several steps a day"):
        match_steps(days, moments("2020-01-01T00", "2020-01-01T12"), "r")


def test_days_with_a_zone_decimals_and_unix_seconds():
    with no_notices():
        assert (
            read(["2020-01-30T00:00:00+01:00", "2020-07-30 00:00+0200"])
            == moments("2020-01-30", "2020-07-30").tolist()
        )
    assert (
        read([2020.01, 2020.10], "%Y.%m")
        == read([1.2020, 10.2020], "%m.%Y")
        == moments("2020-01", "2020-10").tolist()
    )
    with pytest.raises(gk.InputError, match="'unix'"):
        read([1580428800])
    assert read([1580428800], "unix") == moments("2020-01-31").tolist()
