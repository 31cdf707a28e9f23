"""Simple and Bayesian kriging, weights, averages and three dimensions."""

import numpy as np
import pytest
import shapely
from oracle import bordered, covariances
from pykrige import OrdinaryKriging3D
from sklearn.gaussian_process import GaussianProcessRegressor, kernels
from support import EXPONENTIAL, SOLVERS, UTM, centres, close, field, layer, read, write_raster

import geokrige as gk

XY, Z = field()
TARGETS = field(25, 1)[0]
BOTH = ["prediction", "variance"]


def fit(**options):
    return gk.fit(XY, Z, **{"variogram": EXPONENTIAL, "crs": UTM} | options)


def test_ordinary_is_simple_around_the_generalised_mean():
    close(
        fit(mean=fit().coefficients.estimate.iloc[0]).predict(TARGETS).prediction,
        fit().predict(TARGETS).prediction,
    )


def test_a_mean_as_function_or_raster(tmp_path):
    plane = np.tile(np.arange(-50, 1100, 100.0), (12, 1)) / 500
    path = write_raster(
        tmp_path / "mean.tif", plane, gk.Grid.from_bounds((-100, -100, 1100, 1100), 100).transform
    )
    expected = (
        gk.fit(XY, Z - XY[:, 0] / 500, variogram=EXPONENTIAL, mean=0).predict(TARGETS).prediction
        + TARGETS[:, 0] / 500
    )
    for mean in (path, lambda x, y: x / 500):
        close(fit(mean=mean).predict(TARGETS).prediction, expected)
        grid = fit(mean=mean).to_xarray(resolution=100)
        close(grid.prediction.values.ravel(), fit(mean=mean).predict(centres(grid)).prediction)


@pytest.mark.parametrize("neighborhood", SOLVERS)
def test_wide_and_tight_priors(neighborhood):
    b = [0.5, 1e-3, -2e-3]

    def predict(**options):
        return fit(neighborhood=neighborhood, **options).predict(TARGETS)[BOTH]

    close(predict(trend="linear", prior=(b, 1e8 * np.eye(3))), predict(trend="linear"), 1e-6)
    close(
        predict(trend="linear", prior=(b, 1e-18)), predict(mean=lambda x, y: b[0] + b[1] * x + b[2] * y), 1e-6
    )


def test_a_prior_is_a_term_of_the_covariance():
    b = np.array([0.5, 1e-3, 0])
    big = np.array([[1, 1e-4, 0], [1e-4, 1e-6, 0], [0, 0, 1e-7]])
    model = fit(trend="linear", prior=(b, big))
    places = np.vstack([XY, TARGETS])
    trend = np.column_stack([np.ones(85), places])
    joint = covariances(model.variogram, places, places) + trend @ big @ trend.T
    weights = np.linalg.solve(joint[:60, :60], joint[:60, 60:]).T
    close(model.predict(TARGETS).prediction, trend[60:] @ b + weights @ (Z - trend[:60] @ b))
    close(model.covariance(TARGETS), joint[60:, 60:] - weights @ joint[:60, 60:])


def test_a_pure_nugget_gives_least_squares():
    model = fit(variogram="nugget(2)", trend="quadratic")
    trend = np.column_stack([np.ones(60), XY, XY[:, :1] * XY, XY[:, 1] ** 2])
    assert list(model.coefficients.index) == ["intercept", "x", "y", "x^2", "x*y", "y^2"]
    np.testing.assert_allclose(model.coefficients.estimate, np.linalg.lstsq(trend, Z)[0], 1e-6)
    np.testing.assert_allclose(
        model.coefficients.std_error, np.sqrt(2 * np.linalg.inv(trend.T @ trend).diagonal()), 1e-6
    )


def test_simple_kriging_with_error_is_a_gaussian_process():
    noise = np.linspace(0.01, 0.3, 60)
    process = GaussianProcessRegressor(2 * kernels.Matern(200, nu=1.5), alpha=noise, optimizer=None).fit(
        XY, Z
    )
    model = fit(variogram=gk.Matern(psill=2, scale=200 / 3**0.5, nu=1.5), mean=0, error_variance=noise)
    targets = np.vstack([TARGETS, XY[:3]])
    mean, covariance = process.predict(targets, return_cov=True)
    close(model.predict(targets).prediction, mean)
    close(model.covariance(targets), covariance)


def test_weights_and_multipliers_solve_the_system():
    model = fit(trend="linear")
    targets = np.vstack([TARGETS, XY[:2]])
    weights, multipliers = model.weights(targets)
    expected = bordered(model.variogram, XY, Z, targets, "linear", form="covariance")
    close(weights, expected[2])
    close(multipliers * [1, 1000, 1000], expected[3])


@pytest.mark.parametrize("neighborhood", SOLVERS)
def test_weights_reproduce_the_trend_and_the_prediction(neighborhood):
    xy, z = field(1000)
    model = gk.fit(xy, z, variogram=EXPONENTIAL, trend="linear", neighborhood=neighborhood)
    weights = model.weights(TARGETS).weights
    found = model.predict(TARGETS)
    close(
        weights @ np.column_stack([np.ones(1000), xy, z]),
        np.column_stack([np.ones(25), TARGETS, found.prediction]),
        1e-7,
    )
    close(model.covariance(TARGETS).diagonal(), found.variance, 2e-3)


