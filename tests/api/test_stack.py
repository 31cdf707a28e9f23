"""A stack does what a model does, for all its layers."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from joint_oracle import solve
from networks import gauges, radar
from oracle import covariances
from support import EXPONENTIAL, UTM, close, field, layer, read

import geokrige as gk

VARIOGRAM = gk.Variogram.parse(EXPONENTIAL)
TABLE = gauges(radar())
DATES = sorted(set(TABLE.date))
STACK = gk.fit(TABLE, "rain", time="date", variogram=VARIOGRAM, crs=UTM)
TARGETS = np.array([(110.0, 220), (140, 260), (800, 610)])


def dense(rows, targets):
    xy = rows[["x", "y"]].to_numpy()
    matrices = covariances(VARIOGRAM, xy, xy), covariances(VARIOGRAM, xy, targets)
    own = covariances(VARIOGRAM, targets, targets)
    return solve(
        matrices[0], np.ones((len(xy), 1)), rows.rain.to_numpy(), matrices[1], np.ones((len(own), 1)), own
    )


def test_the_scores_are_over_all_readings_with_each_layer_s_in_reach():
    held = [
        dense(TABLE[TABLE.date == row.date].drop(row.Index), np.array([[row.x, row.y]]))
        for row in TABLE.itertuples()
    ]
    errors = np.array([prediction[0] for prediction, _, _ in held]) - TABLE.rain
    deviations = np.array([covariance[0, 0] for _, covariance, _ in held]) ** 0.5
    result = STACK.cross_validate()
    close(
        [result.rmse, result.mae, result.bias],
        [(errors**2).mean() ** 0.5, errors.abs().mean(), errors.mean()],
    )
    close(result.r2, 1 - (errors**2).mean() / TABLE.rain.var(ddof=0))
    close(result.coverage, (errors.abs() < 1.96 * deviations).mean())
    points = result.points.sort_index()
    close(points.prediction - points.observed, errors)
    assert (points.layer == TABLE.date).all() and (points.time == pd.to_datetime(TABLE.date)).all()
    assert list(result.layers) == DATES and "90 samples of 4 layers" in str(result)
    for date, own in result.layers.items():
        close(
            [own.rmse, own.crps],
            [(errors[TABLE.date == date] ** 2).mean() ** 0.5, STACK[date].cross_validate().crps],
        )
    counts = [len(own.points) for own in result.layers.values()]
    close(result.crps, np.average([own.crps for own in result.layers.values()], weights=counts))


def test_folds_blocks_and_stations():
    for options in ({"folds": 3, "seed": 2}, {"block_size": 300, "folds": 2}):
        close(
            STACK.cross_validate(**options).layers[DATES[1]].rmse,
            STACK[DATES[1]].cross_validate(**options).rmse,
        )
    close(STACK.cross_validate(stations=True).rmse, STACK.cross_validate().rmse)
    with pytest.raises(gk.InputError, match="50 folds need at least 50 samples"):
        STACK.cross_validate(50)


def test_empty_thin_and_dry_layers_do_not_stop_the_others():
    rain = TABLE.rain.mask(TABLE.date == DATES[0]).mask(TABLE.date == DATES[1], 0)
    table = TABLE.assign(rain=rain).drop(TABLE.index[TABLE.date == DATES[2]][1:])
    stack = gk.fit(table, "rain", time="date", variogram=VARIOGRAM, crs=UTM)
    with pytest.warns(gk.GeokrigeWarning, match="The scores leave out 2020-01-03"):
        result = stack.cross_validate()
    assert list(result.layers) == [DATES[1], DATES[3]] and result.layers[DATES[1]].rmse == 0
    assert list(stack.variogram) == DATES[1:] and list(stack.empirical_variogram()) == [DATES[1], DATES[3]]
    for draws in (stack.simulate(TARGETS, count=2), stack.simulate(resolution=300, count=40)):
        assert draws.isnull().any([d for d in draws.dims if d != "time"]).to_numpy().tolist() == [
            True,
            False,
            False,
            False,
        ]


def test_each_layer_has_realisations_of_its_own_distribution_independent_of_the_others():
    draws = STACK.simulate(TARGETS, count=1000, seed=1)
    assert draws.dims == ("realization", "time", "target")
    scores = []
    for date in DATES:
        mean, covariance, _ = dense(TABLE[TABLE.date == date], TARGETS)
        scores.append(
            np.linalg.solve(np.linalg.cholesky(covariance), (draws.sel(time=date) - mean).to_numpy().T)
        )
    close(np.mean(scores, axis=2), 0, 0.13)
    close(np.cov(np.vstack(scores)), np.eye(12), 0.16)


@pytest.mark.parametrize("count", [2, 40])
def test_realisations_on_a_grid_in_memory_in_chunks_and_in_a_file(count, tmp_path):
    grid, options = radar()[0], {"count": count, "seed": 3}
    draws = STACK.simulate(grid, **options)
    assert draws.dims == ("realization", "time", "y", "x") and draws.seed == 3
    at_gauges = draws.sel(
        time=pd.to_datetime(TABLE.date).to_xarray(), x=TABLE.x.to_xarray(), y=TABLE.y.to_xarray()
    )
    close(at_gauges, np.tile(TABLE.rain, (count, 1)), 1e-8)
    xr.testing.assert_equal(STACK.simulate(grid, chunks=7, **options).compute(), draws)
    close(STACK.simulate(grid, out=tmp_path / "a", dtype="float64", **options), draws)
    close(read(tmp_path / "a_simulation.tif")[2 * count + 1], draws[1, 2])


def test_the_other_members_are_by_layer():
    xy, values = field()
    stack = gk.fit(
        layer(xy, a=values, b=np.where(xy[:, 0] < 900, values**2, np.nan)), ["a", "b"], trend="linear"
    )
    for name in stack:
        model = stack[name]
        assert stack.variogram[name] == model.variogram and stack.neighborhood[name] == model.neighborhood
        close(stack.coefficients.loc[name], model.coefficients)
        close(stack.candidates.loc[name].criterion, model.candidates.criterion)
        close(stack.samples.query("layer == @name").value, model.samples.value)
        close(stack.weights(TARGETS)[name].weights, model.weights(TARGETS).weights)
        close(stack.covariance(TARGETS)[name], model.covariance(TARGETS))
        close(
            stack.empirical_variogram(bins=5)[name].semivariances,
            model.empirical_variogram(bins=5).semivariances,
        )
    assert any(text.startswith("Layer 'b': Dropped") for text in stack.notices)
    assert stack.simulate(resolution=400).dims == ("realization", "layer", "y", "x")
