"""What a user's type checker makes of the public calls. It must refuse each marked line, and no other."""

import inspect
import subprocess
import sys

import pytest
from support import ROOT

import geokrige as gk
from geokrige.api import keywords, options

PROGRAM = """
from pathlib import Path
from typing import assert_type

import numpy as np
import pyproj
import xarray as xr

import geokrige as gk

xy, z, dem = np.zeros((9, 2)), np.zeros(9), xr.DataArray()
model = gk.fit("a.gpkg", "v", covariates={"h": gk.Band(Path("h.tif"), 2), "d": dem}, crs=pyproj.CRS(4326))
assert_type(model, gk.Model)
assert_type(gk.fit("a.csv", ["a", "b"], pooled=True), gk.ModelStack)
stack: gk.ModelStack = gk.fit("a.csv", "v", time="date")
assert_type(gk.fit("a.csv", "v", secondary=["w", gk.Secondary("b.csv", "u")]), gk.Model)
assert_type(gk.fit(xy, z, mean=lambda x, y: x + y, error_variance=z, crs=32631), gk.Model)
assert_type(gk.fit([(0, 0), (1, 1)], [1, 2.5], prior=([1], [[2.0]]), neighborhood=gk.Nearest(8)), gk.Model)
assert_type(gk.krige(xy, z, grid=dem, quantiles=[0.1], chunks={"x": 9}, out=Path("a"), cog=True), xr.Dataset)
assert_type(model.to_geotiff("a", gk.Grid.like(dem), dtype=np.float64), dict[str, Path])
assert_type(model.simulate(count=2, resolution=(1, 2), bounds=(0, 0, 9, 9)), xr.DataArray)
assert_type(model.empirical_variogram(bins=[0, 1], directions=30).fit(), gk.Variogram)
assert_type(gk.Nugget(1) + gk.Matern(nu=1.5, range=9, ratio="auto") + gk.Power(1, 1.5), gk.Variogram)
assert_type(gk.Variogram.from_gstat(1, "Exp", 9, anis=(30, 0.5)).sill, float)
model.cross_validate(5, seed=1).plot().set_title("a")

gk.fit("a.csv", "v", varigram="auto")  # wrong
gk.fit("a.csv", "v", trend="cubic")  # wrong
gk.fit("a.csv", "v", covariates=3)  # wrong
gk.fit("a.csv", "v", crs=1.5)  # wrong
gk.fit("a.csv", "v", neighborhood=32)  # wrong
gk.fit(3, "v")  # wrong
gk.fit("a.csv", 3)  # wrong
gk.krige("a.csv", "v", resolutoin=10)  # wrong
gk.krige("a.csv", "v", resolution="10")  # wrong
gk.krige("a.csv", "v", mask=3)  # wrong
gk.krige("a.csv", "v", client="tcp://host")  # wrong
gk.empirical_variogram("a.csv", "v", estimator="robust")  # wrong
gk.read_points("a.csv", decimal=";")  # wrong
gk.load("a.json", covariates="h.tif")  # wrong
model.predict(xy, quantiles="0.5")  # wrong
model.to_xarray(grid=100)  # wrong
model.to_xarray(bounds=100)  # wrong
model.simulate(quantiles=[0.5])  # wrong
model.empirical_variogram(max_lags=3)  # wrong
model.plot(chunks=3)  # wrong
model.report("a.html", resolution="fine")  # wrong
gk.Band("h.tif", resampling="cubic")  # wrong
gk.Grid.from_bounds((0, 0, 1, 1), "1")  # wrong
gk.Spherical(rnage=900)  # wrong
gk.Spherical(nu=1)  # wrong
gk.Nugget("small")  # wrong
gk.Variogram.from_gstat(1, "Mat", 9, kapa=1)  # wrong
gk.Variogram.from_gstools("Matern", lenscale=1)  # wrong
gk.kriege("a.csv", "v")  # wrong
"""


def test_mypy_refuses_wrong_keywords_and_kinds_of_value(tmp_path):
    (tmp_path / "program.py").write_text(PROGRAM)
    flags = ["--cache-dir", tmp_path / "cache", "--follow-imports=silent"]
    job = subprocess.run(
        [sys.executable, "-m", "mypy", *flags, tmp_path / "program.py"],
        cwd=ROOT,
        capture_output=True,
        text=True,
    )
    errors = [line.split("program.py:")[1] for line in job.stdout.splitlines() if ": error:" in line]
    marked = {number for number, line in enumerate(PROGRAM.splitlines(), 1) if line.endswith("# wrong")}
    assert {int(error.split(":")[0]) for error in errors} == marked, job.stdout + job.stderr


def defaults(call):
    parameters = inspect.signature(call).parameters.values()
    return {p.name: p.default for p in parameters if p.default is not p.empty}


def test_krige_s_keywords_are_those_of_the_calls_that_it_joins():
    joined = {**defaults(gk.fit), **defaults(gk.Model.to_xarray), **defaults(gk.Model.to_geotiff)}
    del joined["value"]
    assert set(keywords.KrigeKeywords.__annotations__) == set(joined)
    assert set(keywords.AccessorKeywords.__annotations__) == {*joined, "out"}
    assert set(keywords.FitKeywords.__annotations__) == set(defaults(gk.fit)) - {"value"}


@pytest.mark.parametrize(
    ("builder", "call"),
    [
        (options.fit_options, gk.fit),
        (options.map_options, gk.Model.to_xarray),
        (options.binning_options, gk.empirical_variogram),
    ],
)
def test_keywords_that_are_left_out_have_the_documented_defaults(builder, call):
    assert defaults(builder).items() <= defaults(call).items()
