"""Averages of back-transformed values, against realisations drawn from the bordered system."""

import numpy as np
import pytest
import shapely
from oracle import covariances
from support import close, field

import geokrige as gk

XY, Z = field(80)
LEVELS = [0.05, 0.5, 0.95]


def brute_force(model, values, box, forward, back):
    """Return 4,000 averages over 24 × 24 points. The nugget is integrated out by quadrature."""
    steps = (np.arange(24) + 0.5) / 24
    x, y = np.meshgrid(box[0] + steps * (box[2] - box[0]), box[1] + steps * (box[3] - box[1]))
    points = np.column_stack([x.ravel(), y.ravel()])
    variogram = model.variogram
    n = len(XY)
    right = np.vstack([covariances(variogram, XY, points), np.ones(len(points))])
    solution = np.linalg.solve(
        np.block([[covariances(variogram, XY, XY), np.ones((n, 1))], [np.ones(n), 0]]), right
    )
    errors = (
        covariances(variogram, points, points)
        - solution.T @ right
        - (variogram.nugget - 1e-9) * np.eye(len(points))
    )
    white = np.random.default_rng(0).normal(size=(2000, len(points)))
    draws = forward(values) @ solution[:n] + np.vstack([white, -white]) @ np.linalg.cholesky(errors).T
    nodes, weights = np.polynomial.hermite_e.hermegauss(9)
    return sum(
        w * back(draws + u * variogram.nugget**0.5).mean(axis=1)
        for u, w in zip(nodes, weights / weights.sum())
    )


@pytest.mark.parametrize("side", [30, 250])
@pytest.mark.parametrize(
    ("transform", "values", "forward", "back"),
    [
        ("log", np.exp(Z), np.log, np.exp),
        ("sqrt", np.maximum(Z + 0.5, 0) ** 2, np.sqrt, lambda y: np.maximum(y, 0) ** 2),
    ],
    ids=["log", "sqrt"],
)
def test_cells_and_polygons(transform, values, forward, back, side):
    model = gk.fit(
        XY, values, transform=transform, variogram="nugget(0.1) + exponential(psill=0.8, scale=150)"
    )
    for corner in (200, 600):
        box = (corner, 400, corner + side, 400 + side)
        draws = brute_force(model, values, box, forward, back)
        more = {"std": True, "quantiles": LEVELS, "exceedance": [float(np.quantile(draws, 0.7))]}
        cell = model.to_xarray(bounds=box, resolution=side, block=True, **more).to_array().values.ravel()
        for found in (cell, model.predict(shapely.box(*box), **more).iloc[0, 1:].to_numpy(float)):
            close(found[0], draws.mean(), 0.05 * draws.std())
            close(found[2] / draws.std(), 1, 0.07)
            close([(draws < value).mean() for value in found[3:6]], LEVELS, 0.03)
            close(found[6], 0.3, 0.03)


def test_a_floor_far_below_the_values_changes_no_average():
    options = {"variogram": "nugget(0.1) + exponential(psill=1, scale=150)", "trend": "linear"}
    options |= {"resolution": 40, "block": True, "quantiles": LEVELS, "exceedance": 100.3}
    plain = gk.krige(XY, Z + 100, **options)
    floored = gk.krige(XY, Z + 100, adaptive=True, local_variance=False, **options)
    close(floored.to_array(), plain.to_array(), 1e-4)
