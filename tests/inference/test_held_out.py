"""Leave-one-out errors and what is learnt from them, in space and time and with secondary variables."""

from dataclasses import replace

import numpy as np
import pytest
from joint_oracle import cross, draw_variables, krige_in_time, network, sum_metric

import geokrige as gk
from geokrige.inference import censoring
from geokrige.inference.local_variance.learning import LocalFit
from geokrige.inference.proximity import proximity_metric
from geokrige.inference.trend.curves import Curve
from geokrige.inference.trend.shrinkage import first_guess, tune, whitener
from geokrige.inference.validation.held_out import HeldOut
from geokrige.inference.validation.secondary_gains import SecondaryGains, significant_secondaries
from geokrige.solvers.interface import SampleArrays, stacked
from geokrige.solvers.kernel import Kernel

SPACE = "nugget(0.5) + exponential(psill=0.5, scale=200)"
TIME = "nugget(0.5) + exponential(psill=0.5, scale=3)"
JOINT = "nugget(0.1) + exponential(psill=1, scale=200)"
MODELS = {
    "usual": gk.SpaceTime(SPACE, TIME, JOINT, 80),
    "fast": gk.SpaceTime(SPACE, TIME, JOINT, 1e7),
    "slow": gk.SpaceTime(SPACE, TIME, JOINT, 1e-3),
    "no joint structure": gk.SpaceTime(SPACE, TIME, "nugget(0.1)"),
}
each_model = pytest.mark.parametrize("model", MODELS.values(), ids=MODELS)


def arrays(points, values, *covariates):
    points = np.pad(points, ((0, 0), (0, 3 - points.shape[1])))
    trend = np.column_stack([np.ones(len(points)), *covariates])
    return SampleArrays(points, values[:, None], trend, np.zeros(len(points)), np.empty((0, trend.shape[1])))


def full_network(stations, days):
    station, day = np.divmod(np.arange(stations * days), days)
    return np.column_stack([np.random.default_rng(0).uniform(0, 1000, (stations, 2))[station], day]), station


@pytest.mark.parametrize("dense_up_to", [0, 99])
def test_errors_in_time_against_the_bordered_system(dense_up_to):
    model = MODELS["usual"]
    points, values, _ = network(model, 6, 7)
    held = HeldOut(Kernel.of(model), arrays(points, values), dense_up_to)

    def score(row, *others):
        rest = np.delete(np.arange(len(values)), [row, *others])
        prediction, covariance, _ = krige_in_time(model, points[rest], values[rest], points[[row]])
        return (values[row] - prediction[0]) / covariance[0, 0] ** 0.5

    np.testing.assert_allclose(held.scores, [score(row) for row in range(len(values))], atol=1e-6)
    (neighbors,), (without,) = held.without(np.array([3]))
    np.testing.assert_allclose(without, [score(row, 3) for row in neighbors], atol=1e-6)


@each_model
def test_windows_come_close_to_all_readings_at_any_speed(model):
    points, values, _ = network(model, 35, 35)
    samples = arrays(points, values)
    dense = HeldOut(Kernel.of(model), samples)
    windows = HeldOut(Kernel.of(model), samples, 0)
    ratios = windows.variances / dense.variances
    assert ratios.min() > 1 - 1e-6 and ratios.max() < 1.5
    assert np.corrcoef(windows.errors, dense.errors)[0, 1] > 0.88
    assert windows.scores.std() == pytest.approx(1, abs=0.08)


@each_model
@pytest.mark.parametrize("layout", ["moving", "unsynchronised", "one station", "one time"])
def test_windows_in_other_layouts(model, layout):
    random = np.random.default_rng(1)
    points = random.uniform(0, [1000, 1000, 20], (400, 3))
    if layout == "unsynchronised":
        points = full_network(20, 20)[0] + np.outer(random.uniform(0, 0.2, 400), [0, 0, 1])
    elif layout == "one station":
        points[:, :2] = 5
    elif layout == "one time":
        points[:, 2] = 5
    values = np.linalg.cholesky(sum_metric(model, points, points)) @ random.normal(size=400)
    dense = HeldOut(Kernel.of(model), arrays(points, values))
    windows = HeldOut(Kernel.of(model), arrays(points, values), 0)
    assert np.mean(windows.variances / dense.variances) < 1.3
    assert np.isfinite(LocalFit(windows).field((1.0, 1.0, 1.0), 1.0, 1.0).at(points)).all()


@each_model
def test_the_metric_follows_the_unit_of_length(model):
    points, _ = full_network(30, 10)
    kernel = Kernel.of(model)
    in_thousandths = Kernel(
        [term._replace(metric=term.metric / [1000, 1000, 1]) for term in kernel.terms], timed=True
    )
    expected = proximity_metric(kernel, points) * [1, 1, 1000]
    np.testing.assert_allclose(proximity_metric(in_thousandths, points * [1000, 1000, 1]), expected)


@pytest.mark.parametrize("speed", [1e-3, 80, 1e7])
@pytest.mark.parametrize("axis", [0, 2], ids=["with place", "with time"])
def test_local_variance_finds_a_change(speed, axis):
    points, _ = full_network(40, 40)
    rough = points[:, axis] > np.median(points[:, axis])
    values = np.random.default_rng(2).normal(size=len(points)) * np.where(rough, 2, 0.5)
    model = gk.SpaceTime(joint="nugget(2) + exponential(psill=0.01, scale=200)", speed=speed)
    field, _, _ = LocalFit(HeldOut(Kernel.of(model), arrays(points, values), 0)).choose()
    variances = 2 * field.at(points + np.array([3, 3, 0.5]))
    assert np.median(variances[rough]) == pytest.approx(4, rel=0.25)
    assert np.median(variances[~rough]) < 0.7  # a bump spans several of so few stations


