"""The default map of many samples against global kriging.

Against a dense solve: the prediction's RMS and largest difference in kriging standard deviations, the run's
own figure, and the variance's least, mean and largest excess.
Then a million samples, by their true residual.
"""

import sys

import numpy as np
from common import EXPONENTIAL, SIDE, SPHERICAL, field, layouts, seconds
from scipy.spatial.distance import cdist

import geokrige as gk

MATERN = "nugget(0.05) + matern(psill=1, scale=8000, nu=1.5)"


def against_dense(n=21_000):
    targets = np.random.default_rng(2).uniform(0, SIDE, (1000, 2))
    for name, xy in layouts(n):
        for text in {"even": [EXPONENTIAL], "clusters": [MATERN], "lines": [EXPONENTIAL, SPHERICAL]}[name]:
            z = field(xy, text)
            model = gk.fit(xy, z, variogram=text)
            ours, own = model.predict(targets), model.to_xarray(resolution=SIDE).attrs["iteration_error"]
            dense = gk.fit(xy, z, variogram=text, neighborhood="global").predict(targets)
            errors = np.abs(ours.prediction - dense.prediction) / dense.variance**0.5
            excess = ours.variance / dense.variance - 1
            print(
                f"{text}, {name}: {np.mean(errors**2) ** 0.5:.1e}, {errors.max():.1e}, own {own}; "
                f"variance {excess.min():.2%}, {excess.mean():.2%}, {excess.max():.2%}",
                flush=True,
            )


def true_residual(n=1_000_000):
    for name, xy in layouts(n):
        model = gk.fit(xy, field(xy, EXPONENTIAL), variogram=EXPONENTIAL)
        xy, z = model.samples.get_coordinates().to_numpy(), model.samples.value.to_numpy()  # twins are merged
        took, mean = seconds(lambda model=model: model.coefficients.estimate.iloc[0])
        solution = model._fitted.groups[0].solver.solution
        rows, alpha = np.random.default_rng(0).choice(len(z), 200), solution.alpha[0]
        sums = np.array([np.exp(-cdist(xy[[row]], xy)[0] / 10_000) @ alpha for row in rows])
        residual = (z[rows] - mean - sums - 0.1 * alpha[rows]) / 0.1**0.5
        print(
            f"{n:,}, {name}: {solution.steps} steps, {took:.0f} s; residual over the nugget's root "
            f"{np.mean(residual**2) ** 0.5:.1e}, {np.abs(residual).max():.1e}, own {solution.error:.1e}",
            flush=True,
        )


if __name__ == "__main__":
    for job in (against_dense, true_residual):
        if job.__name__ in (sys.argv[1:] or [job.__name__]):
            job()
