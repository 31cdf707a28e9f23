"""The automatic scale, the fit's own uncertainty, and how `adaptive` goes with the other options."""

import json

import numpy as np
import pytest
import xarray as xr
from scipy import stats
from support import BANDS, EXPONENTIAL, MEUSE, SOLVERS, UTM, centres, cli, close, field, layer, read

import geokrige as gk
from geokrige.inference.transforms.scales import candidate_scales

XY, Z = field(700, 2)
SHAPES = {
    "lognormal": np.exp(1.2 * Z),
    "dry days": np.maximum(Z - 0.2, 0) ** 2,
    "negative and skewed": np.exp(Z) - 2,
    "a ceiling": 100 - np.exp(Z),
    "two kinds": 50 + 30 * np.tanh(2 * Z),
}


def held_out(values, **options):
    """The CRPS, and the 90% coverage overall and in the top fifth."""
    levels = (np.arange(20) + 0.5) / 20
    found = gk.fit(XY[:250], values[:250], crs=UTM, **options).predict(
        XY[250:], quantiles=[0.05, 0.95, *levels], exceedance=0
    )
    truth, top = values[250:], found.prediction > found.prediction.quantile(0.8)
    gaps = truth[:, None] - found.iloc[:, 4:24].to_numpy()
    inside = (found["quantile_0.05"] <= truth) & (truth <= found["quantile_0.95"])
    assert not options.get("adaptive") or values.min() < 0 or found.iloc[:, :24].min().min() >= 0
    # An interval that ends at zero holds all of zero's probability, and so claims more than 90%.
    dry = (1 - found.exceedance_0) * (values.min() == 0)
    excess = (0.05 * (dry > 0.05) + (dry - 0.95).clip(0)).mean()
    return (
        2 * np.maximum(levels * gaps, (levels - 1) * gaps).mean(),
        inside.mean() - excess,
        inside[top].mean(),
    )


@pytest.mark.parametrize("shape", SHAPES)
def test_skewed_fields_get_better_distributions(shape):
    (plain, _, _), (adaptive, overall, top) = (held_out(SHAPES[shape], adaptive=on) for on in (False, True))
    assert adaptive < 0.97 * plain and 0.85 < overall < 0.97 and top > 0.8


def test_the_scale_is_nearly_as_good_as_the_true_one_and_costs_a_normal_field_nothing():
    assert (
        held_out(SHAPES["lognormal"], transform="auto")[0]
        < 1.02 * held_out(SHAPES["lognormal"], transform="log")[0]
    )
    assert held_out(Z, adaptive=True)[0] < 1.015 * held_out(Z)[0]


@pytest.mark.parametrize("shape", SHAPES)
def test_each_scale_s_moments_and_inverse(shape):
    values, normal = SHAPES[shape], stats.norm.ppf((np.arange(100_000) + 0.5) / 100_000)
    for scale in candidate_scales(values):
        y = scale.forward(values)
        close(scale.back(y), values, 1e-11)
        for mean, deviation in ((y.mean(), 0.5 * y.std()), (y.max(), 0.05 * y.std()), (y.min(), 3 * y.std())):
            draws = scale.back(mean + deviation * normal)
            first, second = scale.moments(np.array([mean]), np.array([deviation**2]))
            close([first[0], second[0] ** 0.5], [draws.mean(), draws.std()], 0.015 * draws.std())
            close(scale.exceedance(np.array(mean), np.array(deviation**2), 0.0), (draws > 0).mean(), 1e-4)


def test_a_dozen_samples_intervals_hold():
    inside = {False: [], True: []}
    for seed in range(60):
        xy, z = field(
            112, seed, f"nugget({0.05 * (seed % 5)}) + exponential(psill=1, range={200 + 15 * seed})"
        )
        for adaptive, shares in inside.items():
            found = gk.fit(xy[:12], z[:12], adaptive=adaptive).predict(xy[12:], quantiles=[0.05, 0.95])
            shares.append(((found.iloc[:, 2] <= z[12:]) & (z[12:] <= found.iloc[:, 3])).mean())
    assert np.mean(inside[False]) < 0.86 < np.mean(inside[True]) < 0.95


def test_outputs_stay_sane_far_away():
    values = np.exp(XY[:120, 0] / 150 + Z[:120])
    model = gk.fit(XY[:120], values, adaptive=True, crs=UTM)
    found = model.predict([(3000, 500), (-1e5, 0), (1e6, 1e6)], quantiles=[0.01, 0.99]).drop(
        columns="geometry"
    )
    assert (
        np.isfinite(found).all().all()
        and found.min().min() >= 0
        and found.prediction.max() < 10 * values.max()
    )


@pytest.mark.parametrize("unit", [1e-9, 1e7])
def test_units_change_nothing(unit):
    found, expected = (
        gk.fit(XY[:150], SHAPES["dry days"][:150] * u, adaptive=True)
        .predict(XY[150:170], std=True)
        .iloc[:, [0, 2]]
        / u
        for u in (unit, 1)
    )
    close(found, expected, 1e-4)


@pytest.mark.parametrize("neighborhood", SOLVERS)
def test_a_map_equals_its_points_and_survives_dask_and_saving(neighborhood, tmp_path):
    model = gk.fit(
        MEUSE, "zinc", adaptive=True, covariates=gk.Band(BANDS, 1, smooth=True), neighborhood=neighborhood
    )
    options = {"resolution": 8, "quantiles": [0.05], "exceedance": [500]}
    maps = model.to_xarray(**options)
    some = maps.isel(x=slice(None, None, 17), y=slice(None, None, 13))
    points = model.predict(centres(some), quantiles=[0.05], exceedance=[500])
    for name in maps:
        np.testing.assert_allclose(some[name].values.ravel(), points[name], 2e-4, 1e-5)
    again = gk.load(model.save(tmp_path / "m.json"))
    assert again.to_xarray(chunks=200, **options).compute().identical(maps) and str(again) == str(model)
    close(model.predict(MEUSE).prediction, model.samples.value, 1e-9)


