"""Many scattered targets take the tile tree, and stay within its tolerance of the bordered system."""

import numpy as np
import pytest
from oracle import MODELS, bordered
from support import EXPONENTIAL, close, field, layer, places

import geokrige as gk
from geokrige.solvers.system import System

XY, Z = field(600)


@pytest.fixture
def dense_targets(monkeypatch):
    counts = []
    dense = System.dense

    def counted(system, targets, variance):
        counts.append(len(targets))
        return dense(system, targets, variance)

    monkeypatch.setattr(System, "dense", counted)
    return counts


@pytest.mark.parametrize(("text", "layout"), list(zip(MODELS, ["even", "clusters", "lines"] * 4)))
def test_every_family(text, layout, dense_targets):
    model = gk.fit(XY, Z, variogram=f"nugget(0.05) + {text}", trend="linear")
    targets = np.vstack([XY[:5], [(4000, -900)], places(layout, 40_000)])
    found = model.predict(targets)[:600]
    prediction, variance, *_ = bordered(model.variogram, XY, Z, targets[:600], "linear")
    close([found.prediction, found.variance], [prediction, variance], 1e-5)
    # The edge of the circular model is so sharp that some windows miss the tolerance, and are redone.
    assert sum(dense_targets) < (20_000 if "circular" in text else 4000)


@pytest.mark.parametrize("kind", ["globe", "levels", "one place", "one line"])
def test_awkward_targets(kind):
    points = XY
    targets = places("even", 40_000)
    options = {"variogram": EXPONENTIAL}
    if kind == "globe":
        points, targets = (layer(xy * (0.36, 0.18) - (180, 90), 4326) for xy in (points, targets))
        options["variogram"] = "nugget(0.1) + exponential(psill=1, scale=3e6)"
    elif kind == "levels":
        points = np.column_stack([XY, XY[::-1, 0] / 20])
        options["z"] = "geometry"
        targets = np.column_stack([targets, np.where(np.arange(40_000) % 9, 10, targets[::-1, 0] / 20)])
    else:
        targets[:, : 2 if kind == "one place" else 1] = 321
    found = gk.fit(points, Z, **options).predict(targets)[:3000]
    expected = gk.fit(points, Z, neighborhood=gk.Global(0), **options).predict(targets[:3000])
    close([found.prediction, found.variance], [expected.prediction, expected.variance], 1e-5)


def test_no_tolerance_is_the_dense_formula(dense_targets):
    gk.fit(XY, Z, variogram=EXPONENTIAL, neighborhood=gk.Global(0)).predict(places("even", 40_000))
    assert sum(dense_targets) == 40_000


def test_an_iterated_prediction_takes_the_tree_too():
    xy, z = field(1500)
    targets = places("even", 80_000)
    found = gk.fit(xy, z, variogram=EXPONENTIAL, neighborhood="patches").predict(targets)[:300]
    prediction, variance, *_ = bordered(gk.Variogram.parse(EXPONENTIAL), xy, z, targets[:300])
    close(found.prediction, prediction, 1e-5)
    close(found.variance / variance, 1, 0.01)
