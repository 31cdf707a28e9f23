"""The prediction beyond the reach of an exact product, against a dense solve and by its true residual."""

import pickle

import numpy as np
import pytest
from oracle import MODELS, bordered, covariances
from support import EXPONENTIAL, centres, close, departure, field, layer, places

import geokrige as gk
from geokrige.model.facts import facts
from geokrige.solvers.iterative.solution import Iteration

TARGETS = np.random.default_rng(5).uniform(-50, 1050, (400, 2))


@pytest.fixture
def fast(monkeypatch):
    """Treat a layer that can still be factored as the largest are."""
    monkeypatch.setattr("geokrige.solvers.iterative.solution.EXACT_SAMPLES", 0)


def draw(xy, text):
    return gk.fit([(-1e4, 0)], [0], mean=0, variogram=text).simulate(xy, seed=1).values[0]


def compare(points, values, targets, **options):
    iterated, dense = (gk.fit(points, values, neighborhood=name, **options) for name in ("patches", "global"))
    found = iterated.predict(targets)
    expected = dense.predict(targets)
    errors = (found.prediction - expected.prediction) / expected.variance**0.5
    assert departure(found, expected) < 0.005 and errors.abs().max() < 0.03
    assert departure(found, expected) / 5 < facts(iterated._fitted)["iteration"]["error"] < 0.01
    excess = found.variance / expected.variance - 1
    assert excess.min() > -0.02 and excess.mean() < 0.03
    if len(dense.coefficients):
        close(
            (iterated.coefficients - dense.coefficients).estimate / dense.coefficients.std_error.fillna(1),
            0,
            0.01,
        )
        # Without a sill, the intercept has no standard error.
        close(iterated.coefficients.std_error.fillna(1) / dense.coefficients.std_error.fillna(1), 1, 0.005)
        assert iterated.coefficients.std_error.isna().equals(dense.coefficients.std_error.isna())
    return iterated, dense


@pytest.mark.parametrize(("text", "layout"), list(zip(MODELS, ["even", "clusters", "lines"] * 4)))
def test_every_family_and_layout(text, layout, fast):
    xy = places(layout, 4000)
    z = np.sin(xy / 130).sum(axis=1) + np.random.default_rng(0).normal(0, 0.2, len(xy))
    compare(xy, z, TARGETS, variogram=f"nugget(0.04) + {text}")


@pytest.mark.parametrize(
    "options",
    [
        {"variogram": "exponential(psill=1, scale=200, angle=30, ratio=0.3)"},
        {"variogram": "nugget(0.002) + matern(psill=1, scale=70, nu=1.5)", "trend": "quadratic"},
        {"covariates": {"wave": lambda x, y: np.sin(x / 3 + y), "rare": lambda x, y: 1.0 * (x % 100 < 1)}},
        {"mean": 0.3, "error_variance": np.linspace(0, 0.2, 4000)},
        {"trend": "linear", "prior": ([1, 0, 0], [0.1, 1e-7, 1e-7])},
    ],
)
def test_trends_on_survey_lines(options, fast):
    options = {"variogram": EXPONENTIAL} | options
    xy = places("lines", 4000)
    iterated, dense = compare(xy, draw(xy, options["variogram"]), TARGETS, **options)
    close(*(model.weights(TARGETS[:3])[0] for model in (iterated, dense)), 1e-3)
    close(*(model.simulate(TARGETS[:50], count=2, seed=0) for model in (iterated, dense)), 0.01)
    grids = [
        model.to_xarray(resolution=40, bounds=(0, 0, 1000, 1000), block=True) for model in (iterated, dense)
    ]
    assert abs((grids[0] - grids[1]).prediction / grids[1]["variance"] ** 0.5).max() < 0.05


@pytest.mark.parametrize("text", ["exponential(psill=1, scale=2e6)", "spherical(psill=1, range=5e6)"])
def test_on_the_sphere(text, fast):
    points = layer(
        np.vstack([places("clusters", 4000).clip(0, 1000), TARGETS.clip(0, 1000)]) * (0.359, 0.17)
        - (180, 85),
        4326,
    )
    z = np.sin(points.geometry.y / 20) + np.random.default_rng(0).normal(0, 0.2, len(points))
    compare(points[:4000], z[:4000].to_numpy(), points[4000:], variogram=f"nugget(0.04) + {text}")


def test_in_three_dimensions(fast):
    xyz = places("volume", 4300)
    z = np.sin(xyz / (150, 150, 20)).sum(axis=1) + np.random.default_rng(0).normal(0, 0.2, len(xyz))
    text = "nugget(0.04) + exponential(psill=1, scale=200, vertical=0.2)"
    compare(xyz[:4000], z[:4000], xyz[4000:] * 1.1, variogram=text, z="geometry")


