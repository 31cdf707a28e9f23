"""Unconditional fields of several variables, and in space and time, against their models' definitions."""

import pickle

import numpy as np
import pytest
from joint_oracle import cross, sum_metric
from scipy.stats import kstest

import geokrige as gk
from geokrige.inference.simulation import term_fields
from geokrige.inference.simulation.random_fields import RandomField
from geokrige.solvers.interface import SampleArrays
from geokrige.solvers.kernel import Kernel

TOLERANCE = 1e-3
STATIONS = np.array([[0.0, 0.0], [60, 20], [-30, 150]])
READINGS = np.array([[x, y, day] for x, y in STATIONS for day in (0, 1, 3.5)])
# A station on a new day, a new place on two days, and another on one of those.
TARGETS = np.array([[60.0, 20, 2], [10, 40, 1], [10, 40, 2], [90, 90, 2]])
WHOLE = gk.SpaceTime(
    space="nugget(0.5) + spherical(psill=1, range=300, angle=30, ratio=0.5)",
    time="nugget(0.4) + exponential(psill=0.8, range=6)",
    joint="nugget(0.2) + exponential(psill=1, range=400)",
    speed=70,
)


def field_of(model, points=READINGS, kinds=()):
    count = len(points)
    samples = SampleArrays(
        points, np.zeros((count, 1)), np.ones((count, 1)), np.zeros(count), np.empty((0, 1)), kinds=kinds
    )
    return RandomField(Kernel.of(model, TOLERANCE), samples, seed=3)


def assert_covariance(draws, expected):
    """Each covariance must be within four and a half of its standard errors."""
    variances = expected.diagonal()
    errors = np.sqrt((np.outer(variances, variances) + expected**2) / len(draws))
    assert abs((draws.T @ draws / len(draws) - expected) / errors).max() < 4.5


@pytest.mark.parametrize(
    "model",
    [
        WHOLE,
        gk.SpaceTime(space="nugget(1)"),
        gk.SpaceTime(time="nugget(1)"),
        gk.SpaceTime(space="circular(psill=1, range=200)"),
        gk.SpaceTime(time="circular(psill=1, range=4)"),
        gk.SpaceTime(time="hole(psill=1, scale=0.7)"),
        gk.SpaceTime(joint="gaussian(psill=1, range=200)", speed=50),
    ],
    ids=str,
)
def test_covariance_in_space_and_time(model):
    field = field_of(model)
    points = np.vstack([READINGS, TARGETS])
    deviation = model.joint.nugget**0.5 if model.joint else 0
    nuggets = np.random.default_rng(0).normal(0, deviation, (2000, len(points)))
    draws = [
        np.append(field.at_readings(number, at_readings), field.at_targets(number, TARGETS) + at_targets)
        for number, (at_readings, at_targets) in enumerate(zip(*np.hsplit(nuggets, [len(READINGS)])))
    ]
    assert_covariance(np.array(draws), sum_metric(model, points, points))


def test_covariance_of_several_variables():
    model = gk.Coregionalization(
        [
            ("nugget", [[0.3, 0.2], [0.2, 0.5]]),
            ("exponential(range=300)", [[1, -0.6], [-0.6, 0.9]]),
            ("exponential(range=50)", [[0, 0], [0, 0.7]]),
        ]
    )
    places = [STATIONS, np.vstack([STATIONS[1:], [[20, 20]]])]
    field = field_of(model, np.pad(np.vstack(places), ((0, 0), (0, 1))), np.repeat([0, 1], 3))
    nuggets = np.random.default_rng(0).normal(0, 0.3**0.5, (2000, 6))
    draws = np.array([field.at_readings(number, nugget) for number, nugget in enumerate(nuggets)])
    assert_covariance(draws, cross(model, places, places))


def test_a_value_depends_only_on_seed_number_place_and_time():
    random = np.random.default_rng(1)
    scattered = np.column_stack([random.uniform(0, 500, (300, 2)), random.integers(0, 5, 300)])
    points = np.vstack([READINGS, scattered])
    whole = field_of(WHOLE).at_targets(2, points)
    copy = pickle.loads(pickle.dumps(field_of(WHOLE)))
    order = np.argsort(points[:, 2])
    pieces = [copy.at_targets(2, points[part]) for part in np.split(order, [0, 1, 17, 200])]
    np.testing.assert_allclose(np.concatenate(pieces), whole[order], rtol=0, atol=1e-9)
    np.testing.assert_allclose(copy.at_readings(2, np.zeros(9)), whole[:9], rtol=0, atol=1e-9)


def test_a_station_s_offset_reaches_as_far_as_the_tolerance():
    moved = READINGS + np.outer(READINGS[:, 2], [TOLERANCE / 4, 0, 0])
    field = field_of(gk.SpaceTime(space="nugget(1)"), moved)
    offsets = field.at_readings(0, np.zeros(9)).reshape(3, 3)
    assert not np.ptp(offsets, axis=1).any()
    near, far = field.at_targets(0, np.array([[-0.9 * TOLERANCE, 0, 9], [-1.1 * TOLERANCE, 0, 9]]))
    assert near == offsets[0, 0] != far


def test_a_time_s_offset_lasts_for_a_second():
    days = 1 + np.array([0, 0.01, -0.01, 1]) / 86400
    points = np.column_stack([np.arange(4), np.arange(4), days])
    offsets = field_of(gk.SpaceTime(time="nugget(1)")).at_targets(0, points)
    assert offsets[0] == offsets[1] == offsets[2] != offsets[3]


def test_offsets_on_a_grid_are_independent_and_normal():
    rows, columns = np.indices((200, 200)).reshape(2, -1) * 25.0 - 2500
    points = np.column_stack([rows, columns, 0 * rows])
    values = field_of(gk.SpaceTime(space="nugget(1)")).at_targets(0, points).reshape(200, 200)
    assert len(np.unique(values)) == values.size
    assert kstest(values.ravel(), "norm").pvalue > 1e-3
    for other in (np.roll(values, 1, 0), np.roll(values, 1, 1), values.T, values[::-1]):
        assert abs(np.mean(values * other)) < 0.03


def test_a_map_evaluates_the_time_part_once(monkeypatch):
    counts = []
    monkeypatch.setattr(term_fields, "add_spline_noise", lambda points, *_: counts.append(points.shape[1]))
    points = np.column_stack([np.arange(5000), np.arange(5000), np.full(5000, 2.0)])
    field_of(gk.SpaceTime(time="exponential(psill=1, range=5)")).at_targets(0, points)
    assert counts == [16]
