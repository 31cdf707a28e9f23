"""Sample data and small builders that the tests share."""

import warnings
from contextlib import contextmanager
from pathlib import Path

import geopandas
import numpy as np
import rasterio
from affine import Affine
from click.testing import CliRunner
from oracle import draw

import geokrige as gk
from geokrige.cli import main

ROOT = Path(__file__).parents[1]
DATA = ROOT / "data"
MEUSE, BANDS, FLOODPLAIN = (
    DATA / "meuse" / name for name in ("samples.shp", "covariates.tif", "floodplain.gpkg")
)
STATIONS, ELEVATION = DATA / "colorado/stations.gpkg", DATA / "colorado/elevation.tif"
OZONE = DATA / "ozone/daily.csv"
SPHERICAL = "nugget(0.05) + spherical(psill=0.59, range=900)"
EXPONENTIAL = "nugget(0.1) + exponential(psill=1, scale=150)"
UTM = "EPSG:32631"
SOLVERS = [gk.Global(), gk.Patches(), gk.Nearest(24)]


def field(n=60, seed=0, variogram=EXPONENTIAL, clustered=False):
    """Samples of a known field in a square of side 1000."""
    random = np.random.default_rng(seed)
    xy = random.uniform(0, 1000, (n, 2))
    if clustered:
        xy = xy[random.integers(0, 8, n)] + random.normal(0, 60, (n, 2))
    return xy, draw(gk.Variogram.parse(variogram), xy, random)


def places(layout, n):
    """In a square of side 1000: even, in clusters, on lines, on a grid, or in a volume 100 deep."""
    random = np.random.default_rng(n)
    xy = random.uniform(0, 1000, (n, 2))
    if layout == "clusters":
        which = random.integers(0, 12, n)
        xy[n // 20 :] = (xy[which] + random.normal(size=(n, 2)) * 2 * 1.35 ** which[:, None])[n // 20 :]
    elif layout == "lines":
        xy[:, 1] = xy[:, 1] // 125 * 125 + 60 + 4 * np.sin(xy[:, 0] / 30)
    elif layout == "grid":
        xy = np.column_stack(np.divmod(np.arange(n), int(n**0.5))) * 1000 / n**0.5
    return np.column_stack([xy, random.uniform(0, 100, n)]) if layout == "volume" else xy


def layer(xy, crs=UTM, **columns):
    return geopandas.GeoDataFrame(columns, geometry=geopandas.points_from_xy(*np.transpose(xy)), crs=crs)


def centres(dataset):
    return np.column_stack([axis.ravel() for axis in np.meshgrid(dataset.x, dataset.y)])


def write_raster(path, values, transform=None, crs=UTM, **profile):
    values = np.asarray(values).reshape(-1, *np.shape(values)[-2:])
    count, height, width = values.shape
    transform = transform or Affine(1000 / width, 0, 0, 0, -1000 / height, 1000)
    with rasterio.open(
        path, "w", "GTiff", width, height, count, crs, transform, values.dtype, **profile
    ) as file:
        file.write(values)
    return path


def read(path):
    with rasterio.open(path) as file:
        return file.read().squeeze()


def cli(*arguments, status=0):
    result = CliRunner().invoke(main, [str(argument) for argument in arguments], catch_exceptions=False)
    assert result.exit_code == status, result.output
    return result


@contextmanager
def no_notices():
    with warnings.catch_warnings():
        warnings.simplefilter("error", gk.GeokrigeWarning)
        yield


def close(actual, expected, tolerance=1e-9, equal_nan=False, may_be_empty=False):
    """NaN on both sides is a failure, and so is an empty array, unless an option says that it is meant."""
    actual, expected = np.asarray(actual, float), np.asarray(expected, float)
    assert actual.size or (may_be_empty and actual.shape == expected.shape), "there is nothing to compare"
    assert not (actual.size and np.isnan(actual).all()), "every value is NaN"
    np.testing.assert_allclose(actual, expected, rtol=0, atol=tolerance, equal_nan=equal_nan)


def departure(local, whole):
    """The RMS difference in kriging standard deviations."""
    return np.mean((local.prediction - whole.prediction) ** 2 / whole.variance) ** 0.5
