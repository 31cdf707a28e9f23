"""Fitted and empirical variograms, against known models, an independent likelihood and gstat."""

import numpy as np
import pytest
from oracle import covariances, draw
from scipy.optimize import minimize
from scipy.spatial.distance import pdist
from support import BANDS, EXPONENTIAL, MEUSE, close, field

import geokrige as gk


def test_reml_finds_the_optimum_of_an_independent_likelihood():
    xy, z = field(150, 2)
    z = z + xy[:, 0] / 100
    trend = np.column_stack([np.ones(150), xy])

    def deviance(logs):
        nugget, psill, scale = np.exp(logs)
        matrix = covariances(gk.Nugget(nugget) + gk.Exponential(psill, scale=scale), xy, xy)
        inverse = np.linalg.inv(matrix)
        gram = trend.T @ inverse @ trend
        left = z - trend @ np.linalg.solve(gram, trend.T @ inverse @ z)
        return np.linalg.slogdet(matrix)[1] + np.linalg.slogdet(gram)[1] + left @ inverse @ left

    model = gk.fit(xy, z, trend="linear", variogram="nugget + exponential")
    nugget, structure = model.variogram.structures
    best = minimize(deviance, np.log([0.1, 1, 150]), method="Nelder-Mead")
    assert deviance(np.log([nugget.psill, structure.psill, structure.scale])) < best.fun + 0.02


@pytest.mark.parametrize(("n", "seeds"), [(350, 8), (1500, 3)])
def test_recovers_range_nugget_angle_and_ratio(n, seeds):
    truth = "nugget(0.1) + matern(psill=1, range=300, nu=1.5, angle=60, ratio=0.4)"
    fits = [gk.fit(*field(n, seed, truth)).variogram for seed in range(seeds)]
    main = [max(fit.structures[1:], key=lambda s: s.psill) for fit in fits]
    assert np.median([s.angle for s in main]) == pytest.approx(60, abs=6)
    assert np.median([s.ratio for s in main]) == pytest.approx(0.4, abs=0.08)
    assert np.median([s.range for s in main]) == pytest.approx(300, rel=0.25)
    assert np.median([fit.nugget for fit in fits]) == pytest.approx(0.1, rel=0.3)


def test_invents_no_anisotropy_and_its_intervals_cover():
    inside = []
    turned = 0
    for seed in range(30):
        xy, z = field(
            350,
            seed,
            [
                EXPONENTIAL,
                "nugget(0.05) + spherical(psill=1, range=300)",
                "nugget(0.2) + gaussian(psill=1, scale=120)",
            ][seed % 3],
        )
        model = gk.fit(xy[:150], z[:150])
        found = model.predict(xy[150:])
        inside.append(np.abs(found.prediction - z[150:]) < 1.96 * found.variance**0.5)
        turned += any(s.ratio != 1 for s in model.variogram.structures)
    assert 0.93 <= np.mean(inside) <= 0.97
    assert turned <= 3


def test_finds_a_second_structure():
    truth = "nugget(0.01) + matern(psill=1, range=40, nu=1.5) + exponential(psill=2, range=1500)"
    found = gk.fit(*field(1500, 0, truth, clustered=True)).variogram
    assert len(found.structures) == 3
    np.testing.assert_allclose(found([10, 40, 100]), gk.Variogram.parse(truth)([10, 40, 100]), 0.25)


@pytest.mark.parametrize(("times", "stretch"), [(10, 1), (1e-9, 3.28084), (1e9, 1e-3)])
def test_units_and_repeats_change_nothing(times, stretch):
    xy, z = field(120)
    targets = field(20, 1)[0]
    plain = gk.fit(xy, z)
    scaled = gk.fit(xy * stretch + 77, z * times)
    assert gk.fit(xy, z).variogram == plain.variogram
    expected = plain.predict(targets)
    found = scaled.predict(targets * stretch + 77)
    close(
        [found.prediction / times, found.variance / times**2], [expected.prediction, expected.variance], 1e-7
    )


