"""Moving windows in co-kriging and in space and time, against each window's bordered system."""

import pickle
from dataclasses import replace

import numpy as np
import pytest
from joint_oracle import cross, draw_variables, network, solve, sum_metric
from scipy.linalg import block_diag
from support import close

import geokrige as gk
from geokrige.solvers.choose import make_solver
from geokrige.solvers.interface import Area, SampleArrays, point_targets, stacked
from geokrige.solvers.kernel import Kernel
from geokrige.solvers.lattice import Lattice
from geokrige.window import Window

VARIABLES = gk.Coregionalization(
    [
        ("nugget", [[0.1, 0.08, 0], [0.08, 0.2, 0], [0, 0, 0.2]]),
        ("spherical(range=200, angle=30, ratio=0.5)", [[0.4, 0.4, -0.2], [0.4, 0.6, 0], [-0.2, 0, 1]]),
        ("matern(scale=150, nu=1.2)", [[0.6, 0.6, 0.5], [0.6, 1, 0.4], [0.5, 0.4, 2]]),
    ]
)
PARTS = {
    "space": "nugget(0.3) + spherical(psill=1, range=500, angle=60, ratio=0.5)",
    "time": "nugget(0.2) + exponential(psill=1, scale=4)",
    "joint": "nugget(0.1) + exponential(psill=1, scale=300)",
}
IN_TIME = {
    "all parts": gk.SpaceTime(**PARTS, speed=200),
    "no joint structure": gk.SpaceTime(space=PARTS["space"], time=PARTS["time"], joint="nugget(0.1)"),
    "lasting offsets": gk.SpaceTime(space="nugget(5)", joint=PARTS["joint"], speed=200),
    "joint alone": gk.SpaceTime(joint=PARTS["joint"], speed=200),
}
WINDOWS = [
    gk.Nearest(8),
    gk.Nearest(12, radius=160, minimum=3),
    gk.Nearest(12, sectors=4),
    gk.Nearest(6, radius=250, sectors=3),
]
PRIOR = np.array([[2.0, 0.5, 0], [0, 1, 0], [0, 0, 3]])


def trend_at(points, terms):
    return np.column_stack([np.ones(len(points)), points[:, :2] / 1000])[:, :terms]


def readings(points, values, terms, prior=None):
    prior = np.zeros((0, terms)) if prior is None else prior
    return SampleArrays(points, values[:, None], trend_at(points, terms), np.full(len(points), 0.02), prior)


