"""Where files and arrays lie. Each holds a plane, so a value says where it was read."""

import itertools
import sys

import numpy as np
import pytest
import rasterio
import rasterio.shutil
import rioxarray
import xarray as xr
from affine import Affine
from pyproj import CRS, Transformer
from raster_support import ENGINES, at, cells, names, notices
from rasterio.control import GroundControlPoint
from rasterio.vrt import WarpedVRT
from support import UTM, cli, close, layer, no_notices, write_raster

import geokrige as gk
from geokrige.gis.covariate_lists import as_layers
from geokrige.gis.rasters import netcdf_dimensions

WIDE = "exponential(psill=1, scale=30000)"
CONIC = CRS("+proj=lcc +lat_1=44 +lat_2=44 +lat_0=42 +lon_0=10 +x_0=400000 +y_0=100000 +R=6371229")
POLE = {
    "grid_mapping_name": "rotated_latitude_longitude",
    "grid_north_pole_latitude": 40.0,
    "grid_north_pole_longitude": -170.0,
}
ROTATED = CRS("+proj=ob_tran +o_proj=longlat +o_lat_p=40 +lon_0=10 +datum=WGS84")


def plane(x, y, dims=("lon", "lat"), attrs=({}, {})):
    coords = {dims[0]: (dims[0], x, attrs[0]), dims[1]: (dims[1], y, attrs[1])}
    return xr.DataArray(np.add.outer(100.0 * np.asarray(y), x), coords, (dims[1], dims[0]), "h")


def mapped(array, mapping, attribute="projection"):
    return array.assign_attrs(grid_mapping=attribute).assign_coords(projection=((), 0, mapping))


def both(array, path, engine="netcdf4"):
    array.to_netcdf(path, engine=engine)
    return path, array


def degrees(crs, *xy):
    return np.transpose(Transformer.from_crs(crs, 4326, always_xy=True).transform(*np.transpose(xy)))


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("marked", [True, False])
@pytest.mark.parametrize("rows", [4, 6])
def test_any_order_and_direction_of_dimensions(engine, marked, rows, tmp_path):
    """With six rows, x and y are the same numbers."""
    attrs = [
        {"units": f"degrees_{way}", "axis": axis} if marked else {}
        for way, axis in (("east", "X"), ("north", "Y"))
    ]
    flat = plane(np.arange(6.0), np.arange(float(rows)), attrs=attrs)
    cube = xr.concat(
        [flat, flat + 1000],
        xr.DataArray([5, 6], dims="time", name="time", attrs={"axis": "T"} if marked else {}),
    )
    arrays = [
        flat,
        flat.T,
        flat[::-1],
        flat[::-1, ::-1].T,
        *(cube.transpose(*dims) for dims in itertools.permutations(cube.dims)),
    ]
    for k, array in enumerate(arrays):
        array.to_netcdf(path := tmp_path / f"{k}.nc", engine=engine)
        stacked = array.ndim == 3
        close(at(gk.Band(path, 1 + stacked), [(4.25, 1.5), (0.5, 3)], 4326) - 1000 * stacked, [154.25, 300.5])
        assert gk.Grid.like(path).transform.e < 0


def test_a_netcdf_4_file_that_does_not_list_its_dimensions(tmp_path, monkeypatch):
    monkeypatch.setattr(netcdf_dimensions.DimensionReader, "_dimension_identifiers", lambda *_: [])
    units = {"units": "degrees_east"}, {"units": "degrees_north"}
    for k, rows in enumerate((4, 6)):
        array = plane(np.arange(6.0), 10.0 + np.arange(rows), attrs=units)
        for turned in (0, 1):
            path, _ = both(array.T if turned else array, tmp_path / f"{k}{turned}.nc")
            close(at(path, [(4.25, 11.5)], 4326), 1154.25)


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("attribute", ["projection", "other: lat lon projection: x y"])
@pytest.mark.parametrize(
    ("units", "size"), [("m", 1), ("Kilometers", 1000), ("US_survey_feet", 1200 / 3937), ("100 m", 100)]
)
def test_a_grid_mapping_without_wkt_in_any_unit(engine, attribute, units, size, tmp_path):
    mapping = {
        "grid_mapping_name": "lambert_conformal_conic",
        "standard_parallel": 44.0,
        "latitude_of_projection_origin": 42.0,
        "longitude_of_central_meridian": 10.0,
        "false_easting": 4e5 / size,
        "false_northing": 1e5 / size,
        "semi_major_axis": 6371229.0,
    }
    x, y = 4e5 + 1e4 * np.arange(5), 1e4 * np.arange(4)
    array = plane(x, y, "xy").assign_coords(
        x=("x", x / size, {"units": units}), y=("y", y / size, {"units": units})
    )
    array = mapped(array, mapping, attribute).assign_coords(
        other=((), 0, {"grid_mapping_name": "latitude_longitude"})
    )
    for given in both(array, tmp_path / "a.nc", engine):
        with no_notices():
            close(at(given, degrees(CONIC, (412_000, 17_000)), 4326), 2_112_000, 0.1)


