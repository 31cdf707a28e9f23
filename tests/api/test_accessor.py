"""xarray in and out, and many layers in one call."""

import subprocess
import sys

import dask
import numpy as np
import pandas as pd
import pytest
import rasterio
import rioxarray
import xarray as xr
from odc.geo.geobox import GeoBox
from odc.geo.xr import xr_zeros
from support import (
    BANDS,
    ELEVATION,
    EXPONENTIAL,
    MEUSE,
    OZONE,
    SPHERICAL,
    STATIONS,
    close,
    field,
    layer,
    read,
)

import geokrige as gk

VARIOGRAM = "nugget(0.3) + exponential(psill=1.5, scale=150000)"
DAILY = "nugget(30) + exponential(psill=150, scale=200000)"


@pytest.fixture(scope="module")
def dem():
    return rioxarray.open_rasterio(ELEVATION, masked=True).squeeze().load()


@pytest.fixture(scope="module")
def expected():
    return gk.krige(STATIONS, "tmax", covariates=ELEVATION, variogram=VARIOGRAM)


@pytest.fixture(scope="module")
def ozone():
    table = pd.read_csv(OZONE)
    coords = {
        "time": pd.to_datetime(table.columns[3:]),
        "lon": ("site", table.lon),
        "lat": ("site", table.lat),
    }
    return xr.DataArray(table.iloc[:, 3:].to_numpy(), coords, ("site", "time"), "ozone", {"units": "ppb"})


@pytest.mark.parametrize("imports", ["geokrige, xarray", "xarray, geokrige"])
def test_the_accessor_exists_in_either_import_order(imports):
    check = (
        f"import {imports}; assert callable(xarray.DataArray(1).krige) and callable(xarray.Dataset().krige)"
    )
    assert subprocess.run([sys.executable, "-W", "error", "-c", check]).returncode == 0


def cf(dem):
    return (
        dem.drop_vars(["spatial_ref", "band"])
        .rename(x="lon", y="lat")
        .drop_attrs()
        .drop_encoding()
        .sortby("lat")
    )


@pytest.mark.parametrize(
    "change",
    [
        lambda a: a,
        lambda a: a.sortby("y"),
        lambda a: a.T,
        lambda a: a[:, ::-1],
        cf,
        lambda a: a.expand_dims("band"),
        lambda a: a.chunk(60),
    ],
)
def test_results_line_up_with_the_caller_s_object(change, dem, expected):
    grid = change(dem)
    found = grid.krige(STATIONS, "tmax", covariates=True, variogram=VARIOGRAM)
    assert found.prediction.dims == grid.squeeze().dims and (found.prediction - grid).size == grid.size
    assert bool(found.prediction.chunks) == bool(grid.chunks)
    assert (found.prediction - grid).rio.crs == "EPSG:4326"
    close(found.prediction, change(dem.copy(data=expected.prediction.values)).squeeze(), 1e-6)


def test_a_strided_grid_is_right_by_coordinate(dem):
    found = dem[3::7, 100:9:-5].krige(STATIONS, "tmax", variogram=VARIOGRAM)
    cell = found.isel(x=4, y=6)
    close(
        cell.prediction,
        gk.fit(STATIONS, "tmax", variogram=VARIOGRAM)
        .predict(layer([(cell.x.item(), cell.y.item())], 4326))
        .prediction,
    )
    with pytest.raises(gk.InputError, match="evenly spaced"):
        dem[[0, 1, 5]].krige(STATIONS, "tmax")


def test_odc_geo_objects():
    box = GeoBox.from_bbox((178_500, 329_600, 181_500, 333_700), "EPSG:28992", resolution=100)
    found = xr_zeros(box).krige(MEUSE, "log_zinc", variogram=SPHERICAL)
    assert found.odc.geobox == box == gk.krige(MEUSE, "log_zinc", variogram=SPHERICAL, grid=box).odc.geobox


