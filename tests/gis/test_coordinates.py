"""Coordinates anywhere on Earth."""

import geopandas
import numpy as np
import pyproj
import pytest
import shapely
from oracle import bordered
from support import ELEVATION, EXPONENTIAL, UTM, centres, close, field, layer, no_notices, write_raster

import geokrige as gk

XY, Z = field()
WIDE = "nugget(0.1) + exponential(psill=1, scale=30000)"


def test_one_set_of_samples_in_four_systems():
    corner = (450_000, 6_650_000)
    points = layer(XY * 50 + corner, "EPSG:32606")
    targets = layer(field(20, 1)[0] * 50 + corner, "EPSG:32606")
    expected = gk.fit(points, Z, variogram="nugget + exponential").predict(targets).prediction
    for crs, unit in (("EPSG:4326", "metre"), ("EPSG:3857", "metre"), ("EPSG:26733", "US survey foot")):
        model = gk.fit(points.to_crs(crs), Z, variogram="nugget + exponential")
        close(model.predict(targets).prediction, expected, 5e-3)
        assert f"ranges in {unit}" in str(model)
        assert model.crs == (crs if "foot" in unit else "EPSG:32606")


@pytest.mark.parametrize("wrap", [lambda lon: lon, lambda lon: (lon + 180) % 360 - 180])
@pytest.mark.parametrize("crs", [None, "EPSG:4326"])
def test_the_date_line(wrap, crs):
    lonlat = XY / 500 + (179, -18)
    maps = gk.krige(
        layer(np.column_stack([wrap(lonlat[:, 0]), lonlat[:, 1]]), 4326),
        Z,
        variogram=WIDE,
        crs=crs,
        resolution=0.02 if crs else 2000,
    )
    assert max(maps.prediction.shape) < 120
    moved = gk.fit(layer(lonlat - (180, 0), 4326), Z, variogram=WIDE)
    cells = layer(centres(maps), maps.rio.crs).to_crs(4326).get_coordinates().to_numpy()
    close(
        maps.prediction.values.ravel(),
        moved.predict(layer(cells % (360, 1e9) - (180, 1e9), 4326)).prediction,
        1e-4,
    )


def test_a_covariate_and_a_mask_across_the_date_line(tmp_path):
    lon = np.arange(-179.5, 180)
    path = write_raster(
        tmp_path / "a.tif",
        np.tile(np.sin(np.radians(lon)), (180, 1)),
        gk.Grid.from_bounds((-180, -90, 180, 90), 1).transform,
        4326,
    )
    lonlat = XY / 500 + (179, -18)
    sides = [shapely.box(179.5, -17.5, 180, -17), shapely.box(-180, -17.5, -179.5, -17)]
    options = {
        "covariates": path,
        "crs": 4326,
        "resolution": 0.05,
        "mask": geopandas.GeoSeries(sides, crs=4326),
    }
    maps = gk.krige(layer(lonlat, 4326), np.sin(np.radians(lonlat[:, 0])), variogram=WIDE, **options)
    assert maps.prediction.shape == (10, 20)
    close(maps.prediction - np.sin(np.radians(maps.x)), 0, 1e-5)


@pytest.mark.parametrize("pole", ["EPSG:3413", "EPSG:3031"])
def test_around_a_pole(pole):
    points = layer((XY - 500) * 400, pole)
    model = gk.fit(points.to_crs(4326), points.geometry.x / 1e5, variogram="linear(1e-5)", trend="linear")
    assert max(model.to_xarray(resolution=5000).prediction.shape) < 400_000 * 2**0.5 / 5000 + 1
    close(model.predict(layer([(1e5, 0), (0, 0)], pole)).prediction, [1, 0], 1e-3)


def test_global_data_are_kriged_on_chords():
    lonlat = XY * (0.36, 0.17) - (180, 85)
    targets = field(9, 1)[0] * (0.36, 0.17) - (180, 85)
    model = gk.fit(layer(lonlat, 4326), Z, variogram="nugget(0.1) + exponential(psill=1, scale=3e6)")
    geocentric = pyproj.Transformer.from_crs(4979, 4978, always_xy=True)
    samples = np.column_stack(geocentric.transform(*lonlat.T, np.zeros(len(lonlat))))
    places = np.column_stack(geocentric.transform(*targets.T, np.zeros(len(targets))))
    close(model.predict(targets).prediction, bordered(model.variogram, samples, Z, places)[0])
    assert "chords" in str(model)
    assert model.to_xarray(resolution=5).rio.crs == "EPSG:4326"
    robinson = model.to_xarray(gk.Grid.from_bounds((-17e6, -8.6e6, 17e6, 8.6e6), 1e5, "ESRI:54030"))
    assert 0.75 < robinson.prediction.notnull().mean() < 0.95
    assert gk.fit(layer(lonlat, 4326), Z, trend="quadratic").cross_validate().rmse < 2
    with pytest.raises(gk.InputError, match="chords"):
        gk.fit(layer(lonlat, 4326), Z, variogram="exponential(angle=3, ratio=0.5)")


