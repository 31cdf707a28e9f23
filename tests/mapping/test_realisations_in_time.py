"""Realisations of a space-time model, against the joint distribution of the bordered system."""

import numpy as np
import pytest
import xarray as xr
from joint_oracle import dated, krige_in_time, network
from networks import gauges, radar
from support import UTM, close, read

import geokrige as gk

TRUTH = gk.SpaceTime(
    "nugget(0.4) + exponential(psill=0.6, scale=200)",
    "nugget(0.3) + exponential(psill=1, scale=3)",
    "nugget(0.15) + exponential(psill=1, scale=300)",
    100,
)
POINTS, VALUES, GAPS = network(TRUTH, 12, 10)
MODEL = gk.fit(dated(POINTS, v=VALUES), "v", time="date", variogram=TRUTH, crs=UTM)
GRID = gk.Grid.from_bounds((0, 0, 1000, 1000), 500, UTM)


def check_moments(draws, targets, points=POINTS, values=VALUES):
    """The means and all covariances are within 4.5 standard errors."""
    mean, covariance, _ = krige_in_time(TRUTH, points, values, targets)
    deviations, count = np.sqrt(covariance.diagonal()), len(draws)
    assert (np.abs(draws.mean(axis=0) - mean) < 4.5 * deviations / count**0.5).all()
    errors = np.sqrt((covariance**2 + np.outer(deviations, deviations) ** 2) / count)
    assert (np.abs(np.cov(draws.T) - covariance) < 4.5 * errors).all()


def test_at_dated_targets():
    history = [(500, 500, day) for day in (2, 3, 3.5, 12, 13)]
    targets = np.vstack([history, (520, 480, 3), (900, 100, 12), GAPS[:3], [*POINTS[0, :2], 12]])
    draws = MODEL.simulate(dated(targets), count=1500, seed=1)
    assert draws.dims == ("realization", "target") and (draws.time == dated(targets).date.to_numpy()).all()
    check_moments(draws.to_numpy(), targets)


def test_over_time_y_and_x():
    days = np.array([3, 4, 11, 11.25])
    draws = MODEL.simulate(GRID, times=dated(np.c_[days, days, days]).date, count=1200, seed=2)
    assert draws.dims == ("realization", "time", "y", "x")
    day, y, x = np.meshgrid(days, draws.y, draws.x, indexing="ij")
    check_moments(draws.to_numpy().reshape(1200, -1), np.c_[x.ravel(), y.ravel(), day.ravel()])


def test_in_windows_of_time():
    points, values, gaps = network(TRUTH, 50, 90)
    model = gk.fit(
        dated(points, v=values), "v", time="date", variogram=TRUTH, crs=UTM, neighborhood="patches"
    )
    targets = np.vstack([[(500, 500, day) for day in (5, 6, 44, 45, 80)], gaps[:3]])
    check_moments(model.simulate(dated(targets), count=400, seed=3).to_numpy(), targets, points, values)


def test_readings_are_honoured_and_one_place_at_one_time_has_one_value():
    draws = MODEL.simulate(dated(np.vstack([POINTS[:9], [(7, 8, 2)] * 2, (7, 8, 3)])), count=3, seed=1)
    close(draws[:, :9], np.tile(VALUES[:9], (3, 1)), 1e-8)
    assert (draws[:, 9] == draws[:, 10]).all() and (draws[:, 9] != draws[:, 11]).all()


def test_a_date_is_the_same_whatever_else_is_asked_for_and_however_it_is_delivered(tmp_path):
    options = {"resolution": 100, "count": 2, "seed": 5}
    whole = MODEL.simulate(**options)
    assert whole.sizes["time"] == 10
    close(MODEL.simulate(times="2020-01-04", **options)[:, 0], whole.sel(time="2020-01-04"))
    xr.testing.assert_equal(MODEL.simulate(chunks=4, **options).compute(), whole)
    close(MODEL.simulate(out=tmp_path / "a", dtype="float64", **options), whole)
    close(read(tmp_path / "a_simulation.tif")[7], whole[1, 3])


def test_each_date_takes_its_own_step_of_a_covariate():
    rain = radar(5)
    tight = gk.SpaceTime(joint="nugget(0.05) + exponential(psill=0.05, scale=100)", speed=100)
    model = gk.fit(gauges(rain), "rain", time="date", variogram=tight, covariates=rain, crs=UTM)
    close(model.simulate(count=100, seed=1).mean("realization"), model.to_xarray().prediction, 0.2)


@pytest.mark.parametrize("dimension", ["time", "day"])
def test_gaps_in_a_series_of_rasters_are_filled_from_the_dates_around(dimension):
    whole = radar(4)[:, ::2, ::2]
    whole = (whole.cumsum("time") / 5).assign_coords(time=whole.time).rio.write_crs(UTM)
    cloudy = whole.where((whole.x < 500) | (whole.time != whole.time[1])).where(whole.time != whole.time[3])
    filled = cloudy.rename(time=dimension).krige(variogram=TRUTH).prediction
    assert (
        filled.dims == (dimension, "y", "x") and (filled[dimension].to_numpy() == whole.time.to_numpy()).all()
    )
    day, y, x = np.meshgrid(np.arange(4), whole.y, whole.x, indexing="ij")
    cells, known = np.c_[x.ravel(), y.ravel(), day.ravel()], cloudy.notnull().to_numpy().ravel()
    expected = krige_in_time(TRUTH, cells[known], cloudy.to_numpy().ravel()[known], cells)[0]
    close(filled.to_numpy().ravel(), expected, 1e-4)
