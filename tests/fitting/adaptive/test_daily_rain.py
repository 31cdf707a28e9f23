"""Adaptive kriging in space and time, on made-up daily rain that is often zero and skewed where it is not."""

import geopandas
import numpy as np
import pytest
import shapely
from joint_oracle import dated, network, solve, sum_metric
from support import UTM, close

import geokrige as gk

TRUTH = gk.SpaceTime(
    "exponential(psill=0.1, scale=300)",
    "exponential(psill=0.3, scale=1)",
    "nugget(0.04) + exponential(psill=0.6, scale=500)",
    350,
)
LEVELS = np.arange(0.025, 1, 0.05).round(3)


def rain(stations, days):
    points, field, _ = network(TRUTH, stations, days)
    table = dated(points, rain=6 * np.maximum(field - np.median(field), 0) ** 2)
    return table, np.random.default_rng(0).random(len(table)) < 0.2


def crps(model, table):
    quantiles = model.predict(table, quantiles=LEVELS).filter(like="quantile").to_numpy()
    gaps = table.rain.to_numpy()[:, None] - quantiles
    return 2 * np.maximum(LEVELS * gaps, (LEVELS - 1) * gaps).mean()


@pytest.fixture(scope="module")
def fitted():
    table, held = rain(40, 25)
    return gk.fit(table[~held], "rain", time="date", space_time=True, adaptive=True, crs=UTM), table[held]


def test_it_is_the_dense_solve_on_the_scale_that_it_chose(fitted, tmp_path):
    model, targets = fitted
    layer = model._fitted.first
    samples, points = layer.samples, layer.samples.points
    at = np.c_[targets.x, targets.y, targets.date.dt.day - 1]
    matrix = sum_metric(model.variogram, points, points) + np.diag(samples.censoring)
    c, own = sum_metric(model.variogram, points, at), sum_metric(model.variogram, at, at)
    mean, covariance, _ = solve(
        matrix, np.ones((len(points), 1)), samples.transformed, c, np.ones((len(at), 1)), own
    )
    deviation = np.sqrt(covariance.diagonal() * layer.local_variance.at(at))
    for each in (model, gk.load(model.save(tmp_path / "m.json"))):
        found = each.predict(targets, quantiles=[0.5, 0.975])
        close(found["quantile_0.5"], samples.transform.back(mean), 1e-6)
        close(found["quantile_0.975"], samples.transform.back(mean + 1.959963984540054 * deviation), 1e-6)
    assert "zeros: have a probability of their own" in str(model)


@pytest.mark.parametrize(("stations", "days"), [(40, 25), (50, 70)])
def test_it_beats_the_plain_model_and_its_chances_of_rain_are_right(stations, days):
    table, held = rain(stations, days)
    with pytest.warns(gk.GeokrigeWarning, match="adaptive=True"):
        plain = gk.fit(table[~held], "rain", time="date", space_time=True, crs=UTM)
    model = gk.fit(table[~held], "rain", time="date", space_time=True, adaptive=True, crs=UTM)
    assert crps(model, table[held]) < 0.85 * crps(plain, table[held])
    found = model.predict(table[held], exceedance=0, quantiles=[0.05, 0.95])
    assert found.prediction.min() >= 0
    for rows in (found.exceedance_0 < 0.5, found.exceedance_0 >= 0.5):
        close(found.exceedance_0[rows].mean(), (found.rain[rows] > 0).mean(), 0.07)
    assert 0.88 < found.rain.between(found["quantile_0.05"], found["quantile_0.95"]).mean() < 0.98


def test_its_realisations_are_dry_as_often_as_it_says_and_honour_the_gauges(fitted):
    model, targets = fitted
    draws = model.simulate(targets[:30], count=400, seed=1)
    close((draws > 0).mean("realization"), model.predict(targets[:30], exceedance=0).exceedance_0, 0.1)
    gauges = model.samples[:40].rename(columns={"time": "date"})
    close(model.simulate(gauges, count=2, seed=1), np.tile(gauges.value, (2, 1)), 1e-6)


@pytest.mark.parametrize("options", [{"error_variance": 0.01}, {"transform": "sqrt"}, {}])
def test_a_chance_of_rain_from_zeros_that_are_exact_values_is_told_of(options):
    table, _ = rain(60, 1)
    if not options:
        table.loc[3, "rain"] = -0.1
    model = gk.fit(table, "rain", adaptive=True, crs=UTM, **options)
    message = "kriged as exact values.*sills.$" if options else "negative, as in row 4"
    with pytest.warns(gk.GeokrigeWarning, match=message):
        model.predict(table, exceedance=0)
    with pytest.warns(gk.GeokrigeWarning, match=message):
        model.to_xarray(resolution=200, exceedance=[0, 1])
    model.predict(table, exceedance=0.1)


def test_the_chance_of_frost_needs_no_notice_however_many_readings_are_zero():
    points, field, _ = network(TRUTH, 60, 1)
    table = dated(points, celsius=np.round(2 * (field - np.median(field))))
    assert (table.celsius == 0).mean() > 0.1
    chance = gk.fit(table, "celsius", adaptive=True, crs=UTM).to_xarray(resolution=200, exceedance=0)
    assert 0.2 < chance.exceedance_0.mean() < 0.8


def test_the_chance_of_any_rain_in_an_area_is_told_of(fitted):
    model, targets = fitted
    day = targets.date.iloc[0]
    with pytest.warns(gk.GeokrigeWarning, match="if any spot"):
        model.to_xarray(resolution=500, times=day, block=True, exceedance=0)
    catchment = geopandas.GeoDataFrame({"date": [day]}, geometry=[shapely.box(0, 0, 300, 300)], crs=UTM)
    with pytest.warns(gk.GeokrigeWarning, match="if any spot"):
        model.predict(catchment, exceedance=0)
    model.predict(catchment, exceedance=0.1)


def test_a_dry_reading_that_is_predicted_dry_is_no_miss(fitted):
    points = fitted[0].cross_validate().points
    dry = points[points.observed == 0]
    assert (dry.zscore[dry.prediction < 0.01] == 0).all()
    assert (dry.zscore[dry.prediction > 1.5] < 0).all()
    assert (points.zscore.abs() > 1.96).mean() < 0.06


def test_the_log_is_refused_with_the_scale_that_suits_zeros():
    with pytest.raises(gk.InputError, match="Use transform='auto'"):
        gk.fit(rain(60, 1)[0], "rain", transform="log", crs=UTM)
