"""Unconditional fields: the variogram and texture of single realisations, and moments over many."""

import pickle

import numpy as np
import pytest
from oracle import MODELS, semivariances
from scipy.ndimage import laplace, uniform_filter
from scipy.spatial.transform import Rotation
from scipy.stats import kurtosis

import geokrige as gk
from geokrige.inference.simulation.mesh_moments import band_semivariances, spline_semivariances
from geokrige.inference.simulation.mixture import fit_mixture
from geokrige.inference.simulation.random_fields import RandomField
from geokrige.solvers.interface import SampleArrays
from geokrige.solvers.kernel import Kernel

SAMPLES = np.random.default_rng(0).uniform(0, 1000, (30, 3)) * [1, 1, 0]
ROUGH = [
    "matern(psill=1, scale=100, nu=0.1)",
    "stable(psill=1, scale=100, alpha=0.6)",
    "power(slope=1, exponent=0.4)",
]
LAYERED = "spherical(psill=1, range=300, angle=40, ratio=0.5, vertical=0.3)"
SIDE = 192


def fields_of(text, samples=SAMPLES):
    count = len(samples)
    readings = SampleArrays(
        samples, np.zeros((count, 1)), np.ones((count, 1)), np.zeros(count), np.empty((0, 1))
    )
    return RandomField(Kernel.of(gk.Variogram.parse(text)), readings, seed=1)


def expected(text, lags):
    return semivariances(gk.Variogram.parse(text), lags, np.zeros((1, 3)))[:, 0]


def grid(cell):
    rows, columns = np.indices((SIDE, SIDE)).reshape(2, -1) * cell
    return np.column_stack([rows, columns, 0 * rows])


