"""NetCDF files of stations, in each of CF's layouts."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from support import cli, close, read

import geokrige as gk

RANDOM = np.random.default_rng(0)
LON, LAT, VALUES = RANDOM.uniform(10, 11, 12), RANDOM.uniform(59, 60, 12), RANDOM.normal(size=(12, 3))
VALUES[2, 1] = np.nan
DATES = pd.date_range("2020-01-01", periods=3)
STATION, STEP = np.nonzero(np.isfinite(VALUES))
GIVEN = {"variogram": "exponential(psill=1, scale=20000)", "resolution": 10000}


def stored(layout, path):
    coords = {
        "lon": ("station", LON, {"units": "degrees_east"}),
        "lat": ("station", LAT, {"units": "degrees_north"}),
    }
    coords["name"] = ("station", [f"S{k}".encode() for k in range(12)])
    ragged = {"v": ("obs", VALUES[STATION, STEP]), "time": ("obs", DATES[STEP])}
    variables = {
        "orthogonal": {"v": (("time", "station"), VALUES.T), "time": DATES},
        "incomplete": {
            "v": (("station", "obs"), VALUES),
            "time": (("station", "obs"), np.tile(DATES, (12, 1))),
        },
        "contiguous": ragged | {"count": ("station", np.bincount(STATION), {"sample_dimension": "obs"})},
        "indexed": ragged | {"index": ("obs", STATION, {"instance_dimension": "station"})},
    }[layout]
    data = xr.Dataset(variables, coords, {"featureType": "timeSeries"})
    data.v.attrs["units"] = "mm"
    data.to_netcdf(path, encoding={"v": {"_FillValue": -999.0}})
    return path


@pytest.mark.parametrize("layout", ["orthogonal", "incomplete", "contiguous", "indexed"])
def test_each_layout_gives_a_layer_for_each_date(layout, tmp_path):
    path = stored(layout, tmp_path / "a.nc")
    table = pd.DataFrame(
        {"lon": LON[STATION], "lat": LAT[STATION], "v": VALUES[STATION, STEP], "t": DATES[STEP]}
    )
    expected, found = gk.krige(table, "v", time="t", **GIVEN), gk.krige(path, "v", **GIVEN)
    close(found.prediction, expected.prediction)
    assert found.time.equals(expected.time) and found.prediction.units == "mm"
    rows = gk.read_points(path).dropna(subset="v")
    assert len(rows) == 35 and set(rows[rows.name == "S2"].v) == set(VALUES[2, ::2])
    cli(
        "krige",
        path,
        "--value=v",
        "--variogram",
        GIVEN["variogram"],
        "--resolution=10000",
        "-o",
        tmp_path / "o",
    )
    close(read(tmp_path / "o_prediction.tif"), expected.prediction, 1e-5)
