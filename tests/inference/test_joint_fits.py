"""Pooled coregionalisations and quick space-time fits, against the models that their readings came from."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.distance import cdist

import geokrige as gk
from geokrige.inference.reml.coregionalization import fit_coregionalization
from geokrige.inference.reml.space_time import fit_space_time
from geokrige.solvers.interface import SampleArrays
from geokrige.solvers.kernel import Kernel
from geokrige.variogram.joint import terms_of

ROUGH = gk.Variogram.parse("nugget + exponential")
ALONE = gk.Variogram.parse("nugget(0.2) + exponential(psill=1, scale=200)")
NUGGETS = np.array([[0.2, 0.0], [0.0, 0.4]])
SILLS = np.array([[1.0, 1.6], [1.6, 4.0]])
TOLERANCE = 1e-6


def arrays(points, values, terms=1):
    trend = np.ones((len(points), terms))
    return SampleArrays(points, values[:, None], trend, np.zeros(len(points)), np.zeros((0, terms)))


def dated_pairs(dates, primary_terms=1):
    """Return, for each date, a primary at 20 stations and a secondary at those and 20 more."""
    random = np.random.default_rng(0)
    points = random.uniform(0, 1000, (40, 3)) * [1, 1, 0]
    matrix = np.kron(SILLS, np.exp(-cdist(points, points) / 200)) + np.kron(NUGGETS, np.eye(40))
    sets = []
    for values in random.normal(size=(dates, 80)) @ np.linalg.cholesky(matrix).T:
        means = random.normal(0, 50, 2)
        primary = arrays(points[:20], values[:20] + means[0] * primary_terms, primary_terms)
        sets.append([primary, arrays(points, values[40:] + means[1])])
    return sets


def pooled(sets):
    return fit_coregionalization(sets, ROUGH, ALONE, TOLERANCE, False)[0].variogram


@pytest.mark.parametrize("primary_terms", [0, 1])
def test_dates_with_their_own_means_give_the_one_coregionalization(primary_terms):
    (_, nuggets), (structure, sills) = terms_of(pooled(dated_pairs(60, primary_terms)))
    np.testing.assert_allclose(sills, SILLS, rtol=0.25)
    np.testing.assert_allclose(nuggets, NUGGETS, atol=0.15)
    assert structure.scale == pytest.approx(200, rel=0.3)


def test_a_pooled_fit_reads_only_so_many_dates():
    sets = dated_pairs(600)
    assert pooled(sets) == pooled([pair if date % 9 == 0 else sets[0] for date, pair in enumerate(sets)])


def clustered_readings(clusters):
    """Return readings in separate clusters of 8 stations on 5 days, and the model that they follow."""
    random = np.random.default_rng(1)
    stations = random.uniform(0, 100, (clusters, 8, 1, 3)) * [1, 1, 0]
    corners = random.uniform(0, [3000, 3000, 1000], (clusters, 1, 1, 3)).round()
    points = (corners + stations + np.outer(np.arange(5), [0, 0, 1])).reshape(-1, 3)
    truth = gk.SpaceTime(
        "exponential(psill=0.3, scale=100)",
        "exponential(psill=0.3, scale=3)",
        "nugget(0.1) + exponential(psill=1, scale=80)",
        40,
    )
    kernel = Kernel.of(truth, TOLERANCE)
    matrix = kernel.cross(points, points) + kernel.nugget * np.eye(len(points))
    return arrays(points, np.linalg.cholesky(matrix) @ random.normal(size=len(points))), truth


@pytest.mark.parametrize("case", ["plain", "errors", "shrunk", "known mean"])
def test_a_quick_fit_to_clusters_finds_the_short_lags(case):
    samples, truth = clustered_readings(30)
    random = np.random.default_rng(2)
    count = len(samples)
    if case == "errors":
        errors = np.where(random.random(count) < 0.4, random.uniform(1, 100, count), 0)
        noise = random.normal(0, errors**0.5)
        samples = replace(samples, values=samples.values + noise[:, None], error_variance=errors)
    elif case == "shrunk":
        trend = np.column_stack([samples.trend, random.normal(size=(count, 5))])
        values = samples.values + trend @ random.normal(size=(6, 1))
        samples = replace(samples, values=values, trend=trend, prior=np.eye(6)[1:])
    elif case == "known mean":
        samples = arrays(samples.points, samples.values[:, 0], terms=0)

    def semivariances(model):
        kernel = Kernel.of(model, TOLERANCE)
        lags = np.array([[20.0, 0, 0], [60, 0, 0], [0, 0, 1], [40, 0, 2]])
        return kernel.nugget - kernel.cross(lags, np.zeros((1, 3)), 0.0)

    (candidate,) = fit_space_time(samples, None, TOLERANCE, quick=True)
    assert candidate.converged
    np.testing.assert_allclose(semivariances(candidate.variogram), semivariances(truth), rtol=0.25)
