"""The deviance against dense formulas, its gradient against differences, and each path against the other."""

from dataclasses import replace

import numpy as np
import pytest
from oracle import semivariances
from support import close

import geokrige as gk
from geokrige.inference.reml.deviance.any_terms import TermDeviance
from geokrige.inference.reml.deviance.evaluation import GroupedSet
from geokrige.inference.reml.likelihood import Likelihood
from geokrige.inference.reml.standardising import Units
from geokrige.inference.reml.templates.variogram_template import VariogramTemplate
from geokrige.solvers.interface import SampleArrays
from geokrige.solvers.vecchia import Group, make_groups

TEMPLATES = [
    "nugget",
    "exponential",
    "nugget + spherical(ratio=auto)",
    "nugget(0.3) + matern(nu=1.5, angle=30) + exponential(ratio=0.5)",
    "nugget + matern(nu=2.5, vertical=auto, ratio=auto)",
    "nugget + matern(nu=1) + cubic(range=2)",
    "nugget + matern + matern(nu=1.5)",
    "nugget + matern(scale=0.4)",
    "nugget + stable(range=1.5, ratio=auto)",
    "nugget + hole + gaussian",
    "nugget + power(ratio=auto)",
    "nugget + power(slope=0.7)",
    "nugget + linear + spherical",
]


def samples(n, terms, layers=1, deep=False, noisy=False, shrunk=0):
    random = np.random.default_rng(n)
    trend = np.column_stack([np.ones(n), random.normal(size=(n, 3))])[:, :terms]
    return SampleArrays(
        random.uniform(size=(n, 3)) * [1, 1, deep],
        random.normal(size=(n, layers)),
        trend,
        random.uniform(0, 0.2, n) * noisy,
        2 * np.eye(terms)[terms - shrunk :],
    )


def grouped(sets, first):
    sizes = {"first": first, "coarse": 20, "own": 12, "given": 16, "per_level": 4}
    return [GroupedSet(s, make_groups(s.points, s.trend, **sizes)) for s in sets]


def prepared(text, sets, first, profile):
    template = VariogramTemplate(gk.Variogram.parse(text), Units(3.0, 2.0, 0.05, 1.0), profile)
    vector = template.start([0.3, 0.8], 0.3)
    vector = vector + np.random.default_rng(0).uniform(-0.25, 0.25, len(vector))
    return Likelihood(grouped(sets, first)).deviance(template), template, vector


def dense_deviance(variogram, s):
    continuous = [part for part in variogram.structures if not isinstance(part, gk.Nugget)]
    matrix = np.diag(variogram.nugget + s.error_variance)
    for part in continuous:
        matrix += (part.psill or 100) - semivariances(part, s.points, s.points)
    inverse = np.linalg.inv(matrix)
    gram = s.trend.T @ inverse @ s.trend + s.prior.T @ s.prior
    right = s.trend.T @ inverse @ s.values
    squares = np.trace(s.values.T @ inverse @ s.values - right.T @ np.linalg.solve(gram, right))
    return s.values.shape[1] * (np.linalg.slogdet(matrix)[1] + np.linalg.slogdet(gram)[1]) + squares


@pytest.mark.parametrize("text", TEMPLATES)
@pytest.mark.parametrize("profile", [False, True])
def test_the_deviance_is_the_dense_one(text, profile):
    sets = [samples(9, 1), samples(85, 4, 2, deep=True, noisy=not profile, shrunk=0 if profile else 2)]
    evaluate, template, vector = prepared(text, sets, 400, profile)
    for with_gradient in (True, False, True):
        found = evaluate(vector, with_gradient)
        variogram = template.standardised(vector, found.factor)
        close(found.deviance, sum(dense_deviance(variogram, s) for s in sets), 1e-4)


@pytest.mark.parametrize("text", TEMPLATES)
@pytest.mark.parametrize("case", ["plain", "pooled", "grouped"])
def test_the_gradient_is_the_deviance_s_slope(text, case):
    sets = {
        "plain": [samples(77, 1)],
        "pooled": [samples(40, 4, 2, deep=True, noisy=True, shrunk=2), samples(25, 2)],
        "grouped": [samples(150, 2, deep=True)],
    }[case]
    evaluate, template, vector = prepared(text, sets, 100, case != "pooled")
    differences = [
        (evaluate(vector + step, False).deviance - evaluate(vector - step, False).deviance) / 2e-4
        for step in 1e-4 * np.eye(len(vector))
    ]
    # Groups feel a little of the level that stands in for a sill, which the gradient takes as fixed.
    loose = case == "grouped" and not template.given.bounded
    np.testing.assert_allclose(evaluate(vector, True).gradient, differences, 1e-4, 0.05 if loose else 1e-4)


@pytest.mark.parametrize("text", [text for text in TEMPLATES if gk.Variogram.parse(text).bounded])
def test_the_path_for_any_terms_agrees_with_the_fast_one(text):
    sets = [samples(150, 4, deep=True, noisy=True, shrunk=2), samples(25, 0, noisy=True), samples(30, 1)]
    evaluate, template, vector = prepared(text, sets, 100, False)
    fast = evaluate(vector, True)
    general = TermDeviance(template, grouped(sets, 100), 1.0)(vector, True)
    np.testing.assert_allclose(general.deviance, fast.deviance, 1e-5)
    np.testing.assert_allclose(general.gradient, fast.gradient, 1e-3, 1e-3)


def test_a_group_that_is_counted_twice_does_not_weaken_the_prior():
    readings = samples(60, 4, noisy=True, shrunk=3)
    _, template, vector = prepared("nugget + exponential", [readings], 100, False)

    def rise_with_a_trend(copies):
        groups = copies * [Group(np.arange(60), 0)]
        deviances = []
        for values in (readings.values, readings.values + 3 * readings.trend[:, 1:2]):
            likelihood = Likelihood([GroupedSet(replace(readings, values=values), groups)], 1 / copies)
            deviances.append(likelihood.deviance(template)(vector, False).deviance)
        return deviances[1] - deviances[0]

    close(rise_with_a_trend(2), rise_with_a_trend(1), 1e-4)


def test_a_covariance_with_no_factor_has_an_infinite_deviance_and_leaves_no_trace():
    plain = samples(40, 0)
    evaluate, _, vector = prepared("nugget + exponential", [plain], 400, False)
    expected = evaluate(vector, True)
    evaluate.layout.error_variance[30] = np.nan
    assert evaluate(vector, True).deviance == np.inf
    evaluate.layout.error_variance[30] = 0
    assert evaluate(vector, True) == expected
