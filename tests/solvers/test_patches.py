"""Patches against global kriging: alone, as when the iteration fails, and with its prediction."""

from functools import cache

import numpy as np
import pytest
from support import EXPONENTIAL, centres, close, departure, field, layer

import geokrige as gk

TARGETS = field(1200, 5)[0]


@pytest.fixture
def refined(request, monkeypatch):
    """Return whether the iteration may converge. If not, the patches predict too."""
    if not request.param:
        monkeypatch.setattr("geokrige.solvers.iterative.conjugate._MOST_STEPS", 0)
    return request.param


@cache
def survey(n, clustered, text):
    random = np.random.default_rng(3)
    xy = random.uniform(0, 1000, (15_000, 2))
    if clustered:
        xy[::2] = xy[random.integers(0, 20, 7500) * 2 + 1] + random.normal(0, 30, (7500, 2))
        xy = xy[(np.hypot(*(xy - (300, 600)).T) > 180) & (np.hypot(*(xy - (750, 250)).T) > 110)]
    draws = gk.fit([(-1e6, 0)], [0], mean=0, variogram=text).simulate(xy[:n], seed=1)
    return xy[:n], draws.values[0] + xy[:n, 0] / 500


@pytest.mark.parametrize(
    ("clustered", "structure", "refined"),
    [
        (False, "exponential(psill=1, scale=100)", False),
        (True, "exponential(psill=1, scale=100)", False),
        (True, "spherical(psill=1, range=300)", True),
    ],
    indirect=["refined"],
)
def test_patches_are_close_to_global(clustered, structure, refined):
    options = {"variogram": f"nugget(0.1) + {structure}", "trend": "linear"}
    xy, z = survey(5100, clustered, options["variogram"])
    with pytest.warns(gk.GeokrigeWarning, match="patches"):
        automatic = gk.fit(xy, z, **options)
    exact = gk.fit(xy, z, neighborhood="global", **options)
    local = automatic.predict(TARGETS)
    whole = exact.predict(TARGETS)
    assert automatic.neighborhood == gk.Patches()
    assert departure(local, whole) < (1e-6 if refined else 0.01)
    excess = local.variance / whole.variance - 1
    assert excess.min() > -0.002 and excess.mean() < 0.01 and excess.max() < (0.06 if refined else 0.02)
    close((automatic.coefficients - exact.coefficients).estimate / exact.coefficients.std_error, 0, 0.15)
    assert (automatic.covariance(TARGETS[:50]).diagonal() <= local.variance[:50] + 1e-9).all()


@pytest.mark.parametrize("clustered", [False, True])
@pytest.mark.parametrize("refined", [False], indirect=True)
def test_patches_have_no_seams(clustered, refined):
    text = "nugget(0.1) + exponential(psill=1, scale=100)"
    models = [
        gk.fit(*survey(5100, clustered, text), variogram=text, neighborhood=k) for k in ("patches", "global")
    ]
    for span in ((250, 550), (900, 1500), (1500, 20_000)):
        x = np.linspace(*span, 4000)
        local, whole = (model.predict(np.column_stack([x, 0.3 * x + 480])) for model in models)
        # A seam is a step in the difference from the smooth global answer, as large as that difference.
        for column in ("prediction", "variance"):
            difference = (local[column] - whole[column]).to_numpy()
            assert np.abs(np.diff(difference)).max() < 0.1 * np.ptp(difference)


