"""A weather model's own grid, with two-dimensional longitude and latitude."""

import numpy as np
import pyproj
import pytest
import xarray as xr
from oracle import bordered
from support import cli, close, layer

import geokrige as gk

LAMBERT = pyproj.Proj("+proj=lcc +lat_1=30 +lat_2=60 +lat_0=45 +lon_0=9 +R=6370000")
EAST, NORTH = np.meshgrid(np.arange(-6, 6) * 2e4, np.arange(-4, 4) * 2e4)
LON, LAT = LAMBERT(EAST, NORTH, inverse=True)
DIMS = ("south_north", "west_east")
CRS = "EPSG:32632"
HEIGHT = xr.DataArray(EAST * NORTH / 1e8, {"XLONG": (DIMS, LON), "XLAT": (DIMS, LAT)}, DIMS, "height")
HEIGHT.XLONG.attrs["units"] = "degree_east"
HEIGHT.XLAT.attrs["units"] = "degree_north"
PLACES = np.random.default_rng(0).uniform(-6e4, 6e4, (2, 30))
SAMPLES = layer(
    np.transpose(LAMBERT(*PLACES, inverse=True)), 4326, v=np.sin(PLACES[0] / 3e4), w=PLACES.prod(0) / 5e7
)
GIVEN = {"variogram": "nugget(0.1) + exponential(psill=1, scale=50000)", "crs": CRS}


def expected():
    """Return the prediction and the variance of every cell, from the bordered system."""
    to_working = pyproj.Transformer.from_crs(4326, CRS, always_xy=True)
    cells = np.column_stack(to_working.transform(LON.ravel(), LAT.ravel()))
    xy = SAMPLES.to_crs(CRS).get_coordinates().to_numpy()
    kriged = bordered(gk.Variogram.parse(GIVEN["variogram"]), xy, SAMPLES.v.to_numpy(), cells)
    return np.reshape(kriged[:2], (2, 8, 12))


def test_the_result_is_on_the_grid_s_own_cells():
    for maps in (
        HEIGHT.krige(SAMPLES, "v", **GIVEN),
        gk.krige(SAMPLES, "v", grid=HEIGHT.to_dataset(), **GIVEN),
        gk.fit(SAMPLES, "v", **GIVEN).to_xarray(HEIGHT.expand_dims(Time=2)),
    ):
        assert maps.prediction.dims == DIMS and maps.XLAT.equals(HEIGHT.XLAT)
        close([maps.prediction, maps.variance], expected(), 1e-7)


def test_the_command_writes_netcdf(tmp_path):
    HEIGHT.to_netcdf(tmp_path / "wrf.nc")
    SAMPLES.to_file(tmp_path / "a.gpkg")
    command = ["krige", tmp_path / "a.gpkg", "--value=v", "--value=w", "--like", tmp_path / "wrf.nc"]
    command += ["--crs", CRS, "--variogram", GIVEN["variogram"], "-o", tmp_path / "o"]
    cli(*command)
    with xr.open_dataset(tmp_path / "o.nc") as maps:
        close([maps.prediction.sel(layer="v"), maps.variance.sel(layer="v")], expected(), 1e-5)
        close(maps.XLONG, LON)
    assert "overwrite" in cli(*command, status=2).stderr


def test_its_own_values_as_covariate_and_a_mask():
    maps = HEIGHT.krige(SAMPLES, "w", covariates=True, **GIVEN)
    close(maps.prediction, 2 * HEIGHT, 0.05)
    assert (HEIGHT.krige(SAMPLES, "v", mask=HEIGHT > 0, **GIVEN).prediction.notnull() == (HEIGHT > 0)).all()
    inside = HEIGHT.krige(SAMPLES, "v", mask="hull", **GIVEN).prediction.notnull()
    assert inside[4, 6] and not inside[0].any()


@pytest.mark.parametrize("option", [{"block": True}, {"chunks": 4}, {"bounds": (0, 0, 1, 1)}])
def test_what_needs_a_regular_grid_is_refused_by_name(option):
    with pytest.raises(gk.InputError, match=f"curvilinear.*{next(iter(option))}"):
        HEIGHT.krige(SAMPLES, "v", **option, **GIVEN)


def test_a_geotiff_is_refused_with_what_works(tmp_path):
    with pytest.raises(gk.InputError, match="to_xarray"):
        gk.fit(SAMPLES, "v", **GIVEN).to_geotiff(tmp_path / "o", HEIGHT)


def test_dimensions_that_count_cells_and_staggered_grids(tmp_path):
    counted = HEIGHT.rename(south_north="y", west_east="x").assign_coords(y=np.arange(8), x=np.arange(12))
    close(counted.krige(SAMPLES, "v", **GIVEN).prediction, expected()[0], 1e-7)
    edges = HEIGHT[:, 1:].rename(XLONG="XLONG_U", XLAT="XLAT_U", west_east="stagger").rename("u")
    xr.merge([edges, HEIGHT]).to_netcdf(tmp_path / "wrf.nc")
    SAMPLES.to_file(tmp_path / "a.gpkg")
    for like, first in (("", 0), (":u", 1)):
        flags = ["--like", f"{tmp_path / 'wrf.nc'}{like}", "--crs", CRS, "--variogram", GIVEN["variogram"]]
        cli("krige", tmp_path / "a.gpkg", "--value=v", *flags, "-o", tmp_path / f"o{first}")
        with xr.open_dataset(tmp_path / f"o{first}.nc") as maps:
            close(maps.prediction, expected()[0, :, first:], 1e-5)