def test_a_dataset_s_variables_as_covariates():
    bands = (
        rioxarray.open_rasterio(BANDS, masked=True)
        .assign_coords(band=["sqrt_dist", "ffreq", "soil"])
        .to_dataset("band")
    )
    for covariates, same in ((["sqrt_dist"], gk.Band(BANDS, 1)), (True, BANDS)):
        found = bands.krige(MEUSE, "log_zinc", covariates=covariates, variogram=SPHERICAL)
        close(
            found.prediction,
            gk.krige(MEUSE, "log_zinc", covariates=same, variogram=SPHERICAL).prediction,
            equal_nan=True,
        )
    with pytest.raises(gk.InputError, match="Did you mean 'soil'"):
        bands.krige(MEUSE, "log_zinc", covariates=["soyl"])


def test_a_dask_grid_is_not_computed(dem):
    def refuse(*_, **__):
        raise AssertionError("computed")

    with dask.config.set(scheduler=refuse):
        found = dem.chunk({"y": 50, "x": 90}).sortby("y").krige(STATIONS, "tmax", variogram=VARIOGRAM)
    assert found.variance.chunks == dem.chunk({"y": 50, "x": 90}).sortby("y").chunks


@pytest.mark.parametrize("change", [lambda a: a, cf])
def test_results_travel_with_their_crs_and_units(change, dem, ozone, tmp_path):
    grid = change(dem.assign_coords(x=dem.x + 17))
    found = ozone.isel(time=0).krige(grid=grid, variogram=DAILY)
    assert (found.prediction.units, found.variance.units) == ("ppb", "ppb^2")
    found.prediction.rio.to_raster(tmp_path / "a.tif")
    with rasterio.open(tmp_path / "a.tif") as file:
        assert file.crs == "EPSG:4326" and file.tags()["units"] == "ppb"
        close(
            next(file.sample([(-88.02, 40.02)])),
            found.prediction.sel(dict(zip(found.prediction.dims, (40.02, -88.02))), method="nearest"),
        )
    found.to_netcdf(tmp_path / "a.nc")
    with xr.open_dataset(tmp_path / "a.nc") as again:
        assert again.prediction.rio.crs == "EPSG:4326"
    assert "[ppb]" in found.prediction.plot().colorbar.ax.get_ylabel().replace("\n", "")


@pytest.mark.parametrize("options", [{}, {"transform": "log", "quantiles": [0.9]}, {"chunks": 20}])
def test_gaps_are_filled_and_the_rest_stays(options, dem):
    whole = dem[40:80, 120:170].sortby("y").T
    cloudy = whole.where((abs(whole.x + 103.6) > 0.2) | (abs(whole.y - 39) > 0.2))
    found, gap = cloudy.krige(**options), cloudy.isnull()
    assert (
        found.prediction.where(~gap).astype("float32").equals(cloudy)
        and found.variance.where(~gap).max() == 0
    )
    assert abs(found.prediction - whole).max() < 0.6 * np.ptp(
        whole.where(gap).dropna("x", how="all").dropna("y", how="all").values
    )
    assert (found.variance > 0).equals(gap)


def test_gaps_in_an_array_without_coordinates():
    truth = xr.DataArray(np.add.outer(np.arange(12.0), 2 * np.arange(9.0)), dims=("y", "x"))
    close(truth.where(truth % 5 > 0).krige(trend="linear").prediction - truth, 0)


def test_gaps_through_time_with_a_covariate_and_a_fill_value(dem):
    hills = dem[:20, :25].astype(float)
    truth = xr.concat([2 * hills, -hills, hills], pd.Index([2001, 2002, 2003], name="year"))
    cloudy = truth.where(
        np.random.default_rng(0).random(truth.shape) > np.reshape([0.3, 0.5, 1], (3, 1, 1)), -9999
    ).assign_attrs(_FillValue=-9999)
    with pytest.warns(gk.GeokrigeWarning, match="'2003' is left empty"):
        found = xr.Dataset({"t": cloudy.transpose("y", "year", "x"), "dem": hills}).krige(covariates=["dem"])
    assert found.prediction.dims == ("y", "year", "x")
    close((found.prediction - truth).sel(year=[2001, 2002]), 0, 1e-6)
    assert found.prediction.sel(year=2003).isnull().all()
    with pytest.raises(gk.InputError, match="Gap filling.*bounds"):
        cloudy.krige(bounds=hills.rio.bounds())


