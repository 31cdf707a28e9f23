"""Co-kriging and space-time kriging beside plain kriging. Name some of: small, sensor, year, gstat."""

import os
import sys
import tempfile

import geopandas
import numpy as np
import pandas as pd
from common import CRS, EXPONENTIAL, SIDE, field, process, run_r, seconds, square, window
from scipy.spatial.distance import cdist

import geokrige as gk

BOUNDS = ("--bounds", 0, 0, SIDE, SIDE)
GIVEN = gk.Coregionalization(
    [("nugget", [[0.1, 0], [0, 0.1]]), ("exponential(scale=10000)", [[1, 0.8], [0.8, 1]])]
)
SUM_METRIC = gk.SpaceTime(
    "nugget(0.2) + exponential(psill=1, scale=20000)",
    "nugget(0.2) + exponential(psill=1, scale=4)",
    "nugget(0.1) + exponential(psill=1, scale=15000)",
    10_000,
)


def variables(primaries, secondaries):
    random = np.random.default_rng(0)
    xy = random.uniform(0, SIDE, (primaries + secondaries, 2))
    shared, own = (field(xy, "exponential(psill=1, scale=10000)", seed) for seed in (1, 2))
    values = np.where(np.arange(len(xy)) < primaries, 0.8 * shared + 0.6 * own, shared) + random.normal(
        0, 0.1**0.5, len(xy)
    )
    table = pd.DataFrame({"x": xy[:, 0], "y": xy[:, 1], "v": values})
    return table[:primaries], table[primaries:]


def network(stations, days):
    """A tenth of the readings are missing."""
    random = np.random.default_rng(0)
    xy = random.uniform(0, SIDE, (stations, 2))
    apart = cdist(xy, xy)
    lasting = np.linalg.cholesky(np.exp(-apart / 20_000) + 0.2 * np.eye(stations)) @ random.normal(
        size=stations
    )
    shocks = np.linalg.cholesky(np.exp(-apart / 15_000) + 1e-9 * np.eye(stations)) @ random.normal(
        size=(stations, days)
    )
    weather = random.normal(size=days)
    for day in range(1, days):
        shocks[:, day], weather[day] = (
            0.5 * shocks[:, day - 1] + 0.87 * shocks[:, day],
            0.8 * weather[day - 1] + 0.6 * weather[day],
        )
    values = lasting[:, None] + shocks + weather + random.normal(0, 0.3, shocks.shape)
    dates = np.tile(pd.date_range("2020-01-01", periods=days), stations)
    table = pd.DataFrame(
        {"x": xy[:, 0].repeat(days), "y": xy[:, 1].repeat(days), "date": dates, "v": values.ravel()}
    )
    return table[random.random(len(table)) > 0.1]


def stored(table, name):
    geopandas.GeoDataFrame(table, geometry=geopandas.points_from_xy(table.x, table.y), crs=CRS).to_parquet(
        f"{name}.parquet"
    )
    return f"{name}.parquet"


def show(name, joint, plain):
    print(
        f"{name}: {joint[0]:.1f} s and {joint[1]:.0f} MB, {joint[0] / plain[0]:.2f} times {plain[0]:.1f} s",
        flush=True,
    )


def small():
    primary, other = variables(500, 1500)
    options, both = {"grid": square(2048, CRS), "crs": CRS, "repeats": 3}, pd.concat([primary, other])
    joint = seconds(gk.krige, primary, "v", secondary=gk.Secondary(other, "v"), variogram=GIVEN, **options)[0]
    plain = seconds(gk.krige, both, "v", variogram=EXPONENTIAL, **options)[0]
    print(
        f"500 and 1,500 samples to 2048² cells: {joint:.2f} s, {joint / plain:.2f} times {plain:.2f} s",
        flush=True,
    )


def sensor():
    primary, other = variables(500, 100_000)
    for cells in (300, 1000):
        options = {"grid": square(cells, CRS), "crs": CRS, "repeats": 2}
        joint = seconds(gk.krige, primary, "v", secondary=gk.Secondary(other, "v"), **options)[0]
        plain = seconds(gk.krige, other, "v", **options)[0]
        print(
            f"500 and 100,000 samples to {cells}² cells: {joint:.1f} s, {joint / plain:.2f} times "
            f"{plain:.1f} s",
            flush=True,
        )
    flags = (
        "--value",
        "v",
        *BOUNDS,
        "--resolution",
        100,
        "-o",
        "sensor",
        "--secondary",
        f"{stored(other, 'other')}:v",
    )
    print(f"as a command: {process('krige', stored(primary, 'primary'), *flags)[1]:.0f} MB", flush=True)


def year():
    flags, times = (
        ("--value", "v", "--time", "date", *BOUNDS, "--resolution", SIDE / 200, "-o", "year", "--overwrite"),
        {},
    )
    for days in (36, 365):
        path = stored(network(500, days), "network")
        times[days] = process("krige", path, *flags, "--space-time")
        show(f"500 stations by {days} days", times[days], process("krige", path, *flags))
    print(f"ten times the days: × {times[365][0] / times[36][0]:.1f}")


def gstat():
    """Given models, at 60² cells."""
    (primary, other), targets = variables(500, 1500), pd.DataFrame(window(60, 60), columns=["x", "y"])
    ours, found = seconds(
        lambda: gk.fit(primary, "v", secondary=gk.Secondary(other, "v"), variogram=GIVEN).predict(targets),
        repeats=2,
    )
    script = """
        g <- gstat(NULL, "a", v ~ 1, primary, locations = ~x + y, model = vgm(1, "Exp", 10000, 0.1))
        g <- gstat(g, "b", v ~ 1, other, locations = ~x + y, model = vgm(1, "Exp", 10000, 0.1))
        g <- gstat(g, c("a", "b"), model = vgm(0.8, "Exp", 10000, 0))
        took <- system.time(found <- predict(g, targets))[[3]]
        result <- data.frame(prediction = found$a.pred, took)
    """
    theirs = run_r(script, primary=primary, other=other, targets=targets)
    print(
        f"co-kriging: {ours:.2f} s, gstat {theirs.took[0]:.1f} s; "
        f"{abs(found.prediction - theirs.prediction).max():.0e} apart"
    )
    table, targets = network(100, 30), targets.assign(date="2020-01-15")
    ours, found = seconds(
        lambda: gk.fit(table, "v", time="date", variogram=SUM_METRIC).predict(targets), repeats=2
    )
    script = """
        library(sp); library(spacetime)
        at <- function(t) STIDF(SpatialPoints(t[c("x", "y")]), as.POSIXct(t$date, tz = "UTC"), t)
        model <- vgmST("sumMetric", space = vgm(1, "Exp", 20000, 0.2), time = vgm(1, "Exp", 4, 0.2),
                       joint = vgm(1, "Exp", 15000, 0.1), stAni = 10000, temporalUnit = "days")
        took <- system.time(found <- krigeST(v ~ 1, at(table), at(targets), model, computeVar = TRUE))[[3]]
        result <- data.frame(prediction = found$var1.pred, took)
    """
    theirs = run_r(script, table=table, targets=targets)
    print(
        f"space and time: {ours:.2f} s, gstat {theirs.took[0]:.1f} s; "
        f"{abs(found.prediction - theirs.prediction).max():.0e} apart"
    )


if __name__ == "__main__":
    jobs = {job.__name__: job for job in (small, sensor, year, gstat)}
    with tempfile.TemporaryDirectory() as folder:
        os.chdir(folder)
        for name in sys.argv[1:] or jobs:
            jobs[name]()
