"""What the tests of rasters share."""

import warnings
from contextlib import contextmanager

import numpy as np
from pyproj import CRS
from support import UTM

import geokrige as gk
from geokrige.gis.covariate_lists import as_covariates

ENGINES = ["scipy", "netcdf4"]


def at(given, places, crs=UTM):
    """The values of one band at some places."""
    (covariate,) = as_covariates(given)
    return covariate.at(*np.array(places, float).T, crs and CRS.from_user_input(crs))


def cells(given):
    (covariate,) = as_covariates(given)
    return covariate.raster.read(*(slice(0, size) for size in covariate.raster.grid.shape))


def names(given):
    return [covariate.name for covariate in as_covariates(given)]


@contextmanager
def notices():
    """A list that holds the block's notices once it has ended."""
    messages = []
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        yield messages
    messages += [str(item.message) for item in caught if item.category is gk.GeokrigeWarning]