@each_model
def test_censored_readings_settle_alike_in_windows_and_among_all(model):
    points, values, _ = network(model, 25, 25)
    boundary = np.median(values)
    dry = values < boundary

    def settled(dense_up_to):
        """Return the field at the dry readings, as all the other readings then predict it."""
        samples = arrays(points, values.copy())
        pseudo = censoring.first_pseudo_readings(values[~dry], dry.sum(), boundary)
        for _ in range(6):
            samples.values[dry, 0], samples.error_variance[dry] = pseudo
            held = HeldOut(Kernel.of(model), samples, dense_up_to)
            pseudo = censoring.next_pseudo_readings(held, dry, boundary)
        assert np.mean(censoring.expected_scores(held, dry, boundary) ** 2) == pytest.approx(1, abs=0.25)
        return (samples.values[:, 0] - HeldOut(Kernel.of(model), samples).errors)[dry]

    dense = settled(2000)
    windows = settled(0)
    assert np.corrcoef(dense, windows)[0, 1] > 0.99
    assert np.std(windows - values[dry]) < 1.2 * np.std(dense - values[dry])


def test_whitening_in_time_does_not_count_a_station_s_offset_twice():
    points, station = full_network(40, 100)
    model = gk.SpaceTime("nugget(1)", "nugget(1)", "nugget(0.1)")
    whiten = whitener(Kernel.of(model), arrays(points, np.zeros(len(points))))
    white = whiten(np.eye(40)[station])
    assert len(white) <= 2002
    assert np.linalg.eigvalsh(white.T @ white)[-1] <= 1  # which is what the offsets themselves would tell


def test_tuning_in_time_finds_a_curve_and_invents_none():
    points, station = full_network(40, 100)
    random = np.random.default_rng(3)
    covariates = {f"of station {k}": random.normal(size=40)[station] for k in range(4)}
    covariates["radar"] = random.normal(size=len(points))
    offsets = random.normal(size=40)[station] + random.normal(size=100)[points[:, 2].astype(int)]
    values = offsets + np.cos(covariates["radar"]) + random.normal(0, 0.1**0.5, len(points))
    tuned = tune(
        Kernel.of(gk.SpaceTime("nugget(1)", "nugget(1)", "nugget(0.1)")),
        arrays(points, values, *covariates.values()),
        first_guess(np.zeros(6, bool), (), 1.0),
        [],
        {name: lambda column=column: Curve(column).columns(column).T for name, column in covariates.items()},
    )
    assert tuned.curved == ("radar",)


@pytest.mark.parametrize("prior_root", [None, 2.0, 1e7], ids=["known mean", "prior", "tight prior"])
def test_secondaries_beside_a_known_mean_or_a_prior(prior_root):
    model = gk.Coregionalization(
        [("nugget", [[0.1, 0], [0, 0.1]]), ("exponential(scale=150)", [[1, 0.9], [0.9, 1]])]
    )
    alone = gk.Variogram.parse("nugget(0.1) + exponential(psill=1, scale=150)")
    random = np.random.default_rng(4)
    xy = random.uniform(0, 1000, (250, 2))
    places = [xy[:60], xy]
    values = draw_variables(model, places)
    primary = arrays(places[0], values[0])
    secondary = arrays(xy, values[1])
    if prior_root:
        primary = replace(primary, prior=np.array([[prior_root]]))
    else:
        primary = replace(primary, trend=np.empty((60, 0)), prior=np.empty((0, 0)))
    assert significant_secondaries(primary, alone, [arrays(xy, random.normal(size=250)), secondary]) == [1]

    # A mean with a prior is one more term of the covariance, and an unknown one has a very wide prior.
    kinds = np.repeat([0, 1], [60, 250])
    mean_variances = np.array([prior_root**-2 if prior_root else 0, 1e6])
    matrix = cross(model, places, places) + (kinds[:, None] == kinds) * mean_variances[kinds]

    def error_norm(count):
        precision = np.linalg.inv(matrix[:count, :count])
        return np.linalg.norm((precision @ np.concatenate(values)[:count] / precision.diagonal())[:60])

    gain = SecondaryGains(Kernel.of(model), stacked([primary, secondary], [1, 1]), alone).gain([1])
    assert gain.known == pytest.approx(1 - error_norm(310) / error_norm(60), abs=1e-5)


def test_secondaries_beside_a_known_mean_among_many_readings():
    model = gk.Coregionalization(
        [("nugget", [[0.1, 0], [0, 0.1]]), ("exponential(scale=50)", [[1, 0.9], [0.9, 1]])]
    )
    alone = gk.Variogram.parse("nugget(0.1) + exponential(psill=1, scale=50)")
    xy = np.random.default_rng(5).uniform(0, 1000, (1050, 2))
    values = draw_variables(model, [xy, xy])
    primary = replace(arrays(xy, values[0]), trend=np.empty((1050, 0)), prior=np.empty((0, 0)))
    secondary = arrays(xy, values[1])
    assert significant_secondaries(primary, alone, [secondary]) == [0]
    assert (
        SecondaryGains(Kernel.of(model), stacked([primary, secondary], [1, 1]), alone).gain([1]).known > 0.1
    )
