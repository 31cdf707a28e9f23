"""A made-up network of rain gauges, with a radar over it."""

import numpy as np
import pandas as pd
import rasterio
import rioxarray  # noqa: F401
import xarray as xr
from support import UTM, write_raster

AXIS = np.arange(25, 1000, 50.0)


def radar(days=4):
    """A shower a day, on 20 by 20 cells."""
    x, y = np.meshgrid(AXIS, AXIS[::-1])
    showers = np.random.default_rng(5).uniform(200, 800, (days, 2))
    rain = [20 * np.exp(-((x - a) ** 2 + (y - b) ** 2) / 1e5) for a, b in showers]
    coords = {"time": pd.date_range("2020-01-01", periods=days), "y": AXIS[::-1], "x": AXIS}
    return xr.DataArray(rain, coords, name="radar").rio.write_crs(UTM)


def gauges(rain, count=25):
    """A row for each gauge and date, shuffled, and with a tenth missing. The gauges are on cell centres."""
    random = np.random.default_rng(2)
    rows, columns = np.divmod(random.choice(400, count, replace=False), 20)
    seen = rain.to_numpy()[:, rows, columns].ravel()
    days = rain.sizes["time"]
    table = pd.DataFrame(
        {
            "gauge": np.tile(np.arange(count), days),
            "date": np.repeat(rain.time.dt.strftime("%Y-%m-%d").to_numpy(), count),
            "x": np.tile(AXIS[columns], days),
            "y": np.tile(AXIS[::-1][rows], days),
            "rain": 1.4 * seen + random.uniform(0, 1, len(seen)),
        }
    )
    return table.sample(frac=0.9, random_state=1).reset_index(drop=True)


def dated_geotiff(path, rain, form="%Y-%m-%d"):
    with rasterio.open(write_raster(path, rain.to_numpy()), "r+") as file:
        file.descriptions = rain.time.dt.strftime(form).to_numpy().tolist()
    return path