def test_a_cell_on_a_noisy_sample_shares_its_nugget():
    xy = np.vstack([XY, [(505, 495)]])
    for neighborhood in SOLVERS:
        model = gk.fit(xy, [*Z, 3], variogram=EXPONENTIAL, error_variance=0.1, neighborhood=neighborhood)
        cell = model.to_xarray(bounds=(0, 0, 1000, 1000), resolution=10).sel(x=505, y=495)
        close(
            [cell.prediction, cell.variance],
            np.ravel(bordered(model.variogram, xy, [*Z, 3], xy[-1:], noise=0.1)[:2]),
            0.02,
        )


@pytest.mark.parametrize("neighborhood", SOLVERS)
def test_a_polygon_with_holes_and_parts(neighborhood):
    shape = (
        shapely.box(100, 100, 400, 300)
        .difference(shapely.box(150, 150, 300, 250))
        .union(shapely.box(700, 700, 800, 900))
    )
    model = fit(trend="linear", neighborhood=neighborhood)
    cells = model.to_xarray(resolution=10, mask=shape)
    points = centres(cells)[cells.prediction.notnull().values.ravel()]
    found = model.predict([shape, shapely.Point(5, 5), None])
    close(found.prediction[0], cells.prediction.mean(), 2e-3)
    close(found.variance[0], (model.covariance(points) - 0.1 * np.eye(len(points))).mean(), 5e-4)
    assert found.prediction.notna().tolist() == [True, True, False]


@pytest.mark.parametrize("neighborhood", [gk.Global(), gk.Patches(), gk.Nearest(60)])
def test_block_cells_are_their_polygons(neighborhood):
    model = fit(covariates=lambda x, y: np.sin(x / 100) * y, neighborhood=neighborhood)
    cells = model.to_xarray(bounds=(200, 200, 600, 500), resolution=100, block=True)
    expected = model.predict([shapely.box(x - 50, y - 50, x + 50, y + 50) for x, y in centres(cells)])
    close(
        [cells.prediction.values.ravel(), cells.variance.values.ravel()],
        [expected.prediction, expected.variance],
        3e-3,
    )


@pytest.mark.parametrize("neighborhood", [gk.Global(), gk.Patches(), gk.Nearest(60)])
def test_three_dimensions_agree_with_pykrige(neighborhood, tmp_path):
    depth = np.random.default_rng(0).uniform(0, 40, 60)
    levels = [5.0, 20.0]
    peer = OrdinaryKriging3D(*XY.T, depth, Z, "exponential", [1.1, 450, 0.1], anisotropy_scaling_z=10)
    options = {
        "variogram": "nugget(0.1) + exponential(psill=1, scale=150, vertical=0.1)",
        "neighborhood": neighborhood,
    }
    model = gk.fit(layer(XY, v=Z, depth=depth), "v", z="depth", **options)
    cube = model.to_xarray(resolution=100, levels=levels)
    assert cube.prediction.dims == ("z", "y", "x")
    close([cube.prediction, cube.variance], peer.execute("grid", cube.x.values, cube.y.values, levels))
    close(
        read(model.to_geotiff(tmp_path / "cube", resolution=100, levels=levels)["variance"]),
        cube.variance,
        1e-6,
    )
    expected = peer.execute("points", *TARGETS.T, depth[:25])[0]
    by_geometry = gk.fit(layer(np.column_stack([XY, depth]), v=Z), "v", z="geometry", **options)
    close(model.predict(layer(TARGETS, depth=depth[:25])).prediction, expected)
    close(by_geometry.predict(np.column_stack([TARGETS, depth[:25]])).prediction, expected)
    for call, message in (
        (lambda: model.to_xarray(), "levels"),
        (lambda: model.predict(TARGETS), "need a z"),
    ):
        with pytest.raises(gk.InputError, match=message):
            call()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"mean": 0, "trend": "linear"}, "mean.*trend"),
        ({"mean": 0, "prior": ([0], 1)}, "mean.*prior"),
        ({"mean": 0, "variogram": "linear(1)"}, "unbounded"),
        ({"prior": ([0], 1), "variogram": "power"}, "unbounded"),
        ({"prior": ([0, 1], 1)}, "1 terms"),
        ({"prior": ([0], -1)}, "positive definite"),
        ({"error_variance": -1}, "error_variance"),
        ({"error_variance": [1, 2]}, "error_variance"),
        ({"variogram": "exponential(vertical=0.1)"}, "vertical"),
        ({"variogram": "circular", "z": Z}, "circular"),
        ({"variogram": "nugget(0)"}, "zero everywhere"),
        ({"z": "geometry"}, "own Z"),
        ({"trend": "cubic"}, "trend"),
        ({"neighborhood": 32}, "Nearest"),
        ({"neighborhood": gk.Nearest(2), "trend": "linear"}, "count"),
        ({"pooled": True}, "pooled"),
    ],
)
def test_options_that_do_not_go_together_are_refused_by_name(options, message):
    with pytest.raises(gk.InputError, match=message):
        fit(**options)