@pytest.mark.parametrize(
    ("text", "kept"),
    [
        ("nugget(0) + matern(nu=1.5)", ["nugget(0) ", "nu=1.5"]),
        ("nugget + matern(range=400)", ["range=400,"]),
        ("nugget(0.07) + stable(psill=1.1)", ["nugget(0.07)", "psill=1.1,"]),
        ("nugget + spherical(angle=30)", ["angle=30, ratio="]),
        ("nugget + cubic(ratio=0.5)", ["angle=", "ratio=0.5"]),
        ("nugget + power", ["exponent="]),
        ("nugget + power(slope=0.05)", ["slope=0.05,"]),
        ("nugget + linear(ratio=auto)", ["ratio="]),
        ("nugget + hole + circular", ["scale="]),
        ("gaussian", ["range="]),
    ],
)
def test_any_parameter_can_be_fixed(text, kept):
    model = gk.fit(*field(150), variogram=text)
    assert model.variogram.complete
    assert all(words in str(model.variogram) for words in kept)
    assert text == "gaussian" or 0.7 < model.cross_validate().points.zscore.std() < 1.4


def test_measurement_error_is_kept_out_of_the_nugget():
    xy, z = field(400, 0, "nugget(0.5) + exponential(psill=1, scale=200)")
    whole, rest = (
        gk.fit(xy, z, variogram="nugget + exponential", error_variance=e).variogram.nugget
        for e in (None, 0.3)
    )
    assert whole - rest == pytest.approx(0.3, abs=0.01)


def test_vertical_anisotropy_is_fitted():
    random = np.random.default_rng(0)
    xyz = random.uniform(0, 1, (400, 3)) * (1000, 1000, 30)
    z = draw(gk.Variogram.parse("nugget(0.05) + exponential(psill=1, scale=300, vertical=0.01)"), xyz, random)
    assert gk.fit(xyz, z, z="geometry").variogram.structures[1].vertical == pytest.approx(0.01, rel=0.4)


def test_poor_fits_are_said_plainly(monkeypatch):
    xy, z = field(150)
    noise = np.random.default_rng(0).normal(size=150)
    with pytest.warns(gk.GeokrigeWarning, match="no spatial structure"):
        assert np.ptp(gk.krige(xy, noise, resolution=50).prediction.values) < 1e-9
    with pytest.warns(gk.GeokrigeWarning, match="range.*bound"):
        gk.fit(xy, xy[:, 0] / 50 + noise / 5, variogram="nugget + exponential")
    monkeypatch.setattr("geokrige.inference.reml.model_search.MOST_EVALUATIONS", 1)
    with pytest.warns(gk.GeokrigeWarning, match="did not converge"):
        gk.fit(xy, z, variogram="nugget + matern")


@pytest.mark.parametrize("estimator", ["matheron", "cressie"])
def test_empirical_variogram_against_all_pairs(estimator):
    xy, z = field(120)
    found = gk.empirical_variogram(
        xy, z + xy[:, 1], trend="linear", bins=[0, 100, 250], directions=[30, 120], estimator=estimator
    )
    trend = np.column_stack([np.ones(120), xy])
    gaps = pdist((z - trend @ np.linalg.lstsq(trend, z)[0])[:, None])
    lags = pdist(xy)
    i, j = np.triu_indices(120, 1)
    aligned = np.abs((xy[i] - xy[j]) @ [0.5, 0.75**0.5]) / lags > 0.5**0.5
    for row, keep in enumerate(
        side & (lags > low) & (lags <= high)
        for side in (aligned, ~aligned)
        for low, high in ((0, 100), (100, 250))
    ):
        robust = np.sqrt(gaps[keep]).mean() ** 4 / (0.457 + 0.494 / keep.sum())
        expected = (robust if estimator == "cressie" else np.mean(gaps[keep] ** 2)) / 2
        close(
            [found.counts[row], found.lags[row], found.semivariances[row]],
            [keep.sum(), lags[keep].mean(), expected],
        )


def test_least_squares_gives_gstat_s_well_known_fit_of_meuse():
    found = gk.empirical_variogram(MEUSE, "zinc", transform="log")
    assert found.counts[:3].tolist() == [57, 299, 419]
    nugget, spherical = found.fit("nugget + spherical").structures
    np.testing.assert_allclose(
        [nugget.psill, spherical.psill, spherical.range], [0.05066, 0.59061, 897.0], 2e-3
    )
    assert gk.empirical_variogram(MEUSE, "log_zinc", covariates=gk.Band(BANDS, 1)).semivariances.max() < 0.3


def test_a_large_layer_s_variogram_comes_from_a_subset_of_pairs():
    xy = np.random.default_rng(0).uniform(0, 1000, (150_000, 2))
    found = gk.empirical_variogram(xy, xy[:, 0], bins=[0, 1, 2, 4, 50, 51])
    assert found.counts.min() > 500 and found.counts.sum() < 1e7
    np.testing.assert_allclose(found.semivariances[[2, 4]], np.array([10, 50.5**2]) / 4, 0.1)
