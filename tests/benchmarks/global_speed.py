"""Global kriging of 2048 × 2048 cells with variance, against blocked dense SciPy and PyKrige.

geokrige does the whole job, factorisation included. The peers are timed on two windows and scaled up.
"""

import tempfile
from functools import partial

import numpy as np
from common import CRS, EXPONENTIAL, SPHERICAL, samples, scaled_up, seconds, square, window
from pykrige import OrdinaryKriging
from scipy.linalg import blas, cholesky, solve_triangular
from scipy.spatial.distance import cdist

import geokrige as gk

CELLS = 2048


def dense(xy, z, text, targets):
    def covariance(a, b):
        h = cdist(a, b)
        if text == EXPONENTIAL:
            return np.exp(np.divide(h, -10_000, out=h), out=h)
        h = np.minimum(np.divide(h, 30_000, out=h), 1, out=h)
        return 1 - h * (1.5 - 0.5 * h * h)

    lower = cholesky(covariance(xy, xy) + 0.1 * np.eye(len(xy)), lower=True)
    inverse = np.asfortranarray(solve_triangular(lower, np.eye(len(xy)), lower=True))
    ones, white = inverse.sum(axis=1), inverse @ z
    mean = ones @ white / (ones @ ones)
    parts = []
    for start in range(0, len(targets), 2048):
        c = blas.dtrmm(1, inverse, covariance(targets[start : start + 2048], xy).T, lower=1, overwrite_b=1)
        gap = 1 - ones @ c
        parts.append(
            [mean + (white - mean * ones) @ c, 1.1 - np.einsum("nt,nt->t", c, c) + gap**2 / (ones @ ones)]
        )
    return np.hstack(parts)


def pykrige(xy, z, text, targets):
    name = "exponential" if text == EXPONENTIAL else "spherical"
    return OrdinaryKriging(*xy.T, z, name, [1.1, 30_000, 0.1]).execute("points", *targets.T)


def main():
    gk.krige(*samples(200), variogram=EXPONENTIAL, grid=square(512))  # loads the compiled code
    print("job | s | to files, s | dense, s | PyKrige, s | × dense | × PyKrige | error: prediction, variance")
    for n, text in ((2000, EXPONENTIAL), (2000, SPHERICAL), (200, EXPONENTIAL)):
        xy, z = samples(n, text)
        ours, found = seconds(gk.krige, xy, z, variogram=text, grid=square(CELLS), repeats=3)
        with tempfile.TemporaryDirectory() as folder:
            options = {"variogram": text, "crs": CRS, "out": f"{folder}/map", "overwrite": True}
            files = seconds(gk.krige, xy, z, grid=square(CELLS, CRS), repeats=2, **options)[0]
        sides = (48, 160) if n > 200 else (128, 512)
        plain, peer = (scaled_up(partial(run, xy, z, text), CELLS, sides)[0] for run in (dense, pykrige))
        middle = found.to_array().values[:, ::-1][:, 960:1088, 960:1088].reshape(2, -1)
        errors = np.abs(middle - dense(xy, z, text, window(CELLS, 128))).max(axis=1)
        times = f"{ours:.2f} | {files:.2f} | {plain:.0f} | {peer:.0f}"
        print(
            f"{n}, {text} | {times} | {plain / ours:.0f} | {peer / ours:.0f} | {errors[0]:.0e}, "
            f"{errors[1]:.0e}"
        )


if __name__ == "__main__":
    main()
