"""Co-kriging and space-time kriging by their definitions, and made-up data for them."""

import numpy as np
import pandas as pd
from oracle import covariances
from scipy.linalg import block_diag

import geokrige as gk


def with_sill(structure):
    text = str(structure)
    return gk.Variogram.parse("nugget(1)" if text == "nugget" else text.replace("(", "(psill=1, "))


def cross(model, first, second):
    """Between two lists of places, one entry for each variable from the primary on."""
    parts = [(with_sill(structure), sills) for structure, sills in model.structures]
    return np.block(
        [
            [
                sum(sills[a][b] * covariances(unit, p, q) for unit, sills in parts)
                for b, q in enumerate(second)
            ]
            for a, p in enumerate(first)
        ]
    )


def solve(matrix, trend, values, c, f, own):
    """The predictions, the errors' covariance and the weights. `c` is (samples, targets)."""
    n, terms = trend.shape
    right = np.vstack([c, np.pad(f, ((0, 0), (0, terms - f.shape[1]))).T])
    solution = np.linalg.solve(np.block([[matrix, trend], [trend.T, np.zeros((terms, terms))]]), right)
    return values @ solution[:n], own - right.T @ solution, solution[:n].T


def constant(xy):
    return np.ones((len(xy), 1))


def cokrige(model, places, values, targets, terms=constant, noise=0.0):
    matrix = cross(model, places, places)
    matrix[: len(places[0]), : len(places[0])] += noise * np.eye(len(places[0]))
    c, own = cross(model, places, [targets]), cross(model, [targets], [targets])
    return solve(matrix, block_diag(*map(terms, places)), np.concatenate(values), c, terms(targets), own)


def draw_variables(model, places, seed=0):
    matrix = cross(model, places, places)
    values = np.linalg.cholesky(matrix + 1e-9 * np.diag(matrix.diagonal())) @ np.random.default_rng(
        seed
    ).normal(size=len(matrix))
    return [own + 10 * k for k, own in enumerate(np.split(values, np.cumsum([len(p) for p in places])[:-1]))]


def sum_metric(model, a, b):
    """Between rows of x, y and days."""
    total = np.zeros((len(a), len(b)))
    for part, lift in (
        (model.space, lambda p: p[:, :2]),
        (model.time, lambda p: p[:, [2, 2]] * [1, 0]),
        (model.joint, lambda p: p * [1, 1, model.speed or 1]),
    ):
        for start in range(0, len(a) * (part is not None), 500):
            total[start : start + 500] += covariances(part, lift(a[start : start + 500]), lift(b))
    return total


def krige_in_time(model, points, values, targets, terms=constant):
    own = sum_metric(model, targets, targets)
    return solve(
        sum_metric(model, points, points),
        terms(points),
        values,
        sum_metric(model, points, targets),
        terms(targets),
        own,
    )


def dated(points, **columns):
    dates = pd.Timestamp("2020-01-01") + pd.to_timedelta(np.rint(points[:, 2] * 86400), "s")
    return pd.DataFrame({"x": points[:, 0], "y": points[:, 1], "date": dates, **columns})


def network(model, stations, days, seed=0):
    """Stations that each miss some days, and a run of them."""
    random = np.random.default_rng(seed)
    xy, (station, day) = random.uniform(0, 1000, (stations, 2)), np.divmod(np.arange(stations * days), days)
    gaps = random.integers(0, days, stations)[station]
    kept = (random.random(len(day)) > 0.08) & ((day < gaps) | (day >= gaps + days // 6))
    points = np.column_stack([xy[station], day])
    matrix = sum_metric(model, points[kept], points[kept])
    values = 5 + np.linalg.cholesky(matrix + 1e-9 * np.eye(len(matrix))) @ random.normal(size=len(matrix))
    return points[kept], values, points[~kept]
