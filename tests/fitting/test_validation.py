import numpy as np
import pytest
from scipy import integrate, stats
from support import BANDS, EXPONENTIAL, MEUSE, SOLVERS, SPHERICAL, close, field

import geokrige as gk


@pytest.mark.parametrize("neighborhood", SOLVERS)
@pytest.mark.parametrize("scheme", [{}, {"folds": 4, "seed": 1}, {"block_size": 700}])
def test_equals_refitting_without_each_fold(neighborhood, scheme):
    points = gk.read_points(MEUSE)
    options = {
        "variogram": SPHERICAL,
        "covariates": gk.Band(BANDS, 1),
        "neighborhood": neighborhood,
        "error_variance": 0.02,
    }
    result = gk.fit(points, "log_zinc", **options).cross_validate(**scheme).points
    for fold in range(3):
        held = (result.fold == fold).to_numpy()
        expected = gk.fit(points[~held], "log_zinc", **options).predict(points[held])
        close(
            result[held][["prediction", "variance"]], expected[["prediction", "variance"]] + [0, 0.02], 1e-7
        )


def test_blocks_stay_together(meuse):
    points = meuse.cross_validate(block_size=500).points
    corner = points.total_bounds
    assert (
        points.groupby([(points.geometry.x - corner[0]) // 500, (points.geometry.y - corner[1]) // 500])
        .fold.nunique()
        .max()
        == 1
    )


@pytest.mark.parametrize("transform", [None, "log"])
def test_scores_follow_their_definitions(transform):
    xy, y = field(25)
    result = gk.fit(
        xy, np.exp(y) if transform else y, variogram=EXPONENTIAL, transform=transform
    ).cross_validate()
    normal = gk.fit(xy, y, variogram=EXPONENTIAL).cross_validate().points
    observed, errors = result.points.observed, result.points.prediction - result.points.observed
    crps = []
    for value, mean, deviation in zip(observed, normal.prediction, normal.variance**0.5):
        law = stats.lognorm(deviation, scale=np.exp(mean)) if transform else stats.norm(mean, deviation)
        below, above = (
            np.linspace(law.ppf(1e-9), value, 2000),
            np.linspace(value, max(law.isf(1e-6), value), 20_000),
        )
        crps.append(
            integrate.trapezoid(law.cdf(below) ** 2, below) + integrate.trapezoid(law.sf(above) ** 2, above)
        )
    close(result.crps, np.mean(crps), 1e-3)
    close(
        [result.rmse, result.mae, result.bias],
        [np.mean(errors**2) ** 0.5, errors.abs().mean(), errors.mean()],
    )
    close(
        [result.r2, result.coverage],
        [1 - np.mean(errors**2) / np.var(observed), (normal.zscore.abs() < 1.96).mean()],
    )


def test_leave_one_out_in_patches_is_close_to_global():
    local, whole = (
        gk.fit(*field(1200), variogram=EXPONENTIAL, trend="linear", neighborhood=name).cross_validate().points
        for name in ("patches", "global")
    )
    close(local.zscore, whole.zscore, 0.05)


def test_a_sample_alone_in_its_class_is_left_out():
    xy, z = field()
    model = gk.fit(xy, z, variogram=EXPONENTIAL, covariates=lambda x, y: x == xy[7, 0])
    with pytest.warns(gk.GeokrigeWarning, match="1 samples cannot be predicted"):
        assert np.flatnonzero(model.cross_validate().points.prediction.isna()).tolist() == [7]


@pytest.mark.parametrize(
    "options", [{"folds": 1}, {"folds": 999}, {"block_size": 1e6}, {"block_size": -1}, {"seed": 3}]
)
def test_refusals(meuse, options):
    with pytest.raises(gk.InputError, match=next(iter(options))):
        meuse.cross_validate(**options)
