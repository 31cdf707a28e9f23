"""Covariates, grids and masks."""

import geopandas
import numpy as np
import pytest
import rasterio
import shapely
import xarray as xr
from affine import Affine
from support import (
    BANDS,
    ELEVATION,
    EXPONENTIAL,
    FLOODPLAIN,
    STATIONS,
    UTM,
    centres,
    close,
    field,
    layer,
    write_raster,
)

import geokrige as gk
from geokrige.gis.covariate_lists import as_covariates

XY, Z = field()
POINTS = layer(XY, v=Z)


def sample(band, xy, crs=UTM):
    (covariate,) = as_covariates(band)
    return covariate.at(*np.array(xy, float).T, gk.Grid((1, 1), Affine.identity(), crs).crs)


def plane(transform, shape):
    columns, rows = np.meshgrid(np.arange(shape[1]) + 0.5, np.arange(shape[0]) + 0.5)
    x, y = transform @ (columns, rows)
    return x + 2 * y


def test_bilinear_reweights_over_valid_cells(tmp_path):
    path = write_raster(tmp_path / "a.tif", np.array([[10, 20], [30, -1]], "int16"), nodata=-1)
    with rasterio.open(path, "r+") as file:
        file.scales, file.offsets = [0.1], [100]
    places = [(250, 750), (500, 750), (499.9999, 500.0001), (10, 990), (750, 250), (-1, 500), (1000, 750)]
    close(sample(path, places), [101, 101.5, 102, 101, np.nan, np.nan, np.nan], 1e-6, equal_nan=True)


def test_fills_and_internal_masks_never_enter(tmp_path):
    values = np.array([[1, -3.4e38], [5, 7]], "float32")
    path = write_raster(tmp_path / "a.tif", values)
    with rasterio.open(path, "r+") as file:
        file.write_mask(np.array([[255, 255], [0, 255]], "uint8"))
    close(
        sample(path, [(400, 750), (250, 600), (750, 750), (250, 250)]), [1, 1, np.nan, np.nan], equal_nan=True
    )


@pytest.mark.parametrize("south_up", [False, True])
def test_a_west_or_north_edge_belongs_to_its_cell(south_up, tmp_path):
    values = np.array([[1, 2], [3, 4]], "uint8")
    path = write_raster(
        tmp_path / "a.tif",
        values[::-1] if south_up else values,
        Affine(500, 0, 0, 0, 500, 0) if south_up else None,
    )
    close(
        sample(gk.Band(path, categorical=True), [(500, 500), (0, 1000), (499, 501), (500, 0)]),
        [4, 1, 1, np.nan],
        equal_nan=True,
    )


@pytest.mark.parametrize(
    "transform",
    [
        Affine(30, 0, -300, 0, 20, -100),
        Affine(-30, 0, 1500, 0, -45, 1400),
        Affine.translation(-900, 900) @ Affine.rotation(25) @ Affine.scale(35, -30),
    ],
)
def test_any_orientation_is_right_by_coordinate(transform, tmp_path):
    path = write_raster(tmp_path / "a.tif", plane(transform, (64, 64)), transform)
    with rasterio.open(path, "r+") as file:
        file.update_tags(AREA_OR_POINT="Point")
    model = gk.fit(POINTS, XY @ [1, 2], covariates=path, variogram=EXPONENTIAL)
    close(model.coefficients.estimate, [0, 1], 1e-6)
    with rasterio.open(
        model.to_geotiff(tmp_path / "map", dtype="float64", mask=shapely.box(0, 0, 1000, 1000))["prediction"]
    ) as file:
        assert file.transform.is_rectilinear and file.transform.e < 0 < file.transform.a
        close(np.nanmax(np.abs(file.read(1) - plane(file.transform, file.shape))), 0, 1e-6)
    own = gk.krige(POINTS, XY @ [1, 2], trend="linear", grid=path)
    close(own.prediction, plane(transform, (64, 64)), 1e-6)
    assert gk.Grid.like(own).transform.almost_equals(transform)


