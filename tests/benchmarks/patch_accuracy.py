"""Patches against global kriging: the RMS difference over the square, in kriging standard deviations,
and in brackets the mean excess of the variance.
"""

import numpy as np
from common import EXPONENTIAL, SIDE, SPHERICAL, field

import geokrige as gk


def layouts(n, random):
    uniform = random.uniform(0, SIDE, (4 * n, 2))
    holes = (np.hypot(*(uniform - (30e3, 60e3)).T) > 20e3) & (np.hypot(*(uniform - (75e3, 25e3)).T) > 12e3)
    yield "uniform", uniform[:n]
    yield "holes", uniform[holes][:n]
    yield "25 clusters", uniform[random.integers(0, 25, n)] + random.normal(0, 3000, (n, 2))
    yield (
        "11 tracks",
        np.column_stack([uniform[:n, 0], random.integers(0, 11, n) * 1e4 + random.normal(0, 20, n)]),
    )


def difference(local, whole):
    rms = np.mean((local.prediction - whole.prediction) ** 2 / whole.variance) ** 0.5
    return f"{rms:.1e} ({np.mean(local.variance / whole.variance) - 1:.2%})"


def compare(xy, text, targets, reference=slice(None)):
    z = field(xy, text)
    local = gk.fit(xy, z, variogram=text, neighborhood="patches").predict(targets)
    return difference(
        local, gk.fit(xy[reference], z[reference], variogram=text, neighborhood="global").predict(targets)
    )


def main():
    random = np.random.default_rng(1)
    targets = random.uniform(0, SIDE, (1000, 2))
    for text in (EXPONENTIAL, "nugget(0.05) + matern(psill=1, scale=8000, nu=1.5)", SPHERICAL):
        for n in (5000, 10_000):
            row = [f"{name} {compare(xy, text, targets)}" for name, xy in layouts(n, random)]
            print(f"{text}, {n}: {', '.join(row)}", flush=True)
        # Too many for global kriging, so the reference is global kriging of a window with a wide margin.
        xy, inner = random.uniform(0, SIDE, (100_000, 2)), SIDE / 2 + (targets - SIDE / 2) * 0.15
        near = (np.abs(xy - SIDE / 2) < 0.15 * SIDE).all(axis=1)
        print(f"{text}, 100000: uniform {compare(xy, text, inner, near)}", flush=True)


if __name__ == "__main__":
    main()
