"""Adaptive kriging's time over the plain automatic fit's, and its map's over the plain map's.

Usage: python adaptive_speed.py [SAMPLES ...]
"""

import sys

import numpy as np
from common import CRS, SIDE, samples, seconds, square

import geokrige as gk


def relief(x, y):
    return np.sin(x / 7000) * np.cos(y / 11_000)


def compare(n, with_covariate):
    xy, z = samples(n)
    z = z * (0.4 + xy[:, 0] / SIDE) + with_covariate * 2 * np.cos(3 * relief(*xy.T))
    values, options = np.exp(0.7 * z), {"crs": CRS, "covariates": relief if with_covariate else None}
    repeats, grid, times = 3 if n <= 10_000 else 1, square(2048, CRS), []
    for adaptive in (False, True):
        fitting, model = seconds(gk.fit, xy, values, adaptive=adaptive, repeats=repeats, **options)
        # The same variogram without the rest, since a map's time depends on the family that was chosen.
        twin = gk.fit(xy, values, variogram=model.variogram, **options)
        times.append(
            [
                fitting,
                *(seconds(m.to_xarray, grid, repeats=repeats)[0] for m in (model, twin)[: 1 + adaptive]),
            ]
        )
    (fit, whole), (adaptive_fit, adaptive_map, alike) = times
    print(
        f"{n:>9,} samples{', a covariate' * with_covariate:13} fit {fit:6.2f} s, × "
        f"{adaptive_fit / fit:.1f};  "
        f"map {whole:5.2f} s, × {adaptive_map / whole:.2f}, or × {adaptive_map / alike:.2f} for one "
        "variogram",
        flush=True,
    )


if __name__ == "__main__":
    for count in map(int, sys.argv[1:] or (100, 300, 2000, 100_000, 1_000_000)):
        for covariate in (False, True):
            compare(count, covariate)