def test_the_dense_reference_is_the_bordered_system(fast):
    xy, z = field(1500)
    found = gk.fit(xy, z, variogram=EXPONENTIAL, trend="linear", neighborhood="patches").predict(TARGETS)
    prediction, variance, *_ = bordered(gk.Variogram.parse(EXPONENTIAL), xy, z, TARGETS, "linear")
    close((found.prediction - prediction) / variance**0.5, 0, 0.01)


@pytest.mark.parametrize("layout", ["lines", "clusters", "grid"])
def test_the_true_residual_on_sampled_rows(layout):
    xy = places(layout, 60_000)
    z = draw(xy, EXPONENTIAL)
    model = gk.fit(xy, z, variogram=EXPONENTIAL, neighborhood="patches")
    alpha = model._fitted.groups[0].solver.solution.alpha[0]
    rows = np.random.default_rng(0).choice(len(xy), 60)
    residual = (
        z[rows] - covariances(model.variogram, xy[rows], xy) @ alpha - model.coefficients.estimate.iloc[0]
    )
    assert np.abs(residual).max() < 0.01 * model.variogram.nugget**0.5 and abs(alpha.sum()) < 1e-6
    grid = model.to_xarray(resolution=100, bounds=(3, 7, 1003, 1007))
    exact = covariances(model.variogram, centres(grid), xy) @ alpha + model.coefficients.estimate.iloc[0]
    close((grid.prediction.values.ravel() - exact) / grid["variance"].values.ravel() ** 0.5, 0, 0.01)
    assert float(grid.attrs["iteration_error"]) < 0.01 and "steps came within" in repr(model)


@pytest.mark.parametrize("neighborhood", ["patches", gk.Nearest(16)])
def test_a_rare_class_is_estimated_from_all_samples(neighborhood):
    xy = places("even", 30_000)
    random = np.random.default_rng(0)
    trend = np.column_stack([np.ones(len(xy)), xy[:, 0] % 50 < 0.1])
    z = trend @ [0, 2] + random.normal(size=len(xy))
    rare = {"rare": lambda x, y: 1.0 * (x % 50 < 0.1)}
    found = gk.fit(xy, z, covariates=rare, variogram="nugget(1)", neighborhood=neighborhood).coefficients
    close(found.estimate, np.linalg.lstsq(trend, z)[0], 1e-5)
    close(found.std_error, np.linalg.inv(trend.T @ trend).diagonal() ** 0.5, 1e-5)


def test_a_singular_system_says_that_it_falls_back():
    xy = places("even", 1500)
    model = gk.fit(
        xy, np.sin(xy[:, 0] / 200), variogram="gaussian(psill=1, scale=300)", neighborhood="patches"
    )
    with pytest.warns(gk.GeokrigeWarning, match="did not converge"):
        close(model.predict(xy[:20] + 1).prediction, np.sin((xy[:20, 0] + 1) / 200), 1e-3)
    with pytest.warns(gk.GeokrigeWarning, match="did not converge"):
        assert model.to_xarray(resolution=200).attrs["iteration_error"] == "not converged"
    assert "did not converge" in repr(model) and facts(model._fitted)["iteration"] is None


def test_a_missed_aim_is_told(fast, monkeypatch):
    monkeypatch.setattr("geokrige.solvers.iterative.solution._AIM", 0.05)
    model = gk.fit(*field(3000), variogram=EXPONENTIAL, neighborhood="patches")
    with pytest.warns(gk.GeokrigeWarning, match="from global kriging's, where the aim is 0.01"):
        model.predict(TARGETS)


def test_threads_change_no_bit(fast, monkeypatch):
    xy = places("clusters", 30_000)
    maps = []
    for threads in ("1", "3"):
        monkeypatch.setenv("GEOKRIGE_THREADS", threads)
        maps.append(
            gk.krige(xy, np.sin(xy[:, 0]), variogram=EXPONENTIAL, neighborhood="patches", resolution=4)
        )
    assert maps[0].identical(maps[1])


def test_a_lazy_map_carries_its_solution(fast, monkeypatch):
    model = gk.fit(*field(1500), variogram=EXPONENTIAL, neighborhood="patches")
    lazy = [
        model.to_xarray(resolution=20, chunks=25),
        model.simulate(resolution=20, count=2, seed=0, chunks=25),
    ]
    sent = pickle.dumps(lazy)
    monkeypatch.setattr(Iteration, "__init__", None)
    assert all(a.compute().identical(b.compute()) for a, b in zip(pickle.loads(sent), lazy))


def test_clusters_without_a_sill_or_a_nugget(fast):
    xy = places("clusters", 4000) * 10
    compare(
        xy,
        draw(xy, "exponential(psill=30, scale=30000)"),
        np.vstack([TARGETS * 10, xy[::10] + 0.3]),
        variogram="linear(0.001)",
    )


def test_samples_on_a_lattice_converge(fast):
    for side in (50, 61, 66):
        xy = places("grid", side**2)
        model = gk.fit(
            xy, draw(xy, EXPONENTIAL), variogram="exponential(psill=1, scale=100)", neighborhood="patches"
        )
        assert facts(model._fitted)["iteration"]["error"] < 0.005
