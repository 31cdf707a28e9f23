"""Transforms, quantiles and simulation."""

import numpy as np
import pytest
import shapely
from oracle import MODELS
from scipy import stats
from support import EXPONENTIAL, MEUSE, SOLVERS, UTM, centres, close, field, read

import geokrige as gk
from geokrige.inference.transforms.choice import TransformChoice

XY, Z = field()
TARGETS = np.vstack([field(6, 1)[0], [(500, 500), (520, 510), (1600, 1500)], XY[:2]])
RAIN = np.maximum(Z - np.median(Z), 0) ** 2 * 10


@pytest.mark.parametrize("name", ["log", "sqrt", "boxcox(0.3)", "boxcox(1.6)", "normal_score"])
@pytest.mark.parametrize(("mean", "variance"), [(1.0, 0.3), (-0.4, 0.8), (0.5, 1e-3), (0.3, 0.0)])
def test_moments_quantiles_and_exceedance_match_monte_carlo(name, mean, variance):
    transform = TransformChoice.parse(name).fit(RAIN + (name == "log"))
    draws = transform.back(mean + variance**0.5 * stats.norm.ppf((np.arange(400_000) + 0.5) / 400_000))
    given = np.array([mean]), np.array([variance])
    np.testing.assert_allclose(np.ravel(transform.moments(*given)), [draws.mean(), draws.var()], 4e-3, 1e-9)
    close(transform.quantile(*given, 0.9), np.quantile(draws, 0.9), 1e-3)
    for threshold in (-1, 0, 0.7, 2, 1e3):
        close(transform.exceedance(*given, threshold), (draws > threshold).mean(), 1e-4)


@pytest.mark.parametrize("name", ["log", "sqrt", "boxcox", "normal_score"])
@pytest.mark.parametrize("neighborhood", SOLVERS)
def test_transformed_maps_honour_samples_and_stay_positive(name, neighborhood):
    values = np.exp(Z) if name in ("log", "boxcox") else RAIN
    model = gk.fit(XY, values, transform=name, variogram=EXPONENTIAL, neighborhood=neighborhood)
    close(model.predict(XY)[["prediction", "variance"]], np.column_stack([values, 0 * values]))
    found = model.to_xarray(resolution=50, quantiles=[0.05, 0.5], exceedance=1, std=True)
    assert list(found) == [
        "prediction",
        "variance",
        "standard_deviation",
        "quantile_0.05",
        "quantile_0.5",
        "exceedance_1",
    ]
    assert found.to_array().min() >= 0
    close(
        found.to_array().values.reshape(6, -1).T,
        model.predict(centres(found), quantiles=[0.05, 0.5], exceedance=1, std=True)[list(found)],
    )
    close(model.to_xarray(resolution=50, variance=False).prediction, found.prediction)


def test_log_is_the_lognormal_of_kriged_logarithms():
    logs = gk.fit(XY, Z, variogram=EXPONENTIAL).predict(TARGETS[:9])
    law = stats.lognorm(logs.variance**0.5, scale=np.exp(logs.prediction))
    found = gk.fit(XY, np.exp(Z), variogram=EXPONENTIAL, transform="log").predict(
        TARGETS[:9], quantiles=0.5, exceedance=2
    )
    close(
        found[["prediction", "variance", "quantile_0.5", "exceedance_2"]].T,
        [law.mean(), law.var(), law.median(), law.sf(2)],
    )


def test_indicator_kriging_is_a_probability():
    points = gk.read_points(MEUSE)
    model = gk.fit(points, "zinc", transform="indicator(500)")
    expected = gk.krige(points, points.zinc > 500, variogram=model.variogram, resolution=50).prediction
    assert expected.min() < 0
    close(model.to_xarray(resolution=50).prediction, expected.clip(0, 1))
    assert model.cross_validate().crps < 0.15
    for call in (lambda: model.to_xarray(quantiles=0.5), model.simulate):
        with pytest.raises(gk.InputError, match="indicator"):
            call()


