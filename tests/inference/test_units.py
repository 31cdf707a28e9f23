"""A change of units changes nothing, and duplicates and pooled layers are handled on the kriged scale."""

import numpy as np
import pytest
from oracle import bordered
from support import EXPONENTIAL, UTM, close, field

import geokrige as gk

XY, Z = field(80)
VALUES = np.exp(0.5 * Z + 1)
TARGETS = field(12, 1)[0]
TRANSFORMS = [None, "log", "sqrt", "boxcox", "boxcox(0.1)", "boxcox(3)", "normal_score", "indicator"]


@pytest.mark.parametrize("transform", TRANSFORMS)
@pytest.mark.parametrize("seed", range(3))
def test_units_of_values_and_of_distance(transform, seed):
    random = np.random.default_rng(seed)

    def results(unit, length):
        chosen = f"indicator({3 * unit!r})" if transform == "indicator" else transform
        model = gk.fit(XY * length, VALUES * unit, transform=chosen, variogram="nugget + exponential")
        scale, more = (
            (1, {}) if transform == "indicator" else (unit, {"quantiles": 0.9, "exceedance": 3 * unit})
        )
        found = model.predict(TARGETS * length, **more)
        scores = model.cross_validate()
        columns = [
            found.prediction / scale,
            found.variance / scale**2,
            [scores.rmse / scale, scores.crps / scale],
        ]
        columns += [found.iloc[:, 2] / scale, found.iloc[:, 3], [scores.coverage]] if more else []
        columns += [model.simulate(TARGETS * length, seed=1).values[0] / scale] if more else []
        return np.concatenate(columns)

    expected = results(1.0, 1.0)
    for unit in (10 ** random.uniform(-14, -6), 10 ** random.uniform(3, 12)):
        np.testing.assert_allclose(results(unit, 10 ** random.uniform(-3, 3)), expected, 1e-4, 1e-6)


@pytest.mark.parametrize("options", [{}, {"mean": 1.3}, {"prior": ([1.3], [0.2])}])
def test_box_cox_keeps_its_documented_scale(options):
    by_hand, own = (
        gk.fit(XY, values, variogram=EXPONENTIAL, transform=transform, **options)
        for values, transform in (((VALUES**0.4 - 1) / 0.4, None), (VALUES, "boxcox(0.4)"))
    )
    close(own.coefficients, by_hand.coefficients, may_be_empty=True)
    median = own.predict(TARGETS, quantiles=0.5)["quantile_0.5"]
    close(median, (1 + 0.4 * by_hand.predict(TARGETS).prediction) ** 2.5)


@pytest.mark.parametrize("transform", ["log", "sqrt", "boxcox", "normal_score", "indicator(3)"])
def test_repeated_readings_equal_readings_a_hair_apart(transform, tmp_path):
    random = np.random.default_rng(0)
    xy = np.repeat(XY[:40], 3, axis=0)
    values = np.repeat(VALUES[:40], 3) * random.lognormal(0, 0.7, 120)
    options = {"variogram": "exponential(psill=1, scale=150)", "error_variance": random.uniform(0.2, 1, 120)}
    merged, apart = (
        gk.fit(places, values, transform=transform, crs=UTM, **options)
        for places in (xy, xy + random.normal(0, 1e-4, xy.shape))
    )
    assert len(merged.samples) == 40
    for model in (merged, gk.load(merged.save(tmp_path / "m.json"))):
        np.testing.assert_allclose(model.predict(TARGETS).prediction, apart.predict(TARGETS).prediction, 1e-4)


def test_merged_readings_are_the_geometric_mean_under_a_log():
    xy = np.vstack([XY, XY[:1]])
    values = np.append(VALUES, 100 * VALUES[0])
    model = gk.fit(xy, values, transform="log", variogram=EXPONENTIAL)
    logs = np.log(np.r_[10 * VALUES[0], VALUES[1:]])
    close(np.log(model.samples.value), logs)
    median = model.predict(TARGETS, quantiles=0.5)["quantile_0.5"]
    close(np.log(median), bordered(model.variogram, XY, logs, TARGETS)[0])


def test_pooled_layers_share_one_power():
    values = np.column_stack([(field(80, seed)[1] + 6) ** 3 for seed in range(5)])
    stack = gk.fit(XY, values, transform="boxcox", pooled=True, variogram="nugget + exponential")
    assert len({str(stack[name]).split("Transform")[1].split(";")[0] for name in stack}) == 1
    close([stack[name].cross_validate().points.zscore.std() for name in stack], 1, 0.35)
