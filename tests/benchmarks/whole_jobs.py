"""Time and peak memory of whole jobs. Name some of: start, covariate, million, scaling, fit, simulate."""

import os
import sys
import tempfile

import geopandas
import numpy as np
import rasterio
from common import CRS, DATA, EXPONENTIAL, SIDE, process, samples, seconds, square

import geokrige as gk

BOUNDS = ("--bounds", 0, 0, SIDE, SIDE)


def show(name, measured):
    print(f"{name}: {measured[0]:.2f} s, {measured[1]:.0f} MB", flush=True)


def layer(n):
    xy, z = samples(n)
    geopandas.GeoDataFrame({"z": z}, geometry=geopandas.points_from_xy(*xy.T), crs=CRS).to_file(f"{n}.gpkg")
    return f"{n}.gpkg", "--value", "z"


def start():
    show("--help", min(process("--help") for _ in range(3)))
    job = (
        "krige",
        DATA / "colorado/stations.gpkg",
        "--value",
        "tmax",
        "--covariate",
        DATA / "colorado/elevation.tif",
    )
    job += ("--crs", "EPSG:32613", "--resolution", 500, "-o", "tmax", "--overwrite")
    show("Colorado", min(process(*job) for _ in range(3)))
    os.environ["NUMBA_CACHE_DIR"] = os.path.abspath("empty")
    show("Colorado, compiling", process(*job))
    del os.environ["NUMBA_CACHE_DIR"]


def covariate():
    profile = {
        "crs": CRS,
        "transform": square(10_000).transform,
        "dtype": "float32",
        "tiled": True,
        "compress": "deflate",
    }
    with rasterio.open("dem.tif", "w", "GTiff", 10_000, 10_000, 1, **profile) as file:
        for top in range(0, 10_000, 1000):
            rows = np.sin(np.arange(top, top + 1000)[:, None] / 700) * np.cos(np.arange(10_000) / 900)
            file.write(rows.astype("float32"), 1, window=((top, top + 1000), (0, 10_000)))
    job = ("krige", *layer(2000), "--variogram", EXPONENTIAL, "--covariate", "dem.tif", "-o", "large")
    show("2,000 samples and a 10,000² covariate to 10,000² cells", process(*job))


def million():
    job = ("krige", *layer(1_000_000), *BOUNDS, "--resolution", 10, "-o", "million")
    show("1,000,000 samples, automatic fit, to 10,000² cells", process(*job))


def scaling():
    few, many = samples(100_000), samples(1_000_000)
    for neighborhood in (gk.Nearest(32), gk.Patches()):
        options = {"variogram": EXPONENTIAL, "neighborhood": neighborhood}
        base = seconds(gk.krige, *few, grid=square(1000), repeats=2, **options)[0]
        more = [
            seconds(gk.krige, *data, grid=square(cells), **options)[0] / base
            for data, cells in ((many, 1000), (few, 3163))
        ]
        print(
            f"{neighborhood}: {base:.1f} s; ten times the samples × {more[0]:.1f}, the cells × {more[1]:.1f}",
            flush=True,
        )


def fit():
    gk.fit(*samples(50))
    for n in (300, 2000, 1_000_000):
        print(f"automatic fit of {n:,} samples: {seconds(gk.fit, *samples(n))[0]:.1f} s", flush=True)


def simulate():
    model = gk.fit(*samples(2000), variogram=EXPONENTIAL)
    print(
        "a realisation of 1000² cells from 2,000 samples: "
        f"{seconds(model.simulate, square(1000), count=4, repeats=2)[0] / 4:.1f} s"
    )


if __name__ == "__main__":
    jobs = {job.__name__: job for job in (start, covariate, million, scaling, fit, simulate)}
    with tempfile.TemporaryDirectory() as folder:
        os.chdir(folder)
        for name in sys.argv[1:] or jobs:
            jobs[name]()