def spikiness(values):
    """The share of the whitened periodogram in its highest 1% of frequencies.

    A Gaussian field's periodogram is exponential about its spectrum, which gives 0.01 (1 + ln 100) = 0.056.
    """
    taper = np.hanning(SIDE - 2)
    curvature = laplace(values.reshape(SIDE, SIDE))[1:-1, 1:-1]
    power = abs(np.fft.fft2(curvature * np.outer(taper, taper))) ** 2
    whitened = np.sort(power / uniform_filter(power, 15, mode="wrap"), axis=None)
    return whitened[-len(whitened) // 100 :].sum() / whitened.sum()


@pytest.mark.parametrize(
    ("text", "cell"),
    [
        *((MODELS[4], cell) for cell in (450, 5, 0.045)),
        *((MODELS[0], cell) for cell in (350, 35, 0.035)),
        *(
            (text, cell)
            for text in (MODELS[1], MODELS[9], MODELS[10], MODELS[11], *ROUGH)
            for cell in (100, 0.03)
        ),
    ],
)
def test_no_texture_shows(text, cell):
    assert spikiness(fields_of(text).at_targets(0, grid(cell))) < 0.065


@pytest.mark.parametrize(("text", "cell"), [(MODELS[0], 20), (MODELS[1], 17)])
def test_no_texture_shows_among_the_waves_of_a_finite_range(text, cell):
    """Power over its mean in each ring of frequencies is exponential in a Gaussian field, with variance 1."""
    fields, taper, frequencies = fields_of(text), np.hanning(SIDE), np.fft.fftfreq(SIDE, 1 / SIDE)
    draws = np.array([fields.at_targets(number, grid(cell)).reshape(SIDE, SIDE) for number in range(4)])
    power = abs(np.fft.fft2(draws * np.outer(taper, taper))) ** 2
    rings = np.rint(np.hypot(frequencies[:, None], frequencies))
    ratios = [power[:, rings == ring] / power[:, rings == ring].mean() for ring in range(4, 60)]
    assert np.hstack(ratios).var() < 1.4


@pytest.mark.parametrize("text", [MODELS[4], LAYERED])
def test_no_texture_shows_on_the_sphere(text):
    points = grid(10.0) + np.array([0, 0, 6371])
    points = Rotation.from_rotvec([1, 2, 3]).apply(6371 * points / np.linalg.norm(points, axis=1)[:, None])
    assert spikiness(fields_of(text, points[::1000]).at_targets(0, points)) < 0.065


@pytest.mark.parametrize("text", [*MODELS, *ROUGH, LAYERED])
def test_variogram_of_a_single_realisation_by_direction(text):
    """Pairs are spread over so many ranges that they are nearly independent, with a standard error of 2%."""
    fields, starts = fields_of(text), np.random.default_rng(1).uniform(0, 1e5, (5000, 3))
    turns = np.radians([0, 45, 90, 135])
    directions = np.column_stack([np.sin(turns), np.cos(turns), 0 * turns])
    if text == LAYERED:
        directions = np.vstack([directions, [0, 0, 1]])
    else:
        starts[:, 2] = 0
    lags = np.vstack([directions * h for h in (0.03, 10, 200)])
    first = fields.at_targets(0, starts)
    found = [np.mean((fields.at_targets(0, starts + lag) - first) ** 2) / 2 for lag in lags]
    np.testing.assert_allclose(found, expected(text, lags), rtol=0.08)
    assert np.mean(found / expected(text, lags)) == pytest.approx(1, abs=0.04)


@pytest.mark.parametrize(
    "text",
    [
        *MODELS[:-1],
        *ROUGH,
        "matern(psill=1, scale=30, nu=6)",
        "stable(psill=1, scale=100, alpha=1.99)",
        "power(slope=1, exponent=1.95)",
    ],
)
def test_mixture_has_the_model_s_variogram_at_every_lag(text):
    structure = Kernel.of(gk.Variogram.parse(text)).structures[0]
    scale, h = structure.scale or 1, np.geomspace(0.02, 1e5, 500)
    spacings, variances, bands = fit_mixture(structure, 1000 / scale)
    found = spline_semivariances(h[:, None] / scale / spacings) @ variances
    for band in bands:
        found += band_semivariances(h / scale, band.k, band.spacing, band.dimension) @ band.variances
    np.testing.assert_allclose(found * structure.size, expected(text, np.outer(h, [1, 0, 0])), rtol=0.004)


@pytest.mark.parametrize("text", [MODELS[0], MODELS[4], MODELS[5], "matern(psill=1, scale=60, nu=2.5)"])
def test_detail_and_values_over_realisations(text):
    """Fourth differences stand for kriging errors, which are a minute part of a smooth model's variance."""
    fields, stencil = fields_of(text), np.array([1, -4, 6, -4, 1])
    line = np.outer(np.arange(5), [3, 4, 0])
    points = (np.random.default_rng(2).uniform(0, 1e5, (100, 1, 3)) + line).reshape(-1, 3)
    draws = np.array([fields.at_targets(number, points) for number in range(200)]).reshape(-1, 5)
    variance = -stencil @ semivariances(gk.Variogram.parse(text), line, line) @ stencil
    assert np.mean((draws @ stencil) ** 2) == pytest.approx(variance, rel=0.04)
    assert np.mean(draws**2) == pytest.approx(1, rel=0.04)
    assert abs(kurtosis(draws[:, 0])) < 0.2


@pytest.mark.parametrize("text", [MODELS[5], MODELS[10], MODELS[11], ROUGH[0]])
def test_a_value_depends_only_on_seed_number_and_place(text):
    fields, random = fields_of(text), np.random.default_rng(3)
    points, order = random.uniform(-1e4, 1e4, (1000, 3)), random.permutation(1000)
    whole, again = fields.at_targets(4, points), pickle.loads(pickle.dumps(fields_of(text)))
    pieces = [again.at_targets(4, points[part]) for part in np.split(order, [0, 1, 17, 300])]
    np.testing.assert_allclose(np.concatenate(pieces), whole[order], rtol=0, atol=1e-9)
    assert not np.allclose(fields.at_targets(5, points), whole)