def survey(terms=(1, 1, 1), prior=None, counts=(40, 120, 30)):
    """Three variables. The second is also at half of the primary's places."""
    random = np.random.default_rng(1)
    places = [random.uniform(0, 1000, (count, 3)) * [1, 1, 0] for count in counts]
    places[1][: counts[0] // 2] = places[0][: counts[0] // 2]
    values = draw_variables(VARIABLES, places)
    return stacked([readings(*each) for each in zip(places, values, terms, (prior, None, None))], np.ones(3))


def solver_of(model, samples, neighborhood):
    return make_solver(Kernel.of(model, 1e-6), samples, neighborhood)


def targets_of(solver, count=60):
    """Scattered points, then some on samples, and in time some at stations on dates without readings."""
    samples = solver.samples
    days = 14 if solver.kernel.timed else 0
    scattered = np.random.default_rng(2).uniform(0, 1, (count, 3)) * [1000, 1000, days]
    rows = np.array([0, 1, 30, 39, 70, 100])
    points = np.vstack([scattered, samples.points[rows]])
    on = np.concatenate([np.full(count, -1), rows])
    if solver.kernel.timed:
        points = np.vstack([points, samples.points[rows] + [0, 0, 0.3]])
        on = np.concatenate([on, np.full(len(rows), -1)])
    return point_targets(solver.kernel, points, trend_at(points, samples.terms), on)


def window(points, target, ranks, options):
    """The rows with the least ranks in each sector and within the radius, by brute force."""
    east, north = (points - target)[:, :2].T
    sectors = np.floor(np.arctan2(east, north) / (2 * np.pi) * options.sectors) % options.sectors
    order = np.argsort(ranks, kind="stable")
    order = order[np.hypot(east, north)[order] <= (options.radius or np.inf)]
    quota = options.count // options.sectors
    return np.concatenate([order[sectors[order] == sector][:quota] for sector in range(options.sectors)])


def cokrige_in_window(samples, target, terms, options):
    """The prediction and the variance at one target."""
    rows = []
    for kind in range(3):
        of_kind = np.flatnonzero(samples.kinds == kind)
        points = samples.points[of_kind]
        near = of_kind[window(points, target, np.linalg.norm(points - target, axis=1), options)]
        if kind == 0 and len(near) < max(options.minimum, terms[0]):
            return np.nan, np.nan
        rows.append(near if len(near) >= terms[kind] else near[:0])
    places = [samples.points[near] for near in rows]
    trend = block_diag(*(trend_at(points, count) for points, count in zip(places, terms) if len(points)))
    matrix = cross(VARIABLES, places, places) + 0.02 * np.eye(len(trend))
    c = cross(VARIABLES, places, [target[None]])
    own = cross(VARIABLES, [target[None]], [target[None]])
    values = samples.values[np.concatenate(rows), 0]
    prediction, variance, _ = solve(matrix, trend, values, c, trend_at(target[None], terms[0]), own)
    return prediction[0], variance[0, 0]


def assert_estimate(found, expected):
    expected = np.array(expected)
    assert np.isfinite(expected).mean() > 0.2
    np.testing.assert_allclose(np.column_stack([found.prediction[0], found.variance]), expected, 1e-6, 1e-7)


@pytest.mark.parametrize("options", WINDOWS)
@pytest.mark.parametrize("terms", [(1, 1, 1), (0, 1, 1), (1, 3, 3), (3, 3, 1)])
def test_each_variable_gives_its_nearest_readings(options, terms):
    samples = survey(terms)
    solver = solver_of(VARIABLES, samples, options)
    targets = targets_of(solver)
    # A window of one reading at the target itself determines it, though not the whole trend.
    targets = targets if terms[0] < 3 else targets.take(targets.on.argsort()[:60])
    expected = [cokrige_in_window(samples, target, terms, options) for target in targets.centres]
    assert_estimate(solver.predict(targets, True), expected)


@pytest.mark.parametrize("options", WINDOWS)
def test_the_secondaries_stay_at_a_place_that_is_left_out(options):
    samples = survey()
    solver = solver_of(VARIABLES, samples, options)
    for folds, found in [
        (np.arange(40), solver.leave_one_out()),
        (np.arange(40) % 5, solver.leave_out(np.arange(40) % 5)),
    ]:
        expected = []
        for row, fold in enumerate(folds):
            others = samples.take(np.delete(np.arange(len(samples)), np.flatnonzero(folds == fold)))
            expected.append(cokrige_in_window(others, samples.points[row], (1, 1, 1), options))
        assert_estimate(found, np.add(expected, [0, 0.02]))


def test_a_secondary_whose_readings_lie_on_one_line_is_dropped():
    samples = survey((1, 3, 1))
    on_line = samples.points.copy()
    on_line[samples.kinds == 1, 1] = 0.3 * on_line[samples.kinds == 1, 0]
    trend = samples.trend.copy()
    trend[samples.kinds == 1, 1:4] = trend_at(on_line[samples.kinds == 1], 3)
    samples = replace(samples, points=on_line, trend=trend)
    solver = solver_of(VARIABLES, samples, gk.Nearest(8))
    weights, _ = solver.weights(targets_of(solver))
    assert not weights[:, samples.kinds == 1].any()
    assert weights[:, samples.kinds == 2].any(axis=1).all()


def stations(model, count=40, days=30):
    """A network whose readings are not at whole days, so that no two are equally correlated with a target."""
    points, values, _ = network(model, count, days)
    points[:, 2] += np.random.default_rng(3).uniform(-0.2, 0.2, days)[points[:, 2].astype(int)]
    return readings(points, values, 1)


def assert_best_correlated(model, samples, target, rows, options):
    """Compare the covariances, since beyond a range several readings are equally good."""
    covariances = sum_metric(model, target[None], samples.points)[0]
    best = window(samples.points, target, -covariances, options)
    if len(best) < options.minimum:
        best = best[:0]
    close(np.sort(covariances[rows]), np.sort(covariances[best]), 1e-4, may_be_empty=True)


def krige_in_window(model, samples, target, rows):
    if not len(rows):
        return np.nan, np.nan
    points = samples.points[rows]
    matrix = sum_metric(model, points, points) + 0.02 * np.eye(len(rows))
    c = sum_metric(model, points, target[None])
    own = sum_metric(model, target[None], target[None])
    prediction, variance, _ = solve(
        matrix, samples.trend[rows], samples.values[rows, 0], c, np.ones((1, 1)), own
    )
    return prediction[0], variance[0, 0]


@pytest.mark.parametrize("options", WINDOWS)
@pytest.mark.parametrize("name", IN_TIME)
def test_in_time_the_window_is_the_best_correlated_readings(name, options):
    model = IN_TIME[name]
    samples = stations(model)
    solver = solver_of(model, samples, options)
    targets = targets_of(solver, 3000)  # enough for the search to divide them many times
    windows = solver.search.windows(targets.centres)
    checked = np.r_[0:3000:60, 3000 : len(targets)]
    expected = []
    for target, rows in zip(targets.centres[checked], windows[checked]):
        assert_best_correlated(model, samples, target, rows[rows >= 0], options)
        expected.append(krige_in_window(model, samples, target, rows[rows >= 0]))
    found = solver.predict(targets, True)
    assert_estimate(
        replace(found, prediction=found.prediction[:, checked], variance=found.variance[checked]), expected
    )


@pytest.mark.parametrize("options", WINDOWS)
def test_in_time_a_reading_is_kriged_from_a_full_window_of_the_others(options):
    model = IN_TIME["all parts"]
    samples = stations(model)
    found = solver_of(model, samples, options).leave_one_out()
    checked = np.arange(0, len(samples), 23)
    expected = []
    for row in checked:
        others = samples.take(np.delete(np.arange(len(samples)), row))
        target = samples.points[row]
        rows = window(others.points, target, -sum_metric(model, target[None], others.points)[0], options)
        expected.append(krige_in_window(model, others, target, rows))
    found = replace(found, prediction=found.prediction[:, checked], variance=found.variance[checked] - 0.02)
    assert_estimate(found, expected)


@pytest.mark.parametrize(
    "model",
    [
        IN_TIME["all parts"],
        gk.SpaceTime(space="spherical(psill=1, range=80)", joint="nugget(0.1)"),
        gk.SpaceTime(time="hole(psill=1, scale=2)", joint="nugget(0.1)"),
    ],
)
def test_a_window_in_time_does_not_depend_on_the_other_targets_even_with_ties(model):
    x, y, day = np.meshgrid(np.arange(10) * 100.0, np.arange(10) * 100.0, np.arange(12.0))
    points = np.column_stack([x.ravel(), y.ravel(), day.ravel()])
    search = solver_of(model, readings(points, points[:, 0], 1), gk.Nearest(7)).search
    places = np.add(points, [50, 0, 0])
    together = np.sort(search.windows(places))
    alone = np.sort(np.vstack([search.windows(place[None]) for place in places[::7]]))
    assert (together[::7] == alone).all()
    assert np.abs(points[together] - places[:, None]).max(axis=(0, 1))[:2].max() <= 350


def whole_cases():
    yield pytest.param(VARIABLES, survey(), id="three variables")
    yield pytest.param(VARIABLES, survey((0, 1, 1)), id="known mean")
    yield pytest.param(VARIABLES, survey((3, 3, 1)), id="linear trends")
    yield pytest.param(VARIABLES, survey((3, 1, 3), PRIOR), id="prior")
    for name, model in IN_TIME.items():
        yield pytest.param(model, readings(*network(model, 14, 10)[:2], 3), id=name)


def assert_same(found, expected, tolerance=1e-7):
    assert np.isfinite(expected.prediction).all()
    close(found.prediction, expected.prediction, tolerance)
    close(found.variance, expected.variance, tolerance)


@pytest.mark.parametrize(("model", "samples"), list(whole_cases()))
def test_with_every_reading_in_reach_it_is_global_kriging(model, samples):
    local = pickle.loads(pickle.dumps(solver_of(model, samples, gk.Nearest(len(samples)))))
    whole = solver_of(model, samples, gk.Global(0))
    targets = targets_of(whole, 12)
    assert_same(local.predict(targets, True), whole.predict(targets, True))
    close(local.covariance(targets), whole.covariance(targets), 1e-7)
    for found, expected in zip(local.weights(targets), whole.weights(targets)):
        close(found, expected, 1e-7, may_be_empty=True)

    found = local.coefficients()
    expected = whole.coefficients()
    close(found.mean, expected.mean, 1e-7, may_be_empty=True)
    close(found.root @ found.root.T, expected.root @ expected.root.T, 1e-7, may_be_empty=True)

    layers = np.random.default_rng(4).normal(size=(len(samples), 30))
    assert_same(*(solver.with_values(layers).estimate(targets, True) for solver in (local, whole)))
    assert_same(local.leave_one_out(), whole.leave_one_out())
    folds = np.arange(samples.primaries) % 4
    assert_same(local.leave_out(folds), whole.leave_out(folds))


def on_day_three(rows, columns):
    x, y = np.meshgrid(100.0 * columns + 50, 100.0 * rows + 50)
    return np.column_stack([x.ravel(), y.ravel(), np.full(x.size, 3.0)])


@pytest.mark.parametrize(("model", "samples"), list(whole_cases()))
def test_with_every_reading_in_reach_its_cells_and_areas_are_global_kriging_s(model, samples):
    solvers = [solver_of(model, samples, options) for options in (gk.Nearest(len(samples)), gk.Global(0))]
    flatten = [1, 1, solvers[0].kernel.timed]

    def locate(rows, columns):
        return on_day_three(rows, columns) * flatten

    tile = Window(0, 0, 6, 7)
    trend = trend_at(locate(*tile.indices()), samples.terms)
    for side, tolerance in [(1, 1e-7), (3, 2e-3)]:
        lattice = Lattice(tile, locate, True, side)
        wanted = np.ones(tile.size, bool)
        assert_same(*(solver.on_lattice(lattice)(tile, trend, wanted, True) for solver in solvers), tolerance)

    pieces = locate(np.arange(10) / 5, np.arange(12) / 5)
    shares = np.full(len(pieces), 1 / len(pieces))
    area = Area(pieces, shares, trend_at(pieces, samples.terms), 20 * np.eye(2, 3))
    assert_same(*(solver.averages([area]) for solver in solvers), 1e-5)


def test_the_trend_of_many_readings_is_global_kriging_s():
    samples = survey((3, 1, 1), counts=(300, 1600, 300))
    found, expected = (
        solver_of(VARIABLES, samples, each).coefficients() for each in (WINDOWS[0], gk.Global())
    )
    close(found.mean, expected.mean, 1e-3)  # it is iterated, and its standard errors are above 0.1
    assert np.linalg.norm(expected.root, axis=1).min() > 0.1
