"""A plain fit says when its own cross-validation speaks against it, and textbook data pass in silence."""

import numpy as np
import pytest
from oracle import MODELS
from support import ELEVATION, MEUSE, STATIONS, UTM, field

import geokrige as gk


def doubts(*arguments, **options):
    words = ("cross-validation", "outlier", "band")
    return [text for text in gk.fit(*arguments, **options).notices if any(word in text for word in words)]


def test_meuse_zinc_names_adaptive_which_then_has_nothing_to_say():
    assert any("adaptive=True" in text for text in doubts(MEUSE, "zinc"))
    assert not doubts(MEUSE, "zinc", adaptive=True)


def test_textbook_data():
    assert not doubts(MEUSE, "log_zinc") + doubts(STATIONS, "tmax", covariates=ELEVATION)
    for seed in range(36):
        xy, z = field(
            [15, 40, 150, 600][seed % 4], seed, f"nugget(0.05) + {MODELS[seed % 12]}", seed % 5 == 0
        )
        assert not doubts(xy, z), seed


def test_a_variance_that_changes_with_place():
    xy, z = field(300)
    assert "in some places" in doubts(xy, z * np.where(xy[:, 0] < 500, 1, 5))[0]


@pytest.mark.parametrize(("n", "rows"), [(40, [11]), (200, [4, 150]), (900, [700])])
@pytest.mark.parametrize("adaptive", [False, True])
def test_gross_outliers_are_named_by_row(n, rows, adaptive):
    xy, z = field(n)
    z[rows] += 25
    (text,) = [text for text in doubts(xy, z, crs=UTM, adaptive=adaptive) if "outlier" in text]
    assert f"{', '.join(str(row + 1) for row in rows)}, counting" in text


def test_an_empirical_variogram_outside_its_band():
    xy, z = field(300)
    (text,) = [
        t for t in doubts(xy, z + xy[:, 0] / 100, variogram="nugget + spherical(range=60)") if "band" in t
    ]
    assert "lags" in text
    assert len(gk.fit(xy, z).plot_variogram().collections) >= 2
