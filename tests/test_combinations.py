"""The table of combinations: every two options work together, or are refused by name with a reason."""

import itertools

import numpy as np
import pandas as pd
import pytest
import rioxarray  # noqa: F401
import xarray as xr
from joint_oracle import dated, network
from support import UTM, close

import geokrige as gk

TRUTH = gk.SpaceTime(
    "exponential(psill=0.3, scale=300)", None, "nugget(0.05) + exponential(psill=0.6, scale=300)", 200
)
POINTS, FIELD, _ = network(TRUTH, 36, 4)
RANDOM = np.random.default_rng(1)
AXIS = np.arange(50, 1000, 100.0)
SLOPE = xr.DataArray(
    np.sin(np.add.outer(AXIS, AXIS) / 400), {"y": AXIS, "x": AXIS}, name="slope"
).rio.write_crs(UTM)
TABLE = dated(
    POINTS,
    v=np.exp(0.7 * (FIELD - 5)),
    w=FIELD + RANDOM.normal(0, 0.1, len(FIELD)) + 5,
    depth=POINTS[:, 0] % 7,
)
TABLE.loc[POINTS[:, 1] // 1 % 4 == 0, "v"] = np.nan
TARGETS = dated(np.array([(150, 450, 1), (550, 250, 1), (850, 750, 1)]), depth=3.0)

OPTIONS = {
    "time": {"time": "date"},
    "space_time": {"time": "date", "space_time": True},
    "pooled": {"time": "date", "pooled": True},
    "secondary": {"secondary": "w"},
    "adaptive": {"adaptive": True},
    "local_variance": {"local_variance": True},
    "transform": {"transform": "log"},
    "covariates": {"covariates": SLOPE},
    "shrink": {"covariates": SLOPE, "shrink": True},
    "trend": {"trend": "linear"},
    "mean": {"mean": 0.4},
    "prior": {"prior": None},  # whose size follows from the trend
    "error_variance": {"error_variance": 0.01},
    "z": {"z": "depth"},
    "Nearest": {"neighborhood": gk.Nearest(12)},
    "patches": {"neighborhood": "patches"},
}

# Each pair that is refused, and the reason that its message gives.
REFUSED = {
    ("space_time", "pooled"): "fits one variogram to all dates already",
    ("space_time", "secondary"): "has no cross-variograms",
    ("space_time", "z"): "has no vertical range",
    ("covariates", "mean"): "mean makes the trend known",
    ("shrink", "mean"): "mean makes the trend known",
    ("trend", "mean"): "mean makes the trend known",
    ("mean", "prior"): "mean makes the trend known",
    ("shrink", "prior"): "shrink fits a prior",
}
PAIRS = [pair for pair in itertools.combinations(OPTIONS, 2) if pair != ("Nearest", "patches")]


def fit(*names):
    options = {key: value for name in names for key, value in OPTIONS[name].items()}
    if "prior" in options:
        terms = 1 + ("covariates" in options) + (3 if "z" in options else 2) * ("trend" in options)
        options["prior"] = np.zeros(terms), np.eye(terms)
    table = TABLE if "time" in options else TABLE[TABLE.date == "2020-01-02"]
    return gk.fit(table, "v", crs=UTM, **options)


def predicted(model):
    """The prediction and the variance on the targets' date."""
    layer = model["2020-01-02"] if isinstance(model, gk.ModelStack) else model
    return layer.predict(TARGETS)[["prediction", "variance"]].to_numpy()


@pytest.mark.parametrize("pair", REFUSED, ids="+".join)
def test_a_pair_that_is_refused_is_named_with_its_reason(pair):
    with pytest.raises(gk.InputError, match=REFUSED[pair]) as refusal:
        fit(*pair)
    for name in pair:
        assert {"shrink": "covariates" if "mean" in pair else "shrink"}.get(name, name) in str(refusal.value)


@pytest.mark.parametrize("pair", [pair for pair in PAIRS if pair not in REFUSED], ids="+".join)
def test_any_other_pair_predicts_maps_validates_simulates_and_is_saved(pair, tmp_path):
    model = fit(*pair)
    expected = predicted(model)
    assert (expected[:, 1] > 0).all()

    levels = {"levels": 3} if "z" in pair else {}
    maps = model.to_xarray(SLOPE, **levels).sel(x=TARGETS.x.to_xarray(), y=TARGETS.y.to_xarray())
    maps = maps.sel(time="2020-01-02") if "time" in maps.dims else maps
    close(maps[["prediction", "variance"]].squeeze().to_array().T, expected, 1e-4)

    assert model.cross_validate().points.prediction.count() == len(model.samples)
    draws = model.simulate(TARGETS, count=2, seed=0)
    assert np.isfinite(draws).all() and (draws[0] != draws[1]).all()
    close(predicted(gk.load(model.save(tmp_path / "model.json"))), expected)

    # No option is ignored. Some come with another, and one patch of so few samples is global kriging.
    for name, other in (pair, pair[::-1]):
        implied = OPTIONS[name].items() <= OPTIONS[other].items() if name == "time" else False
        implied |= (name, other) in (("covariates", "shrink"), ("local_variance", "adaptive"))
        if not implied and name not in ("time", "patches"):
            assert np.abs(predicted(fit(other)) - expected).max() > 1e-7, name


def test_space_time_over_the_globe_is_refused_with_remedies_that_work():
    table = pd.DataFrame(
        {"lon": POINTS[:, 0] * 0.34 - 170, "lat": POINTS[:, 1] * 0.14 - 70, "date": TABLE.date}
    )
    with pytest.raises(gk.InputError, match="space_time measures distances on a map.*projected crs"):
        gk.fit(table, FIELD, time="date", space_time=True)
    assert gk.fit(table, FIELD, time="date", space_time=True, crs="EPSG:8857").cross_validate().r2 > 0
    assert len(gk.fit(table, FIELD, time="date")) == 4


def test_a_stack_has_every_member_of_a_model():
    added_by_pickle = {"__slotnames__"}
    assert set(dir(gk.Model)) - added_by_pickle <= set(dir(gk.ModelStack))