@pytest.mark.parametrize(
    ("transform", "values", "message"),
    [
        ("log", RAIN, "zero or negative.*sqrt"),
        ("sqrt", Z, "normal_score"),
        ("boxcox(-1)", RAIN, "from 0 to 3"),
        ("logg", Z, "'log'"),
        ("indicator", Z, "threshold"),
        (np.log, Z, "not one of"),
    ],
)
def test_transforms_refuse_what_they_cannot_take(transform, values, message):
    with pytest.raises(gk.InputError, match=message):
        gk.fit(XY, values, transform=transform)


def test_a_polygon_s_back_transformed_average_matches_simulation():
    variogram = "nugget(0.05) + exponential(psill=0.4, scale=150)"
    model = gk.fit(XY, np.exp(Z), variogram=variogram, transform="log")
    square = shapely.box(300, 300, 600, 600)
    averages = model.simulate(bounds=square.bounds, resolution=20, count=1500, seed=0).mean(["y", "x"]).values
    found = model.predict(square)
    assert found.prediction[0] == pytest.approx(averages.mean(), rel=0.02)
    assert found.variance[0] == pytest.approx(averages.var(), rel=0.15)
    median = model.predict(square, quantiles=0.5)["quantile_0.5"][0]
    assert median == pytest.approx(np.median(averages), rel=0.02)


def check_moments(model, targets=TARGETS, count=1200):
    """Assert that realisations have the kriged mean and covariance, and return them."""
    draws = model.simulate(targets, count=count, seed=1).values
    expected = model.predict(targets)
    covariance = model.covariance(targets)
    scale = np.sqrt(covariance.diagonal()) + 1e-6
    close((draws.mean(axis=0) - expected.prediction) / scale, 0, 4 / count**0.5)
    close((np.cov(draws.T) - covariance) / np.outer(scale, scale), 0, 5.5 / count**0.5)
    return draws


@pytest.mark.parametrize("text", MODELS)
def test_realisations_have_the_kriging_moments_and_honour_samples(text):
    draws = check_moments(gk.fit(XY, Z, variogram=f"nugget(0.02) + {text}", trend="linear"))
    close(draws[:, -2:] - Z[:2], 0)


@pytest.mark.parametrize("neighborhood", SOLVERS)
@pytest.mark.parametrize(
    "options",
    [{"mean": 1, "error_variance": 0.4}, {"trend": "linear", "prior": ([1, 0, 0], [0.5, 1e-6, 1e-6])}],
)
def test_realisations_of_each_kind_of_kriging(neighborhood, options):
    check_moments(gk.fit(XY, Z, variogram=EXPONENTIAL, neighborhood=neighborhood, **options))


def test_realisations_in_three_dimensions():
    model = gk.fit(XY, Z, z=np.linspace(0, 30, 60), variogram="spherical(psill=1, range=500, vertical=0.05)")
    check_moments(model, np.array([(500, 500, 5), (500, 500, 10), (550, 500, 5.0)]))


def test_realisations_on_a_grid_are_seeded(tmp_path):
    xy = np.vstack([XY, [(505, 495)]])
    model = gk.fit(xy, [*Z, 3], variogram=EXPONENTIAL, crs=UTM)
    grid = {"bounds": (0, 0, 3000, 1000), "resolution": 10}
    draws = model.simulate(count=4, seed=5, **grid)
    kriged = model.to_xarray(**grid)
    assert draws.dims == ("realization", "y", "x")
    close(draws.sel(x=505, y=495), 3)
    assert 0.85 < ((draws - kriged.prediction) / np.sqrt(kriged.variance + 1e-9)).std() < 1.15
    close(model.simulate(count=2, seed=5, chunks=70, **grid), draws[:2])
    assert not np.allclose(model.simulate(seed=6, **grid), draws[0])
    unseeded = model.simulate(out=tmp_path / "s", **grid)
    close(read(tmp_path / "s_simulation.tif"), model.simulate(seed=unseeded.seed, **grid)[0], 1e-6)


def test_a_count_in_place_of_the_grid_is_named(meuse):
    with pytest.raises(gk.InputError, match="count=5"):
        meuse.simulate(5, resolution=100)
