"""A coarse raster's cells as samples."""

import numpy as np
import pandas as pd
import pytest
import rioxarray  # noqa: F401  It gives arrays their rio accessor.
import xarray as xr
from scipy.ndimage import gaussian_filter
from support import UTM, cli, close, read, write_raster

import geokrige as gk

AXIS = np.arange(80) * 12.5 + 6.25


def surface(seed, width):
    """Return a random surface of unit variance that is smooth over `width` fine cells."""
    values = gaussian_filter(np.random.default_rng(seed).normal(size=(80, 80)), width)
    return xr.DataArray(values / values.std(), {"y": AXIS[::-1], "x": AXIS}).rio.write_crs(UTM)


def coarsened(fine):
    """Return the means of 5 × 5 fine cells."""
    return fine.coarsen(x=5, y=5).mean()


DEM = (300 * surface(0, 1) + 1000).rename("dem")


def test_the_covariate_is_averaged_over_each_coarse_cell():
    truth = 25 - 0.0065 * DEM
    with pytest.warns(gk.GeokrigeWarning, match="detail finer than a cell"):
        maps = coarsened(truth).krige(grid=DEM, covariates=DEM)
    close(maps.prediction, truth, 1e-8)


@pytest.mark.parametrize(("cells", "share"), [(1.5, 0.05), (0.3, 0.5)])
def test_how_closely_the_map_averages_back(cells, share):
    rest = surface(1, 5 * cells)
    coarse = coarsened(25 - 0.0065 * DEM + rest)
    maps = coarse.krige(grid=DEM, covariates=DEM)
    missed = coarsened(maps.prediction) - coarse
    assert float((missed**2).mean()) ** 0.5 < share * float(coarsened(rest).std())
    assert abs(float(missed.mean())) < 0.01 and (maps.variance > 0).all()


def test_files_arrays_and_the_command_agree(tmp_path):
    coarse = coarsened(surface(1, 8) - 0.0065 * DEM)
    given = "exponential(psill=1, scale=200)"
    low = write_raster(tmp_path / "t.tif", coarse)
    high = write_raster(tmp_path / "dem.tif", DEM)
    expected = coarse.krige(grid=DEM, covariates=DEM, variogram=given).prediction
    close(gk.krige(low, covariates=high, variogram=given).prediction, expected)
    close(gk.krige(coarse, "t", covariates=high, variogram=given).prediction, expected)
    close(DEM.krige(coarse, covariates=True, variogram=given).prediction, expected)
    saved = gk.fit(low, covariates=high, variogram=given).save(tmp_path / "m.json")
    close(gk.load(saved).to_xarray().prediction, expected)
    cli("krige", low, "--covariate", high, "--variogram", given, "-o", tmp_path / "o")
    close(read(tmp_path / "o_prediction.tif"), expected, 1e-5)
    assert "geokrige fill" in cli("krige", low, "-o", tmp_path / "p", status=2).stderr


def test_each_step_of_a_dated_raster_is_a_layer():
    rates = xr.DataArray([-0.004, -0.007], {"time": pd.to_datetime(["2020-01-01", "2020-07-01"])})
    maps = coarsened(rates * DEM).rio.write_crs(UTM).krige(grid=DEM, covariates=DEM)
    assert maps.time.equals(rates.time.assign_coords(spatial_ref=maps.spatial_ref).time)
    close(maps.prediction, rates * DEM, 1e-8)


def test_classes_count_by_their_shares(tmp_path):
    classes = (DEM // 400).rename("land")
    truth = 10 + classes**2
    model = gk.fit(coarsened(truth), covariates=gk.Band(classes, categorical=True))
    for fitted in (model, gk.load(model.save(tmp_path / "m.json"))):
        close(fitted.to_xarray(DEM).prediction, truth, 1e-8)
