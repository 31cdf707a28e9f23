"""Patches of several variables and windows of time, as solvers, against the bordered system."""

import pickle
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from joint_oracle import cross, draw_variables, network, solve, sum_metric
from support import close

import geokrige as gk
from geokrige.solvers.choose import make_solver
from geokrige.solvers.interface import SampleArrays, point_targets, stacked
from geokrige.solvers.kernel import Kernel
from geokrige.solvers.lattice import Lattice
from geokrige.solvers.time_windows.timeline import Timeline
from geokrige.window import Window

COREGIONALIZATION = gk.Coregionalization(
    [("nugget", [[0.1, 0.05], [0.05, 0.2]]), ("exponential(scale=150)", [[1, 0.8], [0.8, 1.2]])]
)
PARTS = {
    "space": "nugget(0.3) + spherical(psill=1, range=500)",
    "time": "nugget(0.2) + exponential(psill=1, scale=4)",
    "joint": "nugget(0.1) + exponential(psill=1, scale=300)",
}
# Stations, days and speed: one window of all, one timeline of many windows, and stations in boxes.
NETWORKS = {"one window": (30, 30, 200), "one timeline": (25, 170, 200), "boxes": (430, 9, 8)}
PLACES = np.random.default_rng(5).uniform(0, 1000, (60, 2))


def flat(xy):
    return np.column_stack([xy, np.zeros(len(xy))])


def linear(points, terms):
    """Return the first terms of a linear trend."""
    return np.column_stack([np.ones(len(points)), points[:, :2] / 1000 - 0.5])[:, :terms]


def prior_root(precisions):
    """Return R for independent priors. A precision of zero is no prior."""
    return np.diag(np.sqrt(precisions))[np.flatnonzero(precisions)]


def directly(samples, matrix, c, f, own):
    """Solve the bordered system, in which the terms that have a prior are part of the covariance."""
    precisions = (samples.prior**2).sum(axis=0)
    f = np.pad(f, ((0, 0), (0, samples.other_terms)))
    random = precisions > 0
    at_samples = samples.trend[:, random] / np.sqrt(precisions[random])
    at_targets = f[:, random] / np.sqrt(precisions[random])
    return solve(
        matrix + np.diag(samples.error_variance) + at_samples @ at_samples.T,
        samples.trend[:, ~random],
        samples.values.T,
        c + at_samples @ at_targets.T,
        f[:, ~random],
        own + at_targets @ at_targets.T,
    )


def assert_near(estimate, mean, covariance, departure, excess):
    """Check the RMS difference in kriging standard deviations, and the variance's relative excess."""
    variance = covariance.diagonal()
    assert np.mean((estimate.prediction - mean) ** 2 / variance) ** 0.5 < departure
    ratios = estimate.variance / variance - 1
    assert ratios.min() > -excess
    assert ratios.mean() < excess


def lattice_at(day, side):
    def locate(rows, columns):
        x, y = np.meshgrid((columns + 0.5) * 1000 / side, (rows + 0.5) * 1000 / side)
        return np.column_stack([x.ravel(), y.ravel(), np.full(x.size, day)])

    return Lattice(Window(0, 0, side, side), locate, affine=True)


def whole_map(solver, lattice, variance):
    """Return the centres of a lattice's cells, and the estimate of them as one tile."""
    window = lattice.window
    centres = lattice.places(window)[0]
    trend = linear(centres, solver.samples.terms)
    return centres, solver.on_lattice(lattice)(window, trend, np.ones(window.size, bool), variance)


@cache
def two_variables(precisions):
    """Return the places and samples of a primary with these priors, and of a secondary with an intercept."""
    dense = np.random.default_rng(1).uniform(0, 1000, (1400, 2))
    places = [dense[:200], dense[100:]]
    primary, secondary = draw_variables(COREGIONALIZATION, places)
    variables = [
        SampleArrays(flat(xy), values[:, None], linear(xy, len(prior)), np.zeros(len(xy)), prior_root(prior))
        for xy, values, prior in zip(places, (primary, secondary), (precisions, (0,)))
    ]
    return places, stacked(variables, [1, 1])


PRIMARY_TRENDS = pytest.mark.parametrize(
    "precisions", [(), (50, 20, 20), (0, 20, 20)], ids=["known mean", "prior", "prior on slopes"]
)


@PRIMARY_TRENDS
@pytest.mark.parametrize("converges", [True, False])
def test_co_kriging_with_a_known_mean_or_a_prior(precisions, converges, monkeypatch):
    if not converges:
        monkeypatch.setattr("geokrige.solvers.iterative.conjugate._MOST_STEPS", 0)
    places, samples = two_variables(precisions)
    kernel = Kernel.of(COREGIONALIZATION)
    solver = make_solver(kernel, samples, gk.Patches())
    assert solver.events().fell_back != converges
    matrix = cross(COREGIONALIZATION, places, places)

    def expected(xy):
        c = cross(COREGIONALIZATION, places, [xy])
        return directly(samples, matrix, c, linear(xy, samples.terms), cross(COREGIONALIZATION, [xy], [xy]))

    departure = 0.005 if converges else 0.05
    xy = np.vstack([PLACES, places[1][-3:]])
    on = np.r_[np.full(len(PLACES), -1), len(samples) + np.arange(-3, 0)]
    targets = point_targets(kernel, flat(xy), linear(xy, samples.terms), on)
    mean, covariance, weights = expected(xy)
    assert_near(solver.predict(targets, True), mean, covariance, departure, 0.01)
    close(solver.covariance(targets) + kernel.nugget * np.eye(len(xy)), covariance, 0.01)
    if converges:
        close(solver.weights(targets.take(slice(3)))[0], weights[:3], 1e-3)

    centres, cells = whole_map(solver, lattice_at(0, 12), True)
    assert_near(cells, *expected(centres[:, :2])[:2], departure, 0.01)

    doubled = solver.with_values(samples.values * [1, -2]).predict(targets, True)
    assert_near(doubled, mean * [[1], [-2]], covariance, 2 * departure, 0.01)


