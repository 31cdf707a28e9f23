"""How far cross-validation flatters adaptive kriging, and how its intervals hold with few samples.

Usage: python adaptive_quality.py FOLDER

FOLDER holds one CSV for each survey, with columns x, y, value, fold (0 is always trained on) and
covariates named w_*.
"""

import sys
import warnings
from pathlib import Path

import geopandas
import numpy as np
import pandas as pd

import geokrige as gk

LEVELS = ((np.arange(100) + 0.5) / 100).round(4)


def held_out(model, test, level):
    """The mean squared error, the CRPS and the coverage of the central interval."""
    ends = [round((1 - level) / 2, 4), round((1 + level) / 2, 4)]
    found = model.predict(test.drop(columns="value"), quantiles=sorted({*ends, *LEVELS}))
    truth = test.value.to_numpy()
    gaps = truth[:, None] - found[[f"quantile_{q}" for q in LEVELS]].to_numpy()
    low, high = (found[f"quantile_{q}"].to_numpy() for q in ends)
    return (
        np.mean((truth - found.prediction.to_numpy()) ** 2),
        2 * np.maximum(LEVELS * gaps, (LEVELS - 1) * gaps).mean(),
        np.mean((low <= truth) & (truth <= high)),
    )


def optimism(table, adaptive):
    """Each fold's held-out scores, and those of its model's own cross-validation."""
    columns, rows = [gk.Column(name) for name in table if name.startswith("w_")], []
    for fold in range(1, table.fold.max() + 1):
        train, test = table[table.fold != fold], table[table.fold == fold]
        model = gk.fit(train, "value", covariates=(adaptive and columns) or None, adaptive=adaptive)
        own = model.cross_validate()
        rows.append([held_out(model, test, 0.95), (own.rmse**2, own.crps, own.coverage)])
    return np.mean(rows, axis=0)


def few(table, n, repeats=4):
    """The plain fit's scores and the adaptive one's, from n random samples and no covariates."""
    rows = []
    for seed in range(repeats):
        mixed = table.sample(frac=1, random_state=seed)
        models = (gk.fit(mixed[:n], "value", adaptive=adaptive) for adaptive in (False, True))
        rows.append([held_out(model, mixed[n : n + 120], 0.9) for model in models])
    return np.mean(rows, axis=0)


def show(title, pairs):
    first, second = np.moveaxis(np.array(pairs), 1, 0)
    squared, crps = np.exp(np.log(second[:, :2] / first[:, :2]).mean(axis=0))
    coverage = f"{second[:, 2].mean():.3f} against {first[:, 2].mean():.3f}"
    print(f"{title}: RMSE × {squared**0.5:.3f}, CRPS × {crps:.3f}, coverage {coverage}", flush=True)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    tables = [pd.read_csv(path) for path in sorted(Path(sys.argv[1]).glob("*.csv"))]
    tables = [geopandas.GeoDataFrame(t, geometry=geopandas.points_from_xy(t.x, t.y)) for t in tables]
    for name in ("adaptive", "plain"):
        show(f"Cross-validation over held-out, {name}", [optimism(t, name == "adaptive") for t in tables])
    for count in (12, 30):
        show(f"Adaptive over plain, {count} samples", [few(table, count) for table in tables])