@pytest.mark.parametrize(("units", "size"), [("km", 1000), ("feet", 0.3048), ("US survey foot", 1200 / 3937)])
def test_a_target_keeps_its_own_units(units, size):
    x, y = 5e5 + 1e3 * np.arange(5), 4e6 + 1e3 * np.arange(4)
    target = plane(x / size, y / size, "xy", [{"units": units}] * 2).rio.write_crs(UTM)
    xy = np.random.default_rng(0).uniform(0, 4000, (9, 2)) + np.array([5e5, 4e6])
    points, options = layer(xy, v=xy @ [1, 100]), {"trend": "linear", "variogram": WIDE}
    for found in (target.krige(points, "v", **options), gk.krige(points, "v", grid=target, **options)):
        close(found.prediction, plane(x, y), 0.01)
        assert (found.x == target.x).all() and found.x.size == 5
        assert gk.Grid.like(found).transform.almost_equals(gk.Grid.like(target).transform, 1e-3)
        close(found.rio.bounds(), target.rio.bounds(), 1e-6)


def test_the_scanning_angles_of_a_geostationary_satellite(tmp_path):
    height = 35_786_023.0
    crs = CRS(f"+proj=geos +h={height} +lon_0=-75 +sweep=x +ellps=GRS80")
    mapping = {k: v for k, v in crs.to_cf().items() if k != "crs_wkt"}
    array = mapped(plane(np.arange(4) / 100, np.arange(3) / 100, "xy", [{"units": "rad"}] * 2), mapping)
    for given in both(array, tmp_path / "a.nc"):
        close(at(given, degrees(crs, (0.012 * height, 0.015 * height)), 4326), 1.512, 1e-6)


@pytest.mark.parametrize(
    "units", [("degrees_E", "degrees_N"), ("degreeE", "degreeN"), ("Degrees East", "degree_north")]
)
def test_degrees_of_any_spelling(units, tmp_path):
    array = plane(np.arange(4.0), np.arange(3.0), ("i", "j"), [{"units": unit} for unit in units])
    for given in both(array, tmp_path / "a.nc"):
        with pytest.warns(gk.GeokrigeWarning, match="WGS 84"):
            close(at(given, [(1.5, 0.5)], 4326), 51.5)


def test_a_rotated_pole(tmp_path):
    array = mapped(plane(np.arange(-2.0, 3), np.arange(-2.0, 2), ("rlon", "rlat")), POLE)
    lon, lat = Transformer.from_crs(ROTATED, 4326, always_xy=True).transform(
        *np.meshgrid(array.rlon, array.rlat)
    )
    array = array.assign_coords(lon=(array.dims, lon), lat=(array.dims, lat))
    for given in both(array, tmp_path / "a.nc"):
        close(at(given, degrees(ROTATED, (0.5, -1.25)), 4326), -124.5, 1e-6)
    stations = array.stack(site=array.dims).reset_index("site")
    for given in (stations, stations.drop_vars(["lon", "lat"]), stations.drop_vars(["rlon", "rlat"])):
        found = given.krige(grid=array, variogram=WIDE)
        close(found.prediction, array, 1e-3)
        assert found.rlon.standard_name == "grid_longitude"