@PRIMARY_TRENDS
def test_the_trend_and_cross_validation_of_such_co_kriging(precisions):
    samples = two_variables(precisions)[1]
    kernel = Kernel.of(COREGIONALIZATION)
    iterated = make_solver(kernel, samples, gk.Patches())
    dense = make_solver(kernel, samples, gk.Global())
    assert iterated.coefficients().mean.shape == (len(precisions), 1)
    close(iterated.coefficients().mean, dense.coefficients().mean, 0.005, may_be_empty=True)
    close(
        *(np.linalg.norm(solver.coefficients().root, axis=1) for solver in (iterated, dense)),
        0.002,
        may_be_empty=True,
    )
    expected = dense.leave_one_out()
    assert_near(iterated.leave_one_out(), expected.prediction, np.diag(expected.variance), 0.02, 0.01)
    folds = np.arange(samples.primaries) % 2
    expected = dense.leave_out(folds)
    assert_near(iterated.leave_out(folds), expected.prediction, np.diag(expected.variance), 0.005, 0.01)


@cache
def readings(name):
    """Return a model, a network's points and values about zero, their covariances, and some targets."""
    stations, days, speed = NETWORKS[name]
    model = gk.SpaceTime(**PARTS, speed=speed)
    points, values, gaps = network(model, stations, days)
    times = np.random.default_rng(2).integers(0, 2 * days, len(PLACES)) / 2
    targets = np.vstack([np.column_stack([PLACES, times]), gaps[:: len(gaps) // 30]])
    return model, points, values - 5, sum_metric(model, points, points), targets


def in_time(name, precisions=(0, 0, 0), error_variance=0.0):
    points, values = readings(name)[1:3]
    errors = np.zeros(len(points)) + error_variance
    noisy = values + np.sqrt(errors) * np.random.default_rng(3).normal(size=len(points))
    trend = linear(points, len(precisions))
    return SampleArrays(points, noisy[:, None], trend, errors, prior_root(precisions))


def expected_in_time(name, samples, targets):
    model, points, _, matrix, _ = readings(name)
    c = sum_metric(model, points, targets)
    own = sum_metric(model, targets, targets)
    return directly(samples, matrix, c, linear(targets, samples.terms), own)[:2]


def unequal_errors(name):
    """Return errors as of censored zeros: on dry days, at dry stations, and here and there."""
    points = readings(name)[1]
    random = np.random.default_rng(4)
    censored = (points[:, 2] % 7 < 2) | (points[:, 0] < 100) | (random.random(len(points)) < 0.2)
    return np.where(censored, 10 ** random.uniform(-1, 7, len(points)), 0)


@pytest.mark.parametrize("case", ["unequal errors", "prior on slopes", "no trend"])
@pytest.mark.parametrize("name", NETWORKS)
def test_windows_of_time(name, case):
    if case == "unequal errors":
        samples = in_time(name, error_variance=unequal_errors(name))
    else:
        samples = in_time(name, precisions=(0, 30, 30) if case == "prior on slopes" else ())
    model, *_, points = readings(name)
    kernel = Kernel.of(model)
    solver = make_solver(kernel, samples, gk.Patches())
    centres, cells = whole_map(solver, lattice_at(3, 8), True)
    points = np.vstack([centres, points])
    on = np.where(np.isin(points[:, 0], samples.points[:, 0]), 0, -1)  # a station's offset is shared
    estimate = solver.predict(point_targets(kernel, points, linear(points, samples.terms), on), True)
    tolerances = (1e-7, 1e-7) if name == "one window" else (0.1, 0.02)
    assert_near(estimate, *expected_in_time(name, samples, points), *tolerances)
    assert not estimate.events.jitter
    close(cells.prediction, estimate.prediction[:, : len(centres)], 1e-3)
    close(cells.variance, estimate.variance[: len(centres)], 1e-3)


@pytest.mark.parametrize("name", NETWORKS)
def test_many_layers_of_other_values_reuse_the_windows(name, monkeypatch):
    samples = in_time(name, precisions=(0, 30, 30))
    model, _, _, matrix, _ = readings(name)
    kernel = Kernel.of(model)
    layers = np.linalg.cholesky(matrix) @ np.random.default_rng(6).normal(size=(len(samples), 60))
    layers[:, -1] = samples.values[:, 0]
    solver = make_solver(kernel, samples, gk.Patches())
    lattice = lattice_at(3, 150)
    alone = whole_map(solver, lattice, False)[1]

    with monkeypatch.context() as patch:
        patch.setattr(Timeline, "window", None)
        others = solver.with_values(layers)
        centres, cells = whole_map(others, lattice, False)
    close(cells.prediction[-1], alone.prediction[0], 2e-3)
    points = centres[::401]
    mean, covariance = expected_in_time(name, replace(samples, values=layers), points)
    departures = np.mean((cells.prediction[:, ::401] - mean) ** 2 / covariance.diagonal(), axis=1) ** 0.5
    assert departures.max() < 0.15

    targets = point_targets(kernel, points, linear(points, samples.terms))
    afresh = make_solver(kernel, replace(samples, values=layers), gk.Patches()).predict(targets, False)
    close(others.predict(targets, False).prediction, afresh.prediction)
    close(pickle.loads(pickle.dumps(others)).predict(targets, False).prediction, afresh.prediction)
    close(solver.predict(targets, False).prediction[0], afresh.prediction[-1])
