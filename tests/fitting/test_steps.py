"""Covariates with dates: each layer takes the step of its own."""

import numpy as np
import pytest
import xarray as xr
from networks import AXIS, dated_geotiff, gauges, radar
from oracle import covariances
from support import EXPONENTIAL, UTM, centres, cli, close, read, write_raster

import geokrige as gk

RADAR = radar()
TABLE, HEIGHT = gauges(RADAR), (RADAR.x * RADAR.y / 1e4).transpose("y", "x").rename("height")
GIVEN = {"variogram": EXPONENTIAL, "crs": UTM, "time": "date"}


def universal(day, *covariates):
    """By generalised least squares, at every cell."""
    rows, variogram = TABLE[TABLE.date == day], gk.Variogram.parse(EXPONENTIAL)
    xy, trend = centres(RADAR), np.column_stack([np.ones(400), *(np.ravel(c) for c in covariates)])
    own = np.searchsorted(AXIS, rows.x) + 20 * (19 - np.searchsorted(AXIS, rows.y))
    inverse, known = np.linalg.inv(covariances(variogram, xy[own], xy[own])), trend[own]
    beta = np.linalg.solve(known.T @ inverse @ known, known.T @ inverse @ rows.rain)
    return (
        trend @ beta + covariances(variogram, xy, xy[own]) @ inverse @ (rows.rain - known @ beta)
    ).reshape(20, 20)


EXPECTED = np.array([universal(day, RADAR.sel(time=day), HEIGHT) for day in sorted(set(TABLE.date))])


def stored(form, folder, rain=RADAR):
    rain = rain.isel(time=np.roll(np.arange(rain.sizes["time"]), 1))  # the order must not matter
    if form == "netcdf":
        rain.to_netcdf(folder / "radar.nc")
        return folder / "radar.nc"
    if form == "files":
        return [write_raster(folder / f"rr_{day.time.dt.strftime('%Y%m%d').item()}.tif", day) for day in rain]
    if form == "array":
        return rain.transpose("x", "time", "y").chunk()
    return rain.to_dataset() if form == "dataset" else dated_geotiff(folder / "radar.tif", rain, form)


@pytest.mark.parametrize(
    "form", ["netcdf", "%Y-%m-%d", "rain_%Y%m%d", "%d %b %Y", "A%Y%j", "files", "array", "dataset"]
)
def test_each_date_takes_its_step_beside_a_covariate_without_dates(form, tmp_path):
    stack = gk.fit(TABLE, "rain", covariates=[stored(form, tmp_path), HEIGHT], **GIVEN)
    assert len(stack["2020-01-02"].coefficients) == 3
    for model in (stack, gk.load(stack.save(tmp_path / "m.json"))):
        close(model.to_xarray(HEIGHT).prediction, EXPECTED, 1e-7)
    close(stack.to_xarray(HEIGHT, chunks=7).prediction, EXPECTED, 1e-7)
    close(stack.predict(centres(RADAR)[:5]).filter(like="prediction").T, EXPECTED[:, 0, :5], 1e-7)
    alone = gk.load(stack["2020-01-03"].save(tmp_path / "one.json"))
    close(alone.to_xarray(HEIGHT).prediction, EXPECTED[2], 1e-7)


def test_from_the_accessor_and_the_command_line(tmp_path):
    both = xr.merge([RADAR, HEIGHT], compat="override")
    close(both.krige(TABLE, "rain", covariates=True, **GIVEN).prediction, EXPECTED, 1e-7)
    stations = TABLE.set_index(["date", "gauge"]).rain.to_xarray().rename(date="time")
    places = TABLE.groupby("gauge")[["x", "y"]].first().to_xarray()
    stations = stations.assign_coords(time=RADAR.time, x=places.x, y=places.y).rio.write_crs(UTM)
    close(
        both.krige(stations, covariates=["radar", "height"], variogram=EXPONENTIAL).prediction, EXPECTED, 1e-7
    )
    TABLE.to_csv(tmp_path / "a.csv")
    cli(
        *(
            "krige",
            tmp_path / "a.csv",
            "--value=rain",
            "--time=date",
            "--points-crs",
            UTM,
            "-o",
            tmp_path / "o",
        ),
        *("--covariate", stored("netcdf", tmp_path), "--covariate", write_raster(tmp_path / "h.tif", HEIGHT)),
        *("--variogram", EXPONENTIAL),
    )
    close(read(tmp_path / "o_prediction.tif"), EXPECTED, 1e-5)