def test_all_ozone_days_equal_separate_calls(ozone):
    grid, points = gk.Grid.from_bounds((-93, 37, -83, 44.5), 0.25, 4326), gk.read_points(OZONE)
    days = list(points.columns[3:-1])
    together = ozone.krige(grid=grid, variogram="nugget + exponential")
    assert (
        together.prediction.dims == ("time", "y", "x")
        and together.time.equals(ozone.time.assign_coords(spatial_ref=0))
        and len(days) == 89
    )
    assert gk.krige(points, days, grid=grid, variogram="nugget + exponential").equals(together)
    for day in days:
        close(
            together.sel(time=day).to_array(),
            gk.krige(points, day, grid=grid, variogram="nugget + exponential").to_array(),
        )


def test_constant_and_empty_layers_do_not_stop_the_rest(tmp_path):
    xy, z = field()
    points = layer(xy, a=z, dry=0.0, empty=np.nan, few=np.where(np.arange(60) < 3, z, np.nan))
    with pytest.warns(gk.GeokrigeWarning) as caught:
        found = gk.krige(points, ["a", "dry", "empty", "few"], resolution=100, out=tmp_path / "m")
    assert all(any(f"Layer {name!r}" in str(w.message) for w in caught) for name in ("dry", "empty", "few"))
    close(found.prediction[0], gk.krige(points, "a", resolution=100).prediction, 1e-6)
    assert (found.prediction[1] == 0).all() and found.prediction[2:].isnull().all()
    with rasterio.open(tmp_path / "m_variance.tif") as file:
        assert file.descriptions == ("a", "dry", "empty", "few") and file.tags(2)["variogram"] == "nugget(0)"
    close(read(tmp_path / "m_prediction.tif"), found.prediction, 0, equal_nan=True)


@pytest.mark.parametrize("neighborhood", ["global", "patches", gk.Nearest(12)])
def test_pooled_layers_share_a_variogram_and_a_solver(neighborhood):
    from oracle import draw

    xy, random = field(80)[0], np.random.default_rng(0)
    table = pd.DataFrame({f"v{k}": draw(gk.Variogram.parse(EXPONENTIAL), xy, random) + k for k in range(20)})
    table.loc[:4, "v3"] = np.nan
    stack = gk.fit(xy, table, variogram="nugget + exponential", pooled=True, neighborhood=neighborhood)
    assert len({stack[name].variogram for name in stack}) == 1 and len(stack._fitted.groups) == 2
    assert stack["v0"].variogram.structures[1].scale == pytest.approx(150, rel=0.25)
    together, grid = stack.predict(xy + 5), gk.Grid.from_bounds((0, 0, 1000, 1000), 5)
    for name in ("v3", "v7"):
        close(together[f"{name}_prediction"], stack[name].predict(xy + 5).prediction)
        close(stack.to_xarray(grid).sel(layer=name).to_array(), stack[name].to_xarray(grid).to_array(), 1e-7)


def test_stations_with_the_nullable_types_of_pandas():
    counts = pd.array([1, None, 5], "Int64")
    table = pd.DataFrame({"x": [0.0, 10, 20], "y": [0.0, 20, 10], "v": counts, "other": counts})
    found = xr.Dataset.from_dataframe(table).krige(value="v", variogram="nugget(1)", resolution=7)
    close(found.prediction, 3)


def test_a_dataset_of_stations(ozone):
    stations = xr.Dataset(
        {"ozone": ozone[:, :2], "doubled": 2 * ozone[:, :2], "noise": ("site", np.full(153, 4.0))}
    )
    found = stations.krige(
        value=["ozone", "doubled"], resolution=50_000, variogram=DAILY, error_variance="noise"
    )
    assert found.prediction.dims == ("layer", "time", "y", "x")
    close(
        found.prediction[1],
        2 * ozone[:, :2].krige(resolution=50_000, variogram=DAILY, error_variance=4).prediction,
    )
    close(
        found.prediction[0, 0].krige(stations, "ozone", variogram=DAILY, error_variance=4).prediction,
        found.prediction[0],
    )
    with pytest.raises(gk.InputError, match="value="):
        stations.krige(resolution=50_000)
    with pytest.raises(gk.InputError, match="Did you mean 'resolution'"):
        ozone.krige(resolutoin=3)
