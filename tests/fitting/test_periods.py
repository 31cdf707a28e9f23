"""A table with a row for each station and date."""

import numpy as np
import pandas as pd
import pytest
import rasterio
import xarray as xr
from networks import gauges, radar
from oracle import bordered
from support import EXPONENTIAL, UTM, centres, cli, close, read

import geokrige as gk

TABLE, GRID = gauges(radar()), gk.Grid.from_bounds((5, 5, 1005, 1005), 100, UTM)
GIVEN = {"variogram": EXPONENTIAL, "crs": UTM}


def expected(table, targets):
    """(dates, prediction and variance, targets)"""
    variogram = gk.Variogram.parse(EXPONENTIAL)
    return np.array(
        [
            bordered(variogram, day[["x", "y"]].to_numpy(), day.rain.to_numpy(), targets)[:2]
            for _, day in table.groupby("date")
        ]
    )


def test_each_date_is_kriged_from_its_own_rows(tmp_path):
    stack = gk.fit(TABLE, "rain", time="date", **GIVEN)
    assert list(stack) == sorted(set(TABLE.date))
    for model in (stack, gk.load(stack.save(tmp_path / "m.json"))):
        maps = model.to_xarray(GRID)
        assert maps.time.dt.day.to_numpy().tolist() == [1, 2, 3, 4]
        close(np.stack([maps.prediction, maps.variance], 1).reshape(4, 2, -1), expected(TABLE, centres(maps)))


def test_the_accessor_and_the_command_agree(tmp_path):
    maps = gk.krige(TABLE, "rain", time="date", grid=GRID, **GIVEN)
    close(maps.prediction[0].krige(TABLE, "rain", time="date", **GIVEN).prediction, maps.prediction)
    TABLE.assign(date=pd.to_datetime(TABLE.date).dt.strftime("%d/%m/%Y")).to_csv(tmp_path / "a.csv")
    command = [
        "krige",
        tmp_path / "a.csv",
        "--value=rain",
        "--time=date",
        "--points-crs",
        UTM,
        "-o",
        tmp_path / "o",
    ]
    command += ["--variogram", EXPONENTIAL, "--bounds", 5, 5, 1005, 1005, "--resolution=100"]
    assert "ambiguous" in cli(*command, status=2).stderr
    cli(*command, "--date-format=dmy")
    close(read(tmp_path / "o_prediction.tif"), maps.prediction, 1e-5)
    with rasterio.open(tmp_path / "o_variance.tif") as file:
        assert list(file.descriptions) == sorted(set(TABLE.date))


def test_dates_in_parts_or_as_an_array():
    dates = pd.to_datetime(TABLE.date)
    table = TABLE.assign(year=2020, month=1, day=dates.dt.day, clock="06:30")
    for time in (["year", "month", "day"], dates, dates.to_numpy(), list(TABLE.date)):
        assert list(gk.fit(table, "rain", time=time, **GIVEN)) == sorted(set(TABLE.date))
    assert next(iter(gk.fit(table, "rain", time=["date", "clock"], **GIVEN))) == "2020-01-01T06:30"


def test_without_time_the_notice_names_the_dates():
    with pytest.warns(gk.GeokrigeWarning, match="time='sampled'"):
        gk.fit(TABLE.rename(columns={"date": "sampled"}), "rain", **GIVEN)


def test_rows_without_a_date_and_dates_without_values_are_named():
    table = TABLE.assign(
        date=TABLE.date.mask(TABLE.index < 2), rain=TABLE.rain.mask(TABLE.date == "2020-01-02")
    )
    with pytest.warns(gk.GeokrigeWarning) as caught:
        maps = gk.krige(table, "rain", time="date", grid=GRID, **GIVEN)
    text = " ".join(str(warning.message) for warning in caught)
    assert "have no date" in text and "'2020-01-02' is left empty" in text
    assert maps.prediction.isnull().all(["x", "y"]).to_numpy().tolist() == [False, True, False, False]


@pytest.mark.parametrize(
    ("value", "options", "message"),
    [
        (["rain", "gauge"], {"time": "date"}, "several values"),
        ("rain", {"time": "day"}, "'day' is not in"),
        ("rain", {"time": "rain"}, "not a date"),
        ("rain", {"date_format": "dmy"}, "Pass both"),
        ("rain", {"time": pd.date_range("2020", periods=90, freq="min")}, "Round the times"),
    ],
)
def test_refusals(value, options, message):
    with pytest.raises(gk.InputError, match=message):
        gk.fit(TABLE, value, **options, **GIVEN)


def test_many_dates_are_mapped_in_runs_to_memory_files_and_dask(tmp_path):
    table = gauges(radar(140), 8)
    stack = gk.fit(table, "rain", time="date", **GIVEN)
    maps, lazy = stack.to_xarray(GRID), stack.to_xarray(GRID, chunks=6)
    truth = expected(table, centres(maps))
    close(maps.prediction.to_numpy().reshape(140, -1), truth[:, 0])
    xr.testing.assert_equal(lazy.compute(), maps)
    paths = stack.to_geotiff(tmp_path / "o", GRID, dtype="float64")
    close(read(paths["variance"]).reshape(140, -1), truth[:, 1])
    close(stack.predict(centres(maps)[:3]).filter(like="prediction").T, truth[:, 0, :3])


def test_parts_of_dates_go_by_their_names():
    days = pd.to_datetime(TABLE.date).dt.day
    table = TABLE.assign(Year=2020, month=1, day=days, doy=days, week=days, hour=7)
    for time in (["Year", "day", "month"], ["day", "month", "Year"], ["Year", "doy"]):
        assert list(gk.fit(table, "rain", time=time, **GIVEN)) == sorted(set(TABLE.date))
    assert next(iter(gk.fit(table, "rain", time=["date", "hour"], **GIVEN))) == "2020-01-01T07:00"
    with pytest.raises(gk.InputError, match="not: Year, week"):
        gk.fit(table, "rain", time=["Year", "week"], **GIVEN)


def test_one_date_chosen_with_where_can_be_validated_and_reported(tmp_path):
    TABLE.to_csv(tmp_path / "a.csv")
    flags = ["--value=rain", "--time=date", "--where=date=2020-01-02", "--report", tmp_path / "r.html"]
    assert "RMSE" in cli("validate", tmp_path / "a.csv", *flags).stdout and (tmp_path / "r.html").exists()
