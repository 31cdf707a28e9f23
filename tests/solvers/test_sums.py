"""The fast sums of covariances, against the textbook formulas summed pair by pair."""

import numpy as np
import pytest
from oracle import MODELS, semivariances
from support import places

import geokrige as gk
from geokrige.solvers.kernel import Kernel
from geokrige.solvers.summation.sums import Sources, Sums


def misses(text, points, fineness):
    """At some sources, among them and far outside: the RMS error over that of the sums' own rounding unit."""
    variogram = gk.Variogram.parse(text)
    random = np.random.default_rng(0)
    weights = random.normal(size=(2, len(points))) / len(points) ** 0.5
    sources = Sources(Kernel.of(variogram), points, 2, fineness)
    assert all(structure.plan.bands for structure in sources.structures)
    targets = np.vstack([points[:20], points[20:50] + 1, points[50:80] * np.geomspace(1.1, 300, 30)[:, None]])
    targets[:, 2] *= points[:, 2].any()
    gamma = semivariances(variogram, targets, points)
    expected = weights @ (sources.kernel.level - gamma).T
    scale = gamma.mean(axis=1)
    found = Sums(sources, weights, sources.kernel.level).at(targets)
    np.testing.assert_allclose(sources.times(weights)[:, :20], found[:, :20], atol=1e-11)
    return np.abs((found - expected) / scale).max()


@pytest.mark.parametrize("text", MODELS)
def test_every_family(text):
    points = np.pad(places("clusters", 30_000), ((0, 0), (0, 1)))
    assert misses(text, points, 0) < 2e-4


@pytest.mark.parametrize("layout", ["even", "lines", "grid", "volume"])
def test_fineness_buys_accuracy(layout):
    points = places(layout, 30_000)
    coarse, fine = (misses(MODELS[4], np.pad(points, ((0, 0), (0, 3 - points.shape[1]))), f) for f in (0, 2))
    assert fine < coarse / 8 and coarse < 1e-4


def test_targets_off_the_plane_of_the_sources():
    variogram = gk.Variogram.parse(MODELS[4])
    points = np.pad(places("even", 8000), ((0, 0), (0, 1)))
    weights = np.random.default_rng(0).normal(size=(1, 8000))
    targets = np.add(points[:30], (0, 0, 7))
    found = Sums(Sources(Kernel.of(variogram), points), weights, 0.0).at(targets)
    np.testing.assert_allclose(found, -weights @ semivariances(variogram, targets, points).T, atol=1e-9)
