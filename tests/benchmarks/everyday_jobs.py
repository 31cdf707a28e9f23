"""Seconds for seven everyday jobs, and the first one's time over that of only writing its files.

Give the Python of another install, such as an earlier release, to time the two in turn.
"""

import json
import subprocess
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor

import geopandas
import numpy as np
import pandas as pd
import rasterio
import shapely
from common import CRS, DATA, EXPONENTIAL, SIDE, layouts, seconds, square

import geokrige as gk


def model(n, layout="even"):
    xy = dict(layouts(n))[layout]
    noise = np.random.default_rng(0).normal(0, 0.3, n)
    return gk.fit(xy, np.sin(xy / (9e3, 13e3)).sum(axis=1) + noise, variogram=EXPONENTIAL, crs=CRS)


def anywhere(count):
    return np.random.default_rng(2).uniform(0, SIDE, (count, 2))


def parcels(count):
    cells = shapely.get_parts(shapely.voronoi_polygons(shapely.multipoints(anywhere(count))))
    return geopandas.GeoSeries(shapely.intersection(cells, shapely.box(0, 0, SIDE, SIDE)), crs=CRS)


def daily_fits(count):
    path = DATA / "ozone/daily.csv"
    gk.fit(path, list(pd.read_csv(path).columns[3:][:count]))


# Each with a small size that loads the compiled code, and its real one.
JOBS = {
    "headline": (lambda cells: model(2000).to_xarray(square(cells, CRS)), 512, 2048),
    "scattered": (lambda count: model(2000).predict(anywhere(count)), 10_000, 200_000),
    "parcels": (lambda count: model(2000).predict(parcels(count)), 10, 1000),
    "blocks": (lambda cells: model(2000).to_xarray(square(cells, CRS), block=True), 128, 700),
    "lines": (lambda n: model(n, "lines").to_xarray(square(n // 100, CRS)), 21_000, 100_000),
    "even": (lambda n: model(n).to_xarray(square(n // 100, CRS)), 21_000, 300_000),
    "daily_fits": (daily_fits, 2, 89),
}


def timed(name):
    job, small, full = JOBS[name]
    job(small)
    first = seconds(job, full)[0]
    return min(first, seconds(job, full, repeats=2)[0]) if first < 3 else first


def over_writing():
    """The same cells and file options, written by rasterio alone, one file on each core."""
    with tempfile.TemporaryDirectory() as folder:

        def whole():
            return model(2000).to_geotiff(f"{folder}/map", square(2048, CRS), overwrite=True)

        def write(job):
            path, profile, values = job
            with (
                rasterio.Env(ZLEVEL_OVERVIEW=1),
                rasterio.open(path, "w", predictor=3, zlevel=1, **profile) as file,
            ):
                file.write(values)
                file.build_overviews([2, 4], rasterio.enums.Resampling.average)

        jobs = []
        for name, path in whole().items():
            with rasterio.open(path) as file:
                jobs.append((f"{folder}/{name}.tif", file.profile, file.read()))
        with ThreadPoolExecutor(2) as pool:
            turns = [(seconds(whole)[0], seconds(lambda: list(pool.map(write, jobs)))[0]) for _ in range(5)]
    ours, limit = np.min(turns, axis=0)
    return f"{ours:.2f} s, {ours / limit:.1f} times the {limit:.2f} s of writing"


def main(*pythons):
    for name in (*JOBS, "files"):
        runs = [subprocess.check_output([python, __file__, "--job", name], text=True) for python in pythons]
        found = [json.loads(run) for run in runs]
        ratio = f"; {found[1] / found[0]:.1f} times as fast" if len(found) > 1 and name in JOBS else ""
        print(f"{name}: {' against '.join(map(str, found))}{ratio}", flush=True)


if __name__ == "__main__":
    if sys.argv[1:2] == ["--job"]:
        print(json.dumps(round(timed(sys.argv[2]), 2) if sys.argv[2] in JOBS else over_writing()))
    else:
        main(sys.executable, *sys.argv[1:2])