def test_options_that_are_given_win():
    def summary(**options):
        return str(gk.fit(XY[:150], SHAPES["lognormal"][:150], adaptive=True, **options))

    assert "best of 5" in summary() and "variance:" in summary()
    assert "Transform      sqrt" in summary(transform="sqrt") and "Transform" not in summary(transform="none")
    assert "variance:" not in summary(local_variance=False)
    assert "spherical" in summary(variogram="nugget + spherical")
    for given in ({"error_variance": 0.1}, {"mean": 2}, {"variogram": EXPONENTIAL}, {"prior": ([2], [1])}):
        assert "the values' own, as for" in summary(**given)
        with pytest.raises(gk.InputError, match="transform='auto' cannot be combined with"):
            summary(transform="auto", **given)
    with pytest.raises(gk.InputError, match="need a fit"):
        gk.empirical_variogram(XY, Z, transform="auto")
    with pytest.raises(gk.InputError, match="True or False"):
        gk.fit(XY, Z, adaptive="yes")


@pytest.mark.parametrize("pooled", [False, True])
def test_stacks(pooled, tmp_path):
    points = layer(XY[:120], a=SHAPES["lognormal"][:120], b=SHAPES["lognormal"][120:240], dry=np.zeros(120))
    stack = gk.load(gk.fit(points, ["a", "b", "dry"], adaptive=True, pooled=pooled).save(tmp_path / "m.json"))
    maps = stack.to_xarray(resolution=50, quantiles=0.05)
    assert (stack["a"].variogram == stack["b"].variogram) == pooled
    assert not maps.sel(layer="dry").to_array().any() and maps.to_array().min() >= 0
    for name in "ab":
        alone = stack[name] if pooled else gk.fit(points, name, adaptive=True)
        close(
            maps.sel(layer=name).to_array(), alone.to_xarray(resolution=50, quantiles=0.05).to_array(), 1e-8
        )


def test_gaps_three_dimensions_and_the_globe():
    cells = np.mgrid[:30, :30].reshape(2, -1).T * 30.0
    truth = np.exp(gk.fit([(-1e6, 0)], [0], mean=0, variogram=EXPONENTIAL).simulate(cells, seed=0).values)
    whole = xr.DataArray(truth.reshape(30, 30), {"x": np.arange(30) * 30.0, "y": np.arange(30) * 30.0})
    cloudy = whole.where(abs(whole.x - 400) + abs(whole.y - 400) > 150)
    filled = cloudy.krige(adaptive=True, quantiles=[0.025, 0.975])
    close(filled.prediction.where(cloudy.notnull()), cloudy, 0, equal_nan=True)
    assert ((filled["quantile_0.025"] <= whole) & (whole <= filled["quantile_0.975"])).where(
        cloudy.isnull()
    ).mean() > 0.8
    values = SHAPES["lognormal"][:200]
    for points, options in (
        (np.c_[XY, XY[::-1, 0] / 99], {"z": "geometry"}),
        (XY * (0.36, 0.17) - (180, 85), {"crs": 4326}),
    ):
        assert (
            gk.fit(points[:200], values, adaptive=True, **options).cross_validate().crps
            < gk.fit(points[:200], values, **options).cross_validate().crps
        )


def test_more_samples_than_are_solved_densely():
    xy = np.random.default_rng(0).uniform(0, 1000, (7000, 2))
    values = np.exp(gk.fit([(-1e6, 0)], [0], mean=0, variogram=EXPONENTIAL).simulate(xy, seed=0).values[0])
    model = gk.fit(xy[:6000], values[:6000], adaptive=True)
    found = model.predict(xy[6000:], quantiles=[0.05, 0.95])
    inside = (found.iloc[:, 2] <= values[6000:]) & (values[6000:] <= found.iloc[:, 3])
    close([inside.mean(), inside[found.prediction > found.prediction.quantile(0.8)].mean()], 0.9, 0.05)
    close(model.cross_validate().coverage, 0.95, 0.015)


def test_the_command_line_and_the_report(tmp_path):
    flags = [
        "--covariate",
        f"river={BANDS}:1",
        "--smooth",
        "river",
        "--no-shrink",
        "--report",
        tmp_path / "a.html",
    ]
    facts = json.loads(
        cli("krige", MEUSE, "--value", "lead", "--adaptive", "-o", tmp_path / "a", "--json", *flags).stdout
    )
    assert [choice["option"] for choice in facts["choices"]][:3] == ["scale", "curves", "variance"]
    expected = gk.krige(MEUSE, "lead", adaptive=True, shrink=False, covariates=gk.Band(BANDS, 1, smooth=True))
    close(read(tmp_path / "a_prediction.tif"), expected.prediction, 1e-4, equal_nan=True)
    page = (
        gk.fit(MEUSE, "zinc", transform="none", local_variance=True)
        .report(tmp_path / "b.html")
        .read_text("utf-8")
    )
    page += (tmp_path / "a.html").read_text("utf-8")
    for heading in ("What the samples chose", "Local variance", "Effects of the covariates", "Coverage"):
        assert f"<h2>{heading}</h2>" in page
    refusal = cli("fit", MEUSE, "--value", "zinc", "--shrink", "--no-shrink", status=2).stderr
    assert "--no-shrink cannot be used with --shrink" in refusal
