"""Curves, shrinkage and columns as covariates."""

import numpy as np
import pandas as pd
import pytest
import shapely
from oracle import covariances
from support import EXPONENTIAL, UTM, cli, close, field, layer, no_notices

import geokrige as gk

XY, Z = field(500, 3)
RANDOM = np.random.default_rng(0)
W = RANDOM.uniform(0, 10, 500)
NOISE = {f"n{k}": RANDOM.normal(size=500) for k in range(120)}
TABLE = layer(XY, w=W, soil=RANDOM.choice(["clay", "peat", "sand"], 500), **NOISE)


def error(values, n=200, **options):
    found = gk.fit(TABLE[:n], values[:n], **options).predict(TABLE[200:])
    return np.mean((found.prediction - values[200:]) ** 2) ** 0.5


@pytest.mark.parametrize("effect", [3 * np.sin(W), 8 * np.exp(-W), (W - 5) ** 2 / 3])
def test_a_curve_finds_the_effect(effect):
    best = error(Z)
    assert error(Z + effect, covariates=gk.Column("w")) > 1.5 * best
    assert error(Z + effect, covariates=gk.Column("w", smooth=True)) < 1.1 * best
    assert error(Z + effect, covariates=[gk.Column("n0"), gk.Column("w")], adaptive=True) < 1.12 * best
    assert error(Z + effect, covariates=gk.Column("w", smooth=False), adaptive=True) > 1.4 * best


def test_a_straight_effect_stays_straight():
    model = gk.fit(TABLE[:200], (Z + 2 * W)[:200], covariates=gk.Column("w"), adaptive=True, transform="none")
    assert "curves: none" in str(model)
    close(model.coefficients.estimate["w"], 2, 0.05)
    assert error(Z + 2 * W, covariates=gk.Column("w", smooth=True)) < 1.03 * error(Z)


@pytest.mark.parametrize("n", [60, 200])
def test_many_covariates_some_collinear_or_constant(n):
    table = TABLE.assign(twin=2 * W, flat=1.0)
    columns, values = [gk.Column(name) for name in ("w", "twin", "flat", *NOISE)], Z + W + 2 * NOISE["n7"]
    with pytest.raises(gk.InputError, match="shrink=True|Leave it out|at least"):
        gk.fit(table[:n], values[:n], covariates=columns)
    found = gk.fit(table[:n], values[:n], covariates=columns, shrink=True).predict(table[200:])
    scores = (found.prediction - values[200:]) / found.variance**0.5
    assert (
        np.mean((found.prediction - values[200:]) ** 2) ** 0.5 < 1.15 * error(Z, n)
        and 0.75 < scores.std() < 1.3
    )


@pytest.mark.parametrize("neighborhood", [gk.Global(), gk.Patches(), gk.Nearest(50)])
def test_shrunk_terms_are_random_effects(neighborhood):
    names, values = ["w", "n0", "n1"], (Z + 0.1 * W + 0.3 * NOISE["n0"])[:50]
    options = {"variogram": EXPONENTIAL, "shrink": True, "neighborhood": neighborhood}
    model = gk.fit(TABLE[:50], values, covariates=[gk.Column(name) for name in names], **options)
    x = TABLE[names].to_numpy()[:56]
    x = (x - x[:50].mean(axis=0)) / x[:50].std(axis=0) * model._fitted.first.samples.shrinkage.deviations[1:]
    whole = covariances(model.variogram, XY[:56], XY[:56]) + x @ x.T
    left, right = (
        np.block([[whole[:50, :50], np.ones((50, 1))], [np.ones(50), 0]]),
        np.r_[whole[:50, 50:], [np.ones(6)]],
    )
    solution = np.linalg.solve(left, right)
    close(model.predict(TABLE[50:56]).prediction, values @ solution[:50], 1e-8)
    close(model.weights(TABLE[50:56]).weights, solution[:50].T, 1e-8)
    expected = whole[50:, 50:] - solution.T @ right
    close(model.covariance(TABLE[50:56]), expected, 1e-8)
    close(model.simulate(TABLE[50:56], count=1200, seed=0).var("realization") / expected.diagonal(), 1, 0.15)
    reference = gk.fit(
        TABLE[:50], values, covariates=[gk.Column(n) for n in names], **options | {"neighborhood": "global"}
    )
    close(model.weights(TABLE[50:56]).multipliers, reference.weights(TABLE[50:56]).multipliers, 1e-7)