@pytest.mark.parametrize(
    "options",
    [
        {"trend": "quadratic", "error_variance": np.linspace(0, 0.1, 700)},
        {
            "mean": 0.3,
            "variogram": "cubic(psill=1, range=90, angle=30, ratio=0.5) + exponential(psill=1, scale=300)",
        },
        {"trend": "linear", "prior": ([1, 0, 0], [0.1, 1e-7, 1e-7])},
        {"trend": "linear", "variogram": "nugget(0.05) + power(0.001, 1.5)"},
    ],
)
def test_a_refined_prediction_is_global_kriging_s(options):
    xy, z = field(700)
    options = {"variogram": "nugget(0.1) + spherical(psill=1, range=400)"} | options
    targets = np.vstack([TARGETS[:9], xy[:2]])
    local, whole = (gk.fit(xy, z + 1e4, neighborhood=k, **options) for k in ("patches", "global"))
    close(local.predict(targets).prediction, whole.predict(targets).prediction, 1e-5)
    close(local.weights(targets)[0], whole.weights(targets)[0], 1e-6)
    np.testing.assert_allclose(local.coefficients, whole.coefficients, 1e-5)
    close(*(model.simulate(targets, count=2, seed=0) for model in (local, whole)), 1e-5)
    close(*(model.to_xarray(resolution=100, block=True).prediction for model in (local, whole)), 1e-5)


def test_refined_cross_validation():
    local, whole = (gk.fit(*field(700), variogram=EXPONENTIAL, neighborhood=k) for k in ("patches", "global"))
    assert departure(local.cross_validate().points, whole.cross_validate().points) < 0.002
    assert departure(local.cross_validate(4).points, whole.cross_validate(4).points) < 1e-6


def test_threads_do_not_change_a_bit_of_a_refined_map(monkeypatch):
    maps = []
    for threads in ("1", "3"):
        monkeypatch.setenv("GEOKRIGE_THREADS", threads)
        maps.append(gk.krige(*field(1300), variogram=EXPONENTIAL, neighborhood="patches", resolution=20))
    assert maps[0].identical(maps[1])


def test_without_convergence_the_patches_stand_alone(monkeypatch):
    monkeypatch.setattr("geokrige.solvers.iterative.conjugate._MOST_STEPS", 1)
    local, whole = (
        gk.fit(*field(1300), variogram=EXPONENTIAL, neighborhood=k).predict(TARGETS[:50])
        for k in ("patches", "global")
    )
    assert 1e-6 < departure(local, whole) < 0.01


@pytest.mark.parametrize("refined", [False, True], indirect=True)
def test_patches_on_a_fine_grid_equal_their_points(refined):
    xy, z = field(1200)
    model = gk.fit(xy, z, variogram=EXPONENTIAL, neighborhood="patches")
    found = model.to_xarray(bounds=(400, 400, 600, 600), resolution=0.4).isel(
        x=slice(None, None, 23), y=slice(None, None, 19)
    )
    expected = model.predict(centres(found))
    close(
        [found.prediction.values.ravel(), found.variance.values.ravel()],
        [expected.prediction, expected.variance],
        1e-5,
    )


@pytest.mark.parametrize("kind", ["tracks", "globe", "boreholes"])
@pytest.mark.parametrize("refined", [False, True], indirect=True)
def test_patches_on_awkward_layouts(kind, refined):
    random = np.random.default_rng(0)
    options = {"variogram": "nugget(0.05) + linear(0.005)"}
    places = random.uniform(0, 1000, (1700, 3))
    if kind == "tracks":
        places = places[:, :2]
        places[:1500, 1] = places[:1500, 1] // 200 * 200
    elif kind == "boreholes":
        places[:1500, :2] = np.repeat(places[:50, :2], 30, axis=0)
        places[:, 2] = places[:, 2] / 20
        options = {
            "variogram": "nugget(0.05) + exponential(psill=1, scale=200, vertical=0.05)",
            "z": "geometry",
        }
    z = np.sin(places[:1500] / 150).sum(axis=1) + random.normal(0, 0.2, 1500)
    if kind == "globe":
        places = layer(places[:, :2] * (0.36, 0.16) - (180, 80), 4326)
        options = {"variogram": "nugget(0.05) + exponential(psill=1, scale=2e6)"}
    local, whole = (
        gk.fit(places[:1500], z, neighborhood=name, **options).predict(places[1500:])
        for name in ("patches", "global")
    )
    assert departure(local, whole) < (1e-6 if refined else 0.03)
