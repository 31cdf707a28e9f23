"""The local variance, against fields whose variance is known."""

import numpy as np
import pytest
import shapely
from oracle import bordered
from support import EXPONENTIAL, UTM, centres, close, field

import geokrige as gk
from geokrige.inference.local_variance.learning import LocalFit
from geokrige.inference.validation.held_out import HeldOut
from geokrige.solvers.kernel import Kernel

XY, Z = field(1500, 1)
UNEVEN = Z * np.exp(2.5 * (XY[:, 0] / 1000 - 0.5))


@pytest.fixture(scope="module")
def model():
    return gk.fit(XY[:500], UNEVEN[:500], local_variance=True, crs=UTM)


def test_intervals_hold_in_the_calm_and_in_the_rough(model):
    plain, local = (m.predict(XY[500:]) for m in (gk.fit(XY[:500], UNEVEN[:500], crs=UTM), model))
    close(local.prediction, plain.prediction, 0)
    thirds = (XY[500:, 0] // 334).astype(int)
    shares = [
        (abs(f.prediction - UNEVEN[500:]) < 1.645 * f.variance**0.5).groupby(thirds).mean()
        for f in (plain, local)
    ]
    assert shares[0].min() < 0.78 and shares[0].max() > 0.99
    close(shares[1], 0.9, 0.055)


def test_an_even_field_mostly_keeps_its_variance():
    summaries = [
        str(gk.fit(*field(200, seed), variogram=EXPONENTIAL, local_variance=True)) for seed in range(30)
    ]
    assert sum("the same everywhere" in text for text in summaries) >= 27


def test_the_factor_is_smooth_and_levels_off(model):
    plain = gk.fit(XY[:500], UNEVEN[:500], variogram=model.variogram, crs=UTM)
    line = np.column_stack([np.linspace(-3000, 1500, 45_000), np.full(45_000, 480.0)])
    factor = np.log(model.predict(line).variance / plain.predict(line).variance).to_numpy()
    assert np.abs(np.diff(factor, 2)).max() < 1e-4 * np.ptp(factor) and np.ptp(factor[:1000]) < 1e-9


def test_covariances_realisations_and_averages_follow_it(model):
    targets = np.array([(60, 500), (75, 505), (930, 500), (940, 490)])
    covariance = model.covariance(targets)
    close(covariance.diagonal(), model.predict(targets).variance)
    draws = model.simulate(targets, count=1500, seed=0).values
    deviations = covariance.diagonal() ** 0.5
    close((draws.mean(axis=0) - model.predict(targets).prediction) / deviations, 0, 0.1)
    close((np.cov(draws.T) - covariance) / np.outer(deviations, deviations), 0, 0.13)
    box = (850, 400, 950, 500)
    mesh = model.covariance(centres(model.to_xarray(bounds=box, resolution=2.5)))
    for average in (
        model.predict(shapely.box(*box)),
        model.to_xarray(bounds=box, resolution=100, block=True),
    ):
        np.testing.assert_allclose(np.ravel(average["variance"]), mesh.mean(), 0.06)


@pytest.mark.parametrize("dense", [True, False])
def test_held_out_errors_against_the_bordered_system(dense):
    xy, z, variogram = XY[:25], Z[:25], gk.Variogram.parse("nugget(0.1) + power(0.003, 1.2)")
    held = HeldOut(
        Kernel.of(variogram), gk.fit(xy, z, variogram=variogram)._fitted.first.samples.arrays, 99 * dense
    )

    def score(row, *others):
        keep = np.delete(np.arange(25), [row, *others])
        prediction, variance, _, _ = bordered(variogram, xy[keep], z[keep], xy[[row]])
        return ((z[row] - prediction) / variance**0.5)[0]

    close(held.scores, [score(row) for row in range(25)], 1e-6)
    (neighbors,), (without,) = held.without(np.array([3]))
    close(without, [score(row, 3) for row in neighbors], 1e-6)


def test_a_sample_has_no_say_in_its_own_factor(model):
    layer, factors = model._fitted.first, []
    for shift in (0, 5):
        values = UNEVEN[:500] + shift * (np.arange(500) == 7)
        arrays = gk.fit(XY[:500], values, variogram=model.variogram)._fitted.first.samples.arrays
        fit = LocalFit(HeldOut(Kernel.of(model.variogram), arrays))
        factors.append(fit.factors_without(layer.local_variance)[7] * fit.unit**2)
    close(factors[1] / factors[0], 1, 0.03)


def test_cross_validation_does_not_flatter_it(model):
    found = model.predict(XY[500:])
    scores = (found.prediction - UNEVEN[500:]) / found.variance**0.5
    for result in (model.cross_validate(), model.cross_validate(5)):
        close(result.points.zscore.abs().mean() / scores.abs().mean(), 1, 0.1)
