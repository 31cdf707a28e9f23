"""Co-kriging with given models, against gstat and against its definition."""

import json
import pickle

import numpy as np
import pandas as pd
import pytest
from joint_oracle import cokrige, cross, draw_variables, solve
from scipy.linalg import block_diag
from shapely import box
from support import ROOT, UTM, centres, close, layer

import geokrige as gk
from geokrige.model.facts import facts

REFERENCE = ROOT / "tests/reference"
MODEL = gk.Coregionalization(
    [
        ("nugget", [[0.1, 0.8, 0], [0.8, 20, 0], [0, 0, 0.002]]),
        ("spherical(range=200, angle=30, ratio=0.5)", [[0.4, 4, -0.02], [4, 60, 0], [-0.02, 0, 0.01]]),
        ("matern(scale=150, nu=1.2)", [[0.6, 6, 0.05], [6, 100, 0.4], [0.05, 0.4, 0.02]]),
    ]
)
RANDOM = np.random.default_rng(0)
TARGETS = RANDOM.uniform(0, 1000, (200, 2))


def survey(counts):
    """The second variable is at half of the primary's places and at others, and the third at its own."""
    random = np.random.default_rng(1)
    places = [random.uniform(0, 1000, (count, 2)) for count in counts]
    places[1][: counts[0] // 2] = places[0][: counts[0] // 2]
    return places, draw_variables(MODEL, places)


SMALL = survey((40, 120, 70))


def fit(places, values, **options):
    others = [gk.Secondary(xy, z) for xy, z in zip(places[1:], values[1:])]
    return gk.fit(places[0], values[0], secondary=others, variogram=MODEL, crs=UTM, **options)


def test_gstat_s_figures_also_after_saving(tmp_path):
    case = json.loads((REFERENCE / "joint_models.json").read_text())["cokriging"]
    expected = pd.read_csv(REFERENCE / "cokriging_gstat.csv")
    given = gk.Coregionalization(case["structures"])
    model = gk.fit(
        REFERENCE / "cokriging_samples.csv", case["value"], secondary=case["secondary"], variogram=given
    )
    for own in (model, gk.load(model.save(tmp_path / "m.json")), pickle.loads(pickle.dumps(model))):
        assert own.variogram == given
        close(
            own.predict(expected[["x", "y"]])[["prediction", "variance"]],
            expected[["prediction", "variance"]],
            1e-7,
        )


def test_points_weights_and_covariance_with_a_trend_and_errors():
    places, values = SMALL
    targets = np.vstack([TARGETS[:20], places[0][18:22], places[1][-2:], places[2][:2]])
    model = fit(places, values, covariates=lambda x, y: np.sin(x / 90), error_variance=0.05)
    mean, covariance, weights = cokrige(
        MODEL, places, values, targets, lambda p: np.c_[p[:, 0] ** 0, np.sin(p[:, 0] / 90)], 0.05
    )
    close(model.predict(targets)[["prediction", "variance"]].T, [mean, covariance.diagonal()])
    close(model.covariance(targets), covariance)
    close(model.weights(targets).weights, weights)


def test_the_tile_tree_and_scattered_targets():
    model = fit(*survey((150, 400, 200)))
    maps = model.to_xarray(resolution=2.5, bounds=(0, 0, 1000, 1000))
    cells = centres(maps)
    mean, covariance, _ = cokrige(MODEL, *survey((150, 400, 200)), cells[::401])
    close(
        [maps.prediction.values.ravel()[::401], maps["variance"].values.ravel()[::401]],
        [mean, covariance.diagonal()],
        1e-5,
    )
    close(
        model.predict(cells)[["prediction", "variance"]].T,
        maps[["prediction", "variance"]].to_array().values.reshape(2, -1),
        2e-5,
    )


def test_cells_on_a_secondary_s_samples_share_their_nugget():
    places = [np.floor(p / 10) * 10 + 5 for p in (TARGETS[:30], TARGETS[20:90], TARGETS[100:120])]
    places = [np.unique(p, axis=0) for p in places]
    values = draw_variables(MODEL, places)
    maps = fit(places, values).to_xarray(resolution=10, bounds=(0, 0, 1000, 1000))
    x, y = (np.vstack(places).T // 10).astype(int)
    mean, covariance, _ = cokrige(MODEL, places, values, np.vstack(places))
    close(
        [maps.prediction.values[99 - y, x], maps["variance"].values[99 - y, x]],
        [mean, covariance.diagonal()],
        1e-5,
    )


@pytest.mark.parametrize("neighborhood", ["global", "patches"])
def test_blocks_and_polygons(neighborhood):
    places, values = survey((60, 400, 100))
    pieces = np.stack(np.meshgrid(*[np.arange(1, 100, 2.0)] * 2), 2).reshape(-1, 2) + 400
    smooth = gk.Coregionalization(MODEL.structures[1:])
    trend = block_diag(*(np.ones((len(p), 1)) for p in places))
    c = cross(smooth, places, [pieces]).mean(axis=1, keepdims=True)
    own = cross(smooth, [pieces], [pieces]).mean()
    mean, variance, _ = solve(
        cross(MODEL, places, places), trend, np.concatenate(values), c, np.ones((1, 1)), own
    )
    model = fit(places, values, neighborhood=neighborhood)
    for found in (
        model.predict([box(400, 400, 500, 500)]),
        model.to_xarray(resolution=100, bounds=(400, 400, 500, 500), block=True),
    ):
        close(np.ravel(found["prediction"]), mean, 0.005)
        close(np.ravel(found["variance"]) / variance.item(), 1, 0.015)


def test_cross_validation_keeps_the_secondaries():
    places, values = SMALL
    for result in (fit(places, values).cross_validate(), fit(places, values).cross_validate(4)):
        held = (result.points.fold == result.points.fold.iloc[0]).to_numpy()
        mean, covariance, _ = cokrige(
            MODEL, [places[0][~held], *places[1:]], [values[0][~held], *values[1:]], places[0][held]
        )
        close(result.points[held][["prediction", "variance"]].T, [mean, covariance.diagonal()])


def test_realisations_have_the_co_kriging_s_moments():
    places, values = SMALL
    targets = np.vstack([TARGETS[:3], TARGETS[:1] + 15, places[1][-2:], places[0][:1]])
    draws = fit(places, values).simulate(targets, count=1500, seed=0).values
    mean, covariance, _ = cokrige(MODEL, places, values, targets)
    sizes = np.sqrt(covariance.diagonal()[:-1])
    close(draws[:, -1], values[0][0])
    close((draws.mean(axis=0) - mean)[:-1] / sizes, 0, 4 / 1500**0.5)
    close((np.cov(draws.T) - covariance)[:-1, :-1] / np.outer(sizes, sizes), 0, 4 * (2 / 1500) ** 0.5)


def test_many_samples_by_iteration():
    places, values = survey((150, 3000, 500))
    iterated, dense = (
        fit(places, values, neighborhood=name, trend="linear") for name in ("patches", "global")
    )
    targets = np.vstack([TARGETS, places[1][-5:]])
    for found, expected in (
        (iterated.predict(targets), dense.predict(targets)),
        (iterated.to_xarray(resolution=25), dense.to_xarray(resolution=25)),
    ):
        assert abs((found.prediction - expected.prediction) / expected["variance"] ** 0.5).max() < 0.02
        excess = found["variance"] / expected["variance"] - 1
        assert excess.min() > -0.01 and excess.mean() < 0.02
    assert facts(iterated._fitted)["iteration"]["error"] < 0.01
    close(iterated.coefficients / dense.coefficients, 1, 0.01)
    close(*(model.weights(targets[:2]).weights for model in (iterated, dense)), 2e-3)
    close(*(model.covariance(targets[:30]) for model in (iterated, dense)), 0.01)
    close(*(model.simulate(targets, seed=0) for model in (iterated, dense)), 0.02)
    close(*(model.cross_validate().rmse for model in (iterated, dense)), 0.01)
    close(*(model.cross_validate(2).points.prediction for model in (iterated, dense)), 0.01)


def test_on_the_sphere():
    random = np.random.default_rng(0)
    lon = random.uniform(-180, 180, 700)
    lat = np.degrees(np.arcsin(random.uniform(-1, 1, 700)))
    wave = np.sin(np.radians(2 * lon)) * np.cos(np.radians(lat))
    points = layer(np.c_[lon, lat], 4326, v=np.where(np.arange(700) < 25, wave, np.nan), w=3 * wave + 7)
    given = gk.Coregionalization([("exponential(scale=5e6)", [[1, 2.999], [2.999, 9]])])
    for name in ("global", "patches"):
        close(
            gk.fit(points, "v", secondary="w", variogram=given, neighborhood=name).predict(points).prediction,
            wave,
            0.01,
        )
