"""What the benchmarks share: synthetic samples, timing, scores and gstat."""

import os
import subprocess
import sys
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np
from scipy.stats import norm

import geokrige as gk

DATA = Path(__file__).parents[2] / "data"
SIDE, CRS = 100_000.0, "EPSG:32631"
EXPONENTIAL = "nugget(0.1) + exponential(psill=1, scale=10000)"
SPHERICAL = "nugget(0.1) + spherical(psill=1, range=30000)"

warnings.simplefilter("ignore", gk.GeokrigeWarning)


def field(xy, variogram, seed=0):
    """An unconditional realisation: simple kriging of one sample that is far away."""
    return gk.fit([(-1e9, 0)], [0], mean=0, variogram=variogram).simulate(xy, seed=seed).values[0]


def samples(n, variogram=EXPONENTIAL, seed=0):
    xy = np.random.default_rng(seed).uniform(0, SIDE, (n, 2))
    return xy, field(xy, variogram, seed)


def layouts(n):
    """Samples spread evenly, in 25 clusters, and on 20 lines."""
    random = np.random.default_rng(1)
    even = random.uniform(0, SIDE, (n, 2))
    yield "even", even
    yield "clusters", even[random.integers(0, 25, n)] + random.normal(0, 3000, (n, 2))
    yield (
        "lines",
        np.column_stack([even[:, 0], (even[:, 1] // 5000 + 0.5) * 5000 + 200 * np.sin(even[:, 0] / 3000)]),
    )


def square(cells, crs=None):
    return gk.Grid.from_bounds((0, 0, SIDE, SIDE), SIDE / cells, crs)


def window(cells, side):
    """The centres of a side × side window in the middle of a cells × cells grid."""
    axis = (np.arange(side) + (cells - side) // 2 + 0.5) * SIDE / cells
    return np.column_stack([part.ravel() for part in np.meshgrid(axis, axis)])


def seconds(function, *arguments, repeats=1, **options):
    """The shortest time of some calls, and the result."""
    best = np.inf
    for _ in range(repeats):
        start = time.perf_counter()
        result = function(*arguments, **options)
        best = min(best, time.perf_counter() - start)
    return best, result


def scaled_up(run, cells, sides, repeats=2):
    """Seconds for a whole grid and for one more cell, from the line through the times of two windows."""
    small, large = (seconds(run, window(cells, side), repeats=repeats)[0] for side in sides)
    slope = (large - small) / (sides[1] ** 2 - sides[0] ** 2)
    return small + slope * (cells**2 - sides[0] ** 2), slope


def process(*arguments):
    """Seconds and peak megabytes of the command line as a process of its own."""
    # A child starts with its parent's peak, so a small process stands between.
    launcher = (
        "import resource, subprocess, sys; subprocess.run(sys.argv[1:], check=True, capture_output=True);"
        "print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"
    )
    command = [sys.executable, "-c", launcher, sys.executable, "-m", "geokrige", *map(str, arguments)]
    took, job = seconds(subprocess.run, command, check=True, capture_output=True)
    return took, int(job.stdout) / 1024


def scores(observed, mean, variance):
    """RMSE, CRPS and 95% coverage of normal predictive distributions."""
    deviation = np.sqrt(np.maximum(np.asarray(variance), 1e-300))
    errors = np.asarray(observed) - np.asarray(mean)
    z = np.clip(errors / deviation, -40, 40)
    crps = errors * (2 * norm.cdf(z) - 1) + deviation * (2 * norm.pdf(z) - np.pi**-0.5)
    return np.mean(errors**2) ** 0.5, crps.mean(), np.mean(np.abs(z) < 1.96)


def run_r(script, **tables):
    """Run R with gstat on some DataFrames, and return the data frame that it leaves in `result`."""
    import pandas as pd

    with tempfile.TemporaryDirectory() as folder:
        for name, table in tables.items():
            table.to_csv(os.path.join(folder, name), index=False)
        reads = "".join(f'{name} <- read.csv("{name}")\n' for name in tables)
        text = f'library(gstat)\n{reads}{script}\nwrite.csv(result, "result", row.names=FALSE)\n'
        subprocess.run(["Rscript", "-"], input=text, text=True, cwd=folder, check=True, capture_output=True)
        return pd.read_csv(os.path.join(folder, "result"))