def test_netcdf_with_packing(tmp_path):
    lon, lat = np.arange(3, 4, 0.1), np.arange(50, 51, 0.1)
    dataset = xr.Dataset(
        {"a": (("lat", "lon"), lat[:, None] + lon), "b": (("lat", "lon"), lat[:, None] - lon)},
        {"lat": lat, "lon": lon},
    )
    dataset.lon.attrs["units"], dataset.lat.attrs["units"] = "degrees_east", "degrees_north"
    packing = {"dtype": "int16", "scale_factor": 0.01, "add_offset": 50, "_FillValue": -32768}
    dataset.to_netcdf(tmp_path / "a.nc", encoding={"a": packing, "b": packing})
    with xr.open_dataset(tmp_path / "a.nc", mask_and_scale=False) as packed:
        for band in (
            gk.Band(tmp_path / "a.nc", "b"),
            gk.Band(tmp_path / "a.nc", 2),
            packed.b,
            gk.Band(dataset, "b"),
        ):
            close(sample(band, [(3.33, 50.71)], 4326), 47.38, 1e-6)


def test_a_large_raster_is_read_in_windows(tmp_path, monkeypatch):
    monkeypatch.setattr("geokrige.gis.rasters.sampling._LARGEST_WINDOW", 100)
    transform = Affine(10, 0, -50, 0, -10, 1050)
    close(sample(write_raster(tmp_path / "a.tif", plane(transform, (110, 110)), transform), XY), XY @ [1, 2])


def test_samples_off_the_raster_are_dropped_and_tiles_of_nodata_stay_so(tmp_path):
    values = np.random.default_rng(0).normal(size=(600, 600))
    values[:, :300] = np.nan
    with pytest.warns(gk.GeokrigeWarning, match=f"{(XY[:, 0] < 500).sum()} with no covariate"):
        found = gk.krige(
            POINTS, "v", covariates=write_raster(tmp_path / "a.tif", values), variogram=EXPONENTIAL
        )
    assert (found.to_array().isnull() == np.isnan(values)).all()
    with pytest.raises(gk.InputError, match=r"samples' extent is \(.*raster's is \(-109.6"):
        gk.fit(POINTS, "v", covariates=ELEVATION)


def test_constant_and_collinear_bands_are_refused_by_name(tmp_path):
    values = np.random.default_rng(0).normal(size=(9, 9)).astype("float32")
    path = write_raster(tmp_path / "a.tif", [values, 3 * values + 1, values * 0 + 5])
    for covariates, message in (
        ({"dem": gk.Band(path), "feet": gk.Band(path, 2)}, "'feet' is collinear with 'dem'"),
        (gk.Band(path, 3), "'a_3' is constant"),
        (gk.Band(path, 4), "no band 4"),
    ):
        with pytest.raises(gk.InputError, match=message):
            gk.fit(POINTS, "v", covariates=covariates)


def test_a_class_without_samples_is_nodata(tmp_path):
    path = write_raster(
        tmp_path / "soil.tif", np.array([[1, 2, 9]], "uint8"), Affine(500, 0, 0, 0, -1000, 1000)
    )
    model = gk.fit(
        POINTS, Z + 50 * (XY[:, 0] > 500), covariates=gk.Band(path, categorical=True), variogram=EXPONENTIAL
    )
    assert model.coefficients.estimate["soil=2"] == pytest.approx(50, abs=2)
    with pytest.warns(gk.GeokrigeWarning, match="1 cells have a class that no sample"):
        assert model.to_xarray().prediction.isnull().values.tolist() == [[False, False, True]]