def test_a_region_too_wide_for_utm_gets_a_local_projection(tmp_path):
    points = layer(XY * (0.03, 0.012) + (0, 40), 4326)
    model = gk.fit(points, Z, variogram=WIDE)
    factors = pyproj.Proj(model.crs).get_factors(points.geometry.x, points.geometry.y)
    close([factors.meridional_scale, factors.parallel_scale], 1, 0.01)
    written = gk.Grid.like(model.to_geotiff(tmp_path / "a", resolution=50_000)["prediction"])
    close(points.to_crs(written.crs).get_coordinates(), model.samples.get_coordinates(), 1e-3)


def test_esri_wkt_and_northing_first_systems(tmp_path):
    xy = XY + np.array([4_321_000, 3_210_000])
    crs = pyproj.CRS("EPSG:3035")
    cells = gk.Grid.from_bounds((4_321_000, 3_210_000, 4_322_000, 3_211_000), 10)
    path = write_raster(
        tmp_path / "east.tif", np.tile(np.arange(5.0, 1000, 10), (100, 1)), cells.transform, crs.to_wkt()
    )
    maps = gk.krige(
        layer(xy, crs.to_wkt("WKT1_ESRI")), XY[:, 0].clip(5, 995), covariates=path, variogram=EXPONENTIAL
    )
    close(maps.prediction - (maps.x - 4_321_000), 0, 1e-6)


def test_large_coordinates_with_centimetre_spacing():
    options = {
        "variogram": "nugget(0.01) + exponential(psill=1, scale=0.15)",
        "trend": "quadratic",
        "resolution": 0.004,
    }
    near = gk.krige(XY / 1000, Z, bounds=(0, 0, 1, 1), **options)
    far = gk.krige(XY / 1000 + 5e6, Z, bounds=(5e6, 5e6, 5e6 + 1, 5e6 + 1), **options)
    close(far.to_array(), near.to_array(), 2e-5)


def test_missing_reference_systems(tmp_path):
    with pytest.warns(gk.GeokrigeWarning, match="plane"):
        model = gk.fit(XY, Z, variogram=EXPONENTIAL)
    assert model.crs is None
    for call, message in (
        (lambda: gk.fit(layer(XY, None), Z, covariates=ELEVATION), "--points-crs"),
        (lambda: gk.fit(layer(XY, None), Z, crs=UTM), "--points-crs"),
        (
            lambda: gk.fit(layer(XY), Z, covariates=write_raster(tmp_path / "a.tif", np.eye(9), crs=None)),
            "write_crs",
        ),
        (lambda: model.to_xarray(ELEVATION), "crs="),
        (lambda: gk.fit(layer(XY), Z, variogram=EXPONENTIAL).predict(layer(XY, None)), "set_crs"),
        (lambda: gk.fit(layer(XY), Z, crs="EPSG:999999"), "not a known CRS"),
        (lambda: gk.fit(layer(XY + 1e5, 4326), Z), "metres"),
    ):
        with pytest.raises(gk.InputError, match=message):
            call()


def test_suspicious_reference_systems_get_a_notice():
    points = layer(XY / 1000 + (10, 60), 4326)
    with no_notices():
        gk.fit(points, Z, variogram=WIDE)
    with pytest.warns(gk.GeokrigeWarning, match="distorts distances"):
        gk.fit(points, Z, variogram=WIDE, crs=3857)
    with pytest.warns(gk.GeokrigeWarning, match="No datum shift"):
        gk.fit(points.set_crs("+proj=longlat +ellps=bessel", allow_override=True), Z, variogram=WIDE)
    with pytest.warns(gk.GeokrigeWarning, match="look like degrees"):
        gk.fit(points.set_crs(UTM, allow_override=True), Z, variogram=WIDE)
    with pytest.warns(gk.GeokrigeWarning, match="grid has coordinates that look like degrees"):
        gk.krige(points, Z, variogram=WIDE, bounds=(10, 60, 11, 61), resolution=0.1)
    with pytest.warns(gk.GeokrigeWarning, match="far from every sample"):
        gk.krige(points, Z, variogram=WIDE, bounds=(1000, 6000, 1100, 6100), resolution=10)