def test_beyond_the_sampled_range_is_counted_and_held():
    model = gk.fit(TABLE[:200], np.exp(0.5 * Z + 0.4 * W)[:200], covariates=gk.Column("w"), adaptive=True)
    with no_notices():
        model.predict(TABLE[200:])
    with pytest.warns(gk.GeokrigeWarning, match="3 targets lie outside the sampled range of 'w'"):
        found = model.predict(layer([(500, 500)] * 4, w=[5, 20, 1e6, -1e6])).prediction
    assert found[1] == found[2] < 10 * model.samples.value.max() and 0 <= found[3] < found[0]


def test_a_column_equals_the_same_covariate_as_a_function():
    def east(x, y):
        return np.sin(x / 200)

    table = TABLE.assign(w=east(*XY.T))
    by_column, by_function = (
        gk.fit(table[:99], Z[:99], covariates=c, variogram=EXPONENTIAL) for c in (gk.Column("w"), east)
    )
    close(by_column.predict(table[99:]).prediction, by_function.predict(XY[99:]).prediction)
    for call, message in (
        (lambda: by_column.to_xarray(resolution=50), "grid cannot be mapped with Column"),
        (lambda: by_column.simulate(resolution=50), "grid cannot be mapped with Column"),
        (lambda: by_column.predict(XY), "column of the targets"),
        (lambda: by_column.predict(layer(XY)), "'w' is not in"),
        (lambda: gk.Column("soil", categorical=True, smooth=True), "no curve"),
        (lambda: gk.fit(TABLE, Z, shrink=True), "there are none"),
        (
            lambda: gk.fit(TABLE, Z, covariates=gk.Column("w", smooth=True), prior=([0, 0], 1)),
            "smooth.*prior",
        ),
    ):
        with pytest.raises(gk.InputError, match=message):
            call()


def test_classes_in_words_through_a_saved_model_and_the_command_line(tmp_path):
    table = TABLE[["soil", "geometry"]].assign(v=Z + TABLE.soil.map({"clay": 0, "peat": 4, "sand": -2}))
    table.to_file(tmp_path / "a.gpkg")
    flags = [
        "--column",
        "soil",
        "--categorical",
        "soil",
        "--variogram",
        EXPONENTIAL,
        "--report",
        tmp_path / "a.html",
    ]
    cli("fit", tmp_path / "a.gpkg", "--value", "v", "-o", tmp_path / "m.json", *flags)
    model = gk.load(tmp_path / "m.json")
    close(model.coefficients.estimate[["soil=peat", "soil=sand"]], [4, -2], 0.15)
    targets = pd.DataFrame({"x": 500, "y": 500, "soil": ["sand", "peat ", "silt", None]})
    with pytest.warns(gk.GeokrigeWarning, match="1 targets have a class that no sample"):
        found = model.predict(targets).prediction
    close(found[1] - found[0], 6, 0.2)
    assert found[2:].isna().all()
    areas = layer([(0, 0)] * 2, UTM, soil=["sand", "peat"]).set_geometry(
        [shapely.box(499, 499, 501, 501)] * 2, crs=UTM
    )
    close(model.predict(areas).prediction, found[:2], 0.01)


def test_a_curve_goes_on_beyond_the_samples_as_it_ended():
    model = gk.fit(TABLE[:300], (0.2 * Z + (W - 5) ** 2)[:300], covariates=gk.Column("w", smooth=True))
    with pytest.warns(gk.GeokrigeWarning, match="outside the sampled range"):
        found = model.predict(layer([(500, 500)] * 2, w=[-1, 11])).prediction
    assert np.allclose(found, 36, atol=5)