def test_a_column_stands_in_at_the_samples():
    points = gk.read_points(STATIONS)
    model = gk.fit(points, 20 - 0.0065 * points.elev, covariates=gk.Band(ELEVATION, column="elev"))
    with rasterio.open(ELEVATION) as file:
        close(model.to_xarray().prediction, 20 - 0.0065 * file.read(1).astype(float), 1e-6)


def test_several_files_and_bands_are_named():
    model = gk.fit(
        BANDS.with_name("samples.shp"),
        "log_zinc",
        covariates=[BANDS, {"east": lambda x, y: x}],
        variogram=EXPONENTIAL,
    )
    assert list(model.coefficients.index) == ["intercept", "sqrt_dist", "ffreq", "soil", "east"]


def test_default_grids():
    model = gk.fit(STATIONS, "tmax", covariates=ELEVATION, variogram="linear(1e-5)")
    assert gk.Grid.like(model.to_xarray()).transform.almost_equals(gk.Grid.like(ELEVATION).transform)
    cropped = model.to_xarray(bounds=(-106, 38, -105, 39))
    assert cropped.prediction.shape == (25, 25)
    close(
        cropped.prediction, model.to_xarray().prediction.sel(x=cropped.x, y=cropped.y, method="nearest"), 1e-4
    )
    assert model.to_xarray(resolution=20_000).rio.crs == "EPSG:32613"
    carried = gk.Grid.like(
        gk.krige(STATIONS, "tmax", covariates=ELEVATION, variogram="linear(1e-5)", crs=5070)
    )
    assert carried.crs == "EPSG:5070" and 3500 < carried.resolution[0] < 4700


def test_a_plane_is_reproduced_on_cells_of_the_exact_size():
    found = gk.krige(POINTS, XY @ [1, 2], trend="linear", bounds=(0, 0, 103, 47), resolution=10)
    assert found.rio.transform() == Affine(10, 0, 0, 0, -10, 47) and found.prediction.shape == (5, 11)
    close(found.prediction.values.ravel(), centres(found) @ [1, 2])


def test_a_mask_with_islands_and_holes_in_another_crs():
    shape = (
        shapely.Point(400, 400)
        .buffer(300)
        .difference(shapely.Point(400, 400).buffer(120))
        .union(shapely.box(803, 803, 953, 953))
    )
    mask = geopandas.GeoSeries([shape, None], crs=UTM).to_crs(4326)
    found = gk.krige(POINTS, "v", variogram=EXPONENTIAL, mask=mask, bounds=(0, 0, 1000, 1000), resolution=2.5)
    assert (found.variance.notnull().values.ravel() == shapely.contains_xy(shape, *centres(found).T)).all()


def test_the_floodplain_is_the_grid_s_extent(meuse):
    assert int(meuse.to_xarray(mask=FLOODPLAIN, resolution=40).prediction.count()) == 3103


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"resolution": 0.0001}, r"0.0001 metre gives 1.09e\+15 cells.*limit is 20,000,000,000"),
        ({"resolution": 0.05}, "GiB.*to_geotiff"),
        ({"resolution": -1}, "resolution"),
        ({"bounds": (5, 5, 1, 1)}, "west, south, east, north"),
        ({"grid": BANDS, "resolution": 10}, "grid.*resolution"),
        ({"mask": STATIONS}, "polygons"),
        ({"mask": np.ones((3, 3))}, "mask"),
        ({"grid": BANDS, "mask": shapely.box(0, 0, 9, 9)}, "Every cell"),
        ({"levels": [1]}, "levels"),
        ({"quantiles": [95]}, "quantiles"),
        ({"chunks": "many"}, "chunks"),
    ],
)
def test_map_options_are_refused_by_name(meuse, options, message):
    with pytest.raises(gk.InputError, match=message):
        meuse.to_xarray(**options)


def test_a_resolution_in_metres_on_a_grid_in_degrees_is_refused():
    with pytest.raises(gk.InputError, match="degree"):
        gk.krige(STATIONS, "tmax", crs=4326, resolution=500)