def test_a_rotated_pole_that_leaves_out_a_parameter():
    crs = CRS("+proj=ob_tran +o_proj=longlat +o_lat_p=40 +lon_0=10 +datum=WGS84")
    grid = gk.Grid((2, 2), Affine(1, 0, 0, 0, -1, 2), crs)
    model = gk.fit([(0.5, 1.5), (1.5, 1.5), (0.5, 0.5), (1.5, 0.5)], [1, 2, 3, 4], crs=crs, variogram=WIDE)
    result = model.to_xarray(grid)
    close(result.prediction, [[1, 2], [3, 4]], 1e-3)
    to_degrees = Transformer.from_crs(result.spatial_ref.crs_wkt, 4326, always_xy=True)
    close(to_degrees.transform(0, 0), (10, 50), 1e-6)


@pytest.mark.parametrize("lon", [np.arange(-3.0, 3) % 360, np.arange(357.0, 363), np.arange(-363.0, -357)])
def test_longitudes_that_pass_a_whole_turn(lon, tmp_path):
    array = plane(np.arange(-3.0, 3), [50.0, 51, 52]).assign_coords(lon=lon)
    for given in both(array, tmp_path / "a.nc"):
        close(at(given, [(-0.5, 50.5), (1.5, 51)], 4326), [5049.5, 5101.5])
    found = array.where(array != 5100).krige(variogram=WIDE, crs=4326)
    assert found.lon.values.tolist() == lon.tolist() and abs(found.prediction[1, 3] - 5100) < 5


@pytest.mark.parametrize("engine", ENGINES)
def test_coordinates_and_bounds_are_not_covariates(engine, tmp_path):
    array = plane(np.arange(5.0), np.arange(4.0), "xy", [{"axis": "X", "bounds": "x_bnds"}, {"axis": "Y"}])
    data = xr.Dataset(
        {
            "lon": (array.dims, array.values + 1, {"units": "degrees_east", "bounds": "corners"}),
            "lat": (array.dims, array.values + 2, {"units": "degrees_north"}),
            "corners": ((*array.dims, "corner"), np.ones((4, 5, 4))),
            "x_bnds": (("x", "side"), np.c_[array.x - 0.5, array.x + 0.5]),
            "h": array,
            "g": -array,
        }
    ).rio.write_crs(UTM)
    for given in both(data, tmp_path / "a.nc", engine):
        assert sorted(names(given)) == ["g", "h"]
        close(abs(at(gk.Band(given), [(1, 2)])), 201)
        close(at(gk.Band(given, "lat"), [(1, 2)]), 203)


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("attrs", [{}, {"units": "metre"}])
def test_large_eastings_are_not_taken_for_longitudes(engine, attrs, tmp_path):
    array = plane(5e5 + np.arange(4.0), np.arange(3.0), "xy", [attrs | {"axis": axis} for axis in "XY"])
    path, _ = both(array.rio.write_crs(UTM), tmp_path / "a.nc", engine)
    close(at(path, [(500_001.5, 1)]), 500_101.5)


def test_unevenly_spaced_coordinates(tmp_path):
    """The first, middle and last steps of the latitudes are alike, which is all that GDAL looks at."""
    array = plane([0.0, 1, 3, 7], [0.0, 1, 1.2, 3, 4, 5, 5.5, 7, 8])
    path, _ = both(array, tmp_path / "a.nc")
    places = [(2, 1.1), (6.5, 5.75), (8.9, 8), (9.1, 8)]
    close(at(path, places, 4326), [112, 581.5, 807, np.nan], equal_nan=True)
    close(at(gk.Band(path, resampling="nearest"), [(4.9, 2.2), (5.1, 2)], 4326), [303, 127])
    with pytest.warns(gk.GeokrigeWarning, match="a.nc are not evenly spaced"):
        assert gk.Grid.like(path).shape == (9, 4)
    cli("fill", path, "--variogram", WIDE, "--crs", "EPSG:4326", "-o", tmp_path / "o")
    close(at(tmp_path / "o_prediction.tif", [(7 / 3, 2)], 4326), 123)
    with pytest.raises(gk.InputError, match=r"\.interp\(lon=numpy.linspace"):
        cells(array)
    close(
        at(array.interp(lon=np.linspace(0, 7, 8), lat=np.linspace(0, 8, 9)), places[:2], 4326), [112, 581.5]
    )


def test_coordinates_out_of_order(tmp_path):
    path, array = both(plane([0.0, 1, 2], [0.0, 2, 1, 3]), tmp_path / "a.nc")
    with pytest.raises(gk.InputError, match=r"a\.nc.*\.sortby\('lat'\).*xarray"):
        cells(path)
    close(at(array.sortby("lat"), [(1, 1.5)], 4326), 151)