@pytest.mark.parametrize("form", ["netcdf", "%Y-%m-%d", "array"])
def test_one_step_is_picked_by_its_date(form, tmp_path):
    source, day = stored(form, tmp_path), TABLE[TABLE.date == "2020-01-03"]
    options = {"variogram": EXPONENTIAL, "crs": UTM, "grid": HEIGHT}
    found = gk.krige(day, "rain", covariates=[gk.Band(source, time="2020-01-03"), HEIGHT], **options)
    close(found.prediction, EXPECTED[2], 1e-7)
    with pytest.raises(gk.InputError, match="no step at 2020-02-03. It has: .*2020-01-03"):
        gk.krige(day, "rain", covariates=gk.Band(source, time="2020-02-03"), **options)


def test_a_missing_step_is_named_and_its_layer_is_empty(tmp_path):
    source = stored("netcdf", tmp_path, RADAR.drop_sel(time="2020-01-02"))
    with pytest.warns(gk.GeokrigeWarning, match="'radar' has no step for 2020-01-02"):
        maps = gk.krige(TABLE, "rain", covariates=[source, HEIGHT], **GIVEN)
    assert maps.prediction[1].isnull().all()
    close(maps.prediction[[0, 2, 3]], EXPECTED[[0, 2, 3]], 1e-7)
    with pytest.raises(gk.InputError, match="no step for 2021-01-01.*run from 2020-01-01"):
        gk.fit(TABLE.assign(date=TABLE.date.str.replace("2020", "2021")), "rain", covariates=source, **GIVEN)


@pytest.mark.parametrize("options", [{}, {"adaptive": True}, {"transform": "sqrt"}, {"pooled": True}])
def test_a_dry_day_gives_zeros(options, tmp_path):
    dry, rain = TABLE.assign(rain=TABLE.rain * (TABLE.date != "2020-01-01")), RADAR * (RADAR.time.dt.day != 1)
    stack = gk.fit(dry[dry.date < "2020-01-03"], "rain", time="date", covariates=rain, crs=UTM, **options)
    maps = gk.load(stack.save(tmp_path / "m.json")).to_xarray()
    assert (maps.prediction[0] == 0).all() and (maps.variance[0] == 0).all()
    assert maps.prediction[1].max() > 20


def test_a_radar_that_saw_nothing_drops_out_of_its_day():
    with pytest.warns(gk.GeokrigeWarning, match="flat at the samples of '2020-01-01'"):
        maps = gk.krige(TABLE, "rain", covariates=[RADAR * (RADAR.time.dt.day != 1), HEIGHT], **GIVEN)
    close(maps.prediction, [universal("2020-01-01", HEIGHT), *EXPECTED[1:]], 1e-7)


def test_a_saved_stack_notices_a_changed_step_and_takes_a_replacement(tmp_path):
    path = gk.fit(TABLE, "rain", covariates=[stored("netcdf", tmp_path), HEIGHT], **GIVEN).save(
        tmp_path / "m.json"
    )
    stored("netcdf", tmp_path, RADAR + (RADAR.time.dt.day == 4))
    with pytest.raises(gk.InputError, match="has changed"):
        gk.load(path)
    close(gk.load(path, covariates={"radar": RADAR}).to_xarray(HEIGHT).prediction, EXPECTED, 1e-7)


@pytest.mark.parametrize("form", ["netcdf", "%Y-%m-%d", "array"])
def test_a_single_step_is_never_taken_for_other_dates_in_silence(form, tmp_path):
    with pytest.warns(gk.GeokrigeWarning, match="no step for 2020-01-02"):
        gk.fit(TABLE, "rain", covariates=stored(form, tmp_path, RADAR[:1]), **GIVEN)
    height = HEIGHT.expand_dims(time=np.array(["1999-01-01"], "M8[s]")).rio.write_crs(UTM)
    with pytest.warns(gk.GeokrigeWarning, match="one step, of 1999-01-01"):
        maps = gk.krige(
            TABLE, "rain", covariates=[RADAR.rename("echo"), stored(form, tmp_path, height)], **GIVEN
        )
    close(maps.prediction, EXPECTED, 1e-7)


def test_bands_that_have_lost_their_dates_get_a_notice(tmp_path):
    with pytest.warns(gk.GeokrigeWarning, match="4 bands of r.tif have no dates"):
        gk.fit(TABLE, "rain", covariates=write_raster(tmp_path / "r.tif", RADAR), **GIVEN)
