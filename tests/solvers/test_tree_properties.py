"""The tile tree against the dense formula, over seeded random models, ranges, layouts, trends and CRSs."""

import numpy as np
import pytest
from affine import Affine
from support import UTM, layer

import geokrige as gk

FAMILIES = [
    *("spherical(", "pentaspherical(", "cubic(", "exponential(", "gaussian(", "gaussian(", "hole("),
    *("stable(alpha=0.6, ", "stable(alpha=1.95, ", "matern(nu=1, ", "matern(nu=2.5, ", "matern(nu=9, "),
]


def places(random, n):
    """In the unit square: even, in clusters, on lines, or all in one corner."""
    xy = random.uniform(0, 1, (n, 2))
    kind = random.integers(4)
    if kind == 1:
        xy = xy[random.integers(0, 6, n)] * 0.9 + 0.05 + random.normal(0, 0.012, (n, 2))
    elif kind == 2:
        xy[:, 1] = xy[:, 1] // 0.25 * 0.25 + 0.1 + 0.01 * np.sin(20 * xy[:, 0])
    return (xy * 0.3 if kind == 3 else xy).clip(0.001, 0.999)


def scene(random, xy):
    """The samples, a grid, its width in metres, and whether the distances are chords."""
    kind = random.integers(6)
    if kind < 2:
        turn = Affine.rotation(random.uniform(0, 90) * kind, (500, 500))
        return layer(xy * 1000), gk.Grid((300, 340), turn @ Affine(3, 0, 0, 0, -3.3, 1000), UTM), 1000, False
    if kind == 2:
        return (
            layer(xy * (6, 4) + (0, 58), 4326),
            gk.Grid.from_bounds((0, 58, 6, 62), 0.015, 4326),
            4e5,
            False,
        )
    world = layer(
        np.vstack([xy[4:] * (360, 170) - (180, 85), [(170, 5), (-90, 60), (0, -70), (80, 9)]]), 4326
    )
    west = random.choice([-180, 0])
    grid = [
        gk.Grid.from_bounds((west, -90, west + 360, 90), 0.75, 4326),
        gk.Grid.from_bounds((-8e6, -8e6, 8e6, 8e6), 5e4, 3413),
        gk.Grid.from_bounds((-17e6, -8.6e6, 17e6, 8.6e6), 8e4, "ESRI:54009"),
    ][kind - 3]
    return world, grid, 1.3e7, True


def case(seed):
    random = np.random.default_rng(seed)
    xy = places(random, random.integers(120, 300))
    points, grid, width, chords = scene(random, xy)
    parts = [f"nugget({random.choice([0, 1e-3, 0.1])})"]
    for _ in range(1 + (random.random() < 0.25)):
        turn = f", angle={random.uniform(0, 180)}, ratio={random.uniform(0.15, 1)}"
        scale = width * 10 ** random.uniform(-2.5, 0)
        family = random.choice(FAMILIES)
        anisotropy = turn if not chords and random.random() < 0.4 else ""
        parts.append(f"{family}psill=1, scale={scale}{anisotropy})")
    values = np.sin(9 * xy[:, 0]) + np.cos(13 * xy[:, 1]) + random.normal(0, 0.3, len(xy))
    options = {
        "variogram": " + ".join(parts),
        "trend": str(random.choice(["constant", "linear", "quadratic"])),
    }
    return points, values, grid, options


def misses(seed):
    """The largest errors, as shares of what the tolerance allows. None where rounding leaves no answer."""
    points, values, grid, options = case(seed)
    model = gk.fit(points, values, **options)
    if any("jitter" in text for text in model.notices):
        return None
    fast = model.to_xarray(grid)
    dense = gk.krige(points, values, grid=grid, neighborhood=gk.Global(0), **options)
    assert fast.isnull().equals(dense.isnull())
    errors = abs(fast - dense).max()
    sill = model.variogram.sill
    return float(errors.prediction) / 1e-5 / sill**0.5, float(errors.variance) / 1e-5 / sill


@pytest.mark.parametrize("first", range(0, 48, 8))
def test_the_tree_keeps_its_tolerance(first):
    found = {seed: misses(seed) for seed in range(first, first + 8)}
    compared = {seed: max(errors) for seed, errors in found.items() if errors}
    assert len(compared) >= 5 and max(compared.values()) <= 1, compared


def test_the_variance_where_a_quadratic_trend_extrapolates_from_clusters():
    for seed in range(6):
        random = np.random.default_rng(seed)
        xy = random.uniform(0, 1000, (5, 2))[random.integers(0, 5, 240)] + random.normal(0, 14, (240, 2))
        options = {"variogram": "matern(nu=2.5, psill=1, scale=11)", "trend": "quadratic", "crs": UTM}
        options |= {"resolution": 2.6, "bounds": (0, 0, 1000, 1000)}
        fast, dense = (
            gk.krige(xy, np.sin(xy / 18).sum(1), neighborhood=gk.Global(t), **options) for t in (1e-5, 0)
        )
        assert abs(fast - dense).to_array().max() <= 1e-5