@pytest.mark.parametrize("options", [{}, {"WRITE_BOTTOMUP": "NO"}, {"FORMAT": "NC4", "WRITE_LONLAT": "YES"}])
def test_what_gdal_writes_keeps_its_grid(options, tmp_path):
    values = np.arange(12, dtype="int16").reshape(3, 4)
    source = write_raster(tmp_path / "a.tif", values, Affine(10.1, 0, 5e5, 0, -7.3, 1e6), "EPSG:2232")
    rasterio.shutil.copy(source, tmp_path / "a.nc", driver="netCDF", **options)
    close(cells(tmp_path / "a.nc"), values)
    assert gk.Grid.like(tmp_path / "a.nc").transform.almost_equals(gk.Grid.like(source).transform)


@pytest.mark.filterwarnings("ignore::rasterio.errors.NotGeoreferencedWarning")
def test_control_points_are_refused_until_they_are_warped(tmp_path):
    points = [
        GroundControlPoint(row, column, 10 * column, 40 - 10 * row) for row in (0, 4) for column in (0, 4)
    ]
    path = tmp_path / "scan.tif"
    with rasterio.open(path, "w", "GTiff", 4, 4, 1, UTM, dtype="int16", gcps=points) as file:
        file.write(np.arange(16, dtype="int16").reshape(1, 4, 4))
    with rasterio.open(path) as file, WarpedVRT(file, src_crs=UTM) as warped:
        for given in (path, file):
            with pytest.raises(gk.InputError, match=r"scan\.tif.*ground control points.*gdalwarp"):
                gk.Grid.like(given)
        rasterio.shutil.copy(warped, tmp_path / "warped.tif")
    close(at(tmp_path / "warped.tif", [(15, 25)]), 5)
    with rioxarray.open_rasterio(path) as array:
        with pytest.raises(gk.InputError, match="ground control points.*reproject"):
            cells(array)
        close(at(array.rio.reproject(UTM), [(15, 25)]), 5)


def test_an_array_that_was_opened_without_coordinates(tmp_path):
    path = write_raster(tmp_path / "a.tif", np.ones((3, 4)))
    with rioxarray.open_rasterio(path, parse_coordinates=False) as array:
        assert gk.Grid.like(array) == gk.Grid.like(path)


@pytest.mark.skipif(sys.platform == "win32", reason="Windows allows no such names")
@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("name", ["12:30 a.nc", 'the "best":h.nc', "it's!é.nc", "c:d:e.nc"])
def test_any_name_of_a_netcdf_file(engine, name, tmp_path):
    array = plane(np.arange(3.0), np.arange(3.0)).T
    path, _ = both(xr.Dataset({"h": array, "my g": -array}), tmp_path / name, engine)
    close(at(gk.Band(path, "my g"), [(0.5, 2)], 4326), -200.5)


def test_variables_in_groups(tmp_path):
    array = plane(np.arange(3.0), np.arange(3.0)).T
    array.to_netcdf(tmp_path / "a.nc", group="one")
    (-array).to_netcdf(tmp_path / "a.nc", group="two", mode="a")
    assert names(tmp_path / "a.nc") == ["h", "two_h"]
    close(at(gk.Band(tmp_path / "a.nc", 2), [(0.5, 2)], 4326), -200.5)


def test_steps_get_one_notice_and_only_when_all_are_used(tmp_path):
    array = plane(np.arange(3.0), np.arange(3.0))
    data = xr.Dataset(
        {"h": array.expand_dims(time=[1, 2]), "g": array.expand_dims(time=[1, 2]), "dem": array}
    )
    path, _ = both(data, tmp_path / "a.nc")
    with notices() as said:
        assert len(names(path)) == 5
    assert (
        len(said) == 2 and "WGS 84" in said[0] and "along time" in said[1] and "Band(path, 'h_1')" in said[1]
    )
    with notices() as said:
        assert names([gk.Band(path, "h_1"), gk.Band(path, "dem")]) == ["h_1", "dem"]
    assert said == ["a.nc has no CRS; its longitude and latitude are taken as WGS 84."]
    path, _ = both(data.rio.set_spatial_dims("lon", "lat").rio.write_crs(4326), tmp_path / "b.nc")
    with no_notices():
        assert len(as_layers(path)) == 5
