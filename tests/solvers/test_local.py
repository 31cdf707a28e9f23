"""Moving windows, and what they share with patches."""

import numpy as np
import pytest
from oracle import MODELS, bordered, covariances
from support import BANDS, EXPONENTIAL, MEUSE, SPHERICAL, centres, close, field

import geokrige as gk


def window(xy, target, count, radius=np.inf, sectors=1):
    """The rows of a window, by brute force."""
    east, north = (xy - target).T
    distance = np.hypot(east, north)
    sector = np.floor(np.arctan2(east, north) / (2 * np.pi) * sectors) % sectors
    order = [row for row in np.argsort(distance, kind="stable") if distance[row] <= radius]
    return [row for k in range(sectors) for row in [r for r in order if sector[r] == k][: count // sectors]]


@pytest.mark.parametrize("seed", range(len(MODELS)))
def test_windows_equal_the_bordered_system_on_their_samples(seed):
    variogram = gk.Variogram.parse(f"nugget(0.05) + {MODELS[seed]}")
    trend = ["constant", "linear", "quadratic"][seed % 3]
    sectors = [1, 4, 1, 8, 3][seed % 5]
    radius = [None, 260][seed % 2]
    xy, z = field(200, seed, clustered=seed > 8)
    options = gk.Nearest(24, radius=radius, minimum=10, sectors=sectors)
    found = gk.krige(
        xy,
        z,
        variogram=variogram,
        trend=trend,
        error_variance=0.02,
        neighborhood=options,
        bounds=(0, 0, 1000, 1000),
        resolution=25,
    )
    cells = centres(found)
    for cell in range(0, len(cells), 7):
        rows = window(xy, cells[cell], 24, radius or np.inf, sectors)
        expected = (
            bordered(variogram, xy[rows] - cells[cell], z[rows], np.zeros((1, 2)), trend, 0.02)[:2]
            if len(rows) >= 10
            else [[np.nan]] * 2
        )
        np.testing.assert_allclose(
            [found[name].values.ravel()[[cell]] for name in ("prediction", "variance")], expected, 1e-6, 1e-7
        )


def test_ties_go_to_the_earlier_sample():
    xy = np.stack(np.meshgrid(np.arange(20.0), np.arange(20.0)), -1).reshape(-1, 2) * 50
    z = np.sin(xy.sum(axis=1))
    variogram = gk.Variogram.parse(EXPONENTIAL)
    found = gk.krige(xy, z, variogram=variogram, neighborhood=gk.Nearest(7), resolution=50)
    expected = [
        bordered(variogram, xy[rows], z[rows], cell[None])[0][0]
        for cell in centres(found)
        for rows in [window(xy, cell, 7)]
    ]
    close(found.prediction.values.ravel(), expected)


@pytest.mark.parametrize("neighborhood", [gk.Nearest(80), gk.Patches()])
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"trend": "quadratic"},
        {"mean": 0.3},
        {"prior": ([1, 0, 0], [0.1, 1e-7, 1e-7]), "trend": "linear"},
        {"variogram": "power(0.01, 1.2)"},
    ],
)
def test_with_every_sample_in_reach_they_are_global(neighborhood, options):
    xy, z = field()
    options = {"variogram": EXPONENTIAL, "error_variance": 0.03} | options
    targets = np.vstack([field(20, 1)[0], xy[:2]])
    local = gk.fit(xy, z, neighborhood=neighborhood, **options)
    whole = gk.fit(xy, z, **options)
    close(
        local.predict(targets)[["prediction", "variance"]],
        whole.predict(targets)[["prediction", "variance"]],
        1e-7,
    )
    close(local.covariance(targets), whole.covariance(targets), 1e-7)
    for found, expected in zip(local.weights(targets), whole.weights(targets)):
        close(found, expected, 1e-7, may_be_empty=True)
    close(local.coefficients, whole.coefficients, 1e-7, equal_nan=True, may_be_empty=True)
    close(local.cross_validate(5).points.prediction, whole.cross_validate(5).points.prediction, 1e-7)
    close(
        local.cross_validate().points[["prediction", "variance"]],
        whole.cross_validate().points[["prediction", "variance"]],
        1e-7,
    )


def test_a_window_that_cannot_determine_the_trend_is_nodata_and_counted():
    model = gk.fit(
        MEUSE,
        "log_zinc",
        variogram=SPHERICAL,
        covariates=gk.Band(BANDS, 2, categorical=True),
        neighborhood=gk.Nearest(5),
    )
    with pytest.warns(gk.GeokrigeWarning, match="does not determine the trend") as caught:
        found = model.to_xarray()
    assert len(caught) == 1
    assert 2000 < found.prediction.count() < 3103
    assert (found.prediction.isnull() == found.variance.isnull()).all()


@pytest.mark.parametrize("unit", [1e-9, 1, 1e9])
def test_windows_in_which_classes_are_absent(unit):
    xy, z = field(150)
    variogram = gk.Variogram.parse(EXPONENTIAL)
    stripes = [lambda x, y, k=k: x // 100 % 3 == k for k in (1, 2)]
    scaled = gk.Nugget(0.1 * unit**2) + gk.Exponential(unit**2, scale=150)
    found = gk.krige(
        xy, z * unit, variogram=scaled, covariates=stripes, neighborhood=gk.Nearest(5), resolution=20
    )
    expected = []
    for cell in centres(found):
        rows = window(xy, cell, 5)
        classes = np.unique(xy[rows, 0] // 100 % 3)
        big, small = (1.0 * (x[:, None] // 100 % 3 == classes) for x in (xy[rows, 0], cell[:1]))
        left = np.block([[covariances(variogram, xy[rows], xy[rows]), big], [big.T, 0 * big.T @ big]])
        right = np.append(covariances(variogram, xy[rows], cell[None]), small)
        expected.append(np.linalg.solve(left, right)[:5] @ z[rows] if small.any() else np.nan)
    assert np.isnan(expected).any()
    close(found.prediction.values.ravel() / unit, expected, 1e-7, equal_nan=True)


def test_windows_disclose_their_jitter():
    xy, z = field(200)
    with pytest.warns(gk.GeokrigeWarning, match="jitter"):
        found = gk.krige(
            xy, z, variogram="gaussian(psill=1, scale=3000)", neighborhood=gk.Nearest(30), resolution=50
        )
    assert np.isfinite(found.prediction).all()


def test_a_quadratic_trend_in_tiny_windows():
    xy = np.vstack([field(300)[0] / 1000, [(1e5, 1e5), (0, 1e5), (1e5, 0), (5e4, 3e4), (3e4, 6e4)]])
    surface = (xy[:, 0] - 0.3) ** 2 - xy[:, 0] * xy[:, 1]
    model = gk.fit(xy, surface, variogram="linear(1)", trend="quadratic", neighborhood=gk.Nearest(20))
    close(model.predict([(0.5, 0.5)]).prediction, 0.04 - 0.25, 1e-3)


def test_global_kriging_of_too_many_samples_is_refused_at_once():
    xy = np.random.default_rng(0).uniform(0, 1000, (200_000, 2))
    with pytest.raises(gk.InputError, match=r"GB of memory.*patches"):
        gk.fit(xy, xy[:, 0], neighborhood="global")
