"""Custom systems, site grids, turned axes, datums, and polygons at the poles and the date line."""

import geopandas
import numpy as np
import pyproj
import pytest
import shapely
from support import EXPONENTIAL, UTM, centres, close, field, layer, no_notices, write_raster

import geokrige as gk

XY, Z = field()
WORLD = layer(XY * (0.36, 0.178) - (180, 89), 4326)
GLOBAL = "nugget(0.1) + exponential(psill=1, scale=3e6)"


def site(name="Pit 7", unit='"metre",1'):
    """Return the WKT of a local site grid."""
    return f'LOCAL_CS["{name}",LOCAL_DATUM["peg",0],UNIT[{unit}],AXIS["X",EAST],AXIS["Y",NORTH]]'


def test_a_crs_that_pyproj_calls_undefined():
    crs = pyproj.crs.ProjectedCRS(pyproj.crs.coordinate_operation.TransverseMercatorConversion(0, 9))
    points = layer(XY / 1e4 + (9, 48), 4326)
    assert gk.fit(points.to_crs(crs), Z, variogram=EXPONENTIAL).crs == crs
    assert "Transverse Mercator" in str(gk.fit(points, Z, variogram=EXPONENTIAL, crs=crs))


def test_a_site_grid_is_kept_and_goes_with_inputs_that_have_no_crs(tmp_path):
    raster = write_raster(tmp_path / "a.tif", np.random.default_rng(0).normal(size=(9, 9)), crs=None)
    with no_notices():
        model = gk.load(gk.fit(layer(XY, site()), Z, variogram=EXPONENTIAL).save(tmp_path / "m.json"))
        assert gk.Grid.like(model.to_geotiff(tmp_path / "a", resolution=50)["prediction"]).crs.name == "Pit 7"
        close(model.predict(layer(XY, None)).prediction, Z)
        gk.krige(
            layer(XY, site()), Z, variogram=EXPONENTIAL, covariates=raster, mask=shapely.box(0, 0, 600, 600)
        )
    with pytest.warns(gk.GeokrigeWarning, match="site grid"):
        model.predict(layer(XY, site(unit='"foot",0.3048')))
    with pytest.raises(gk.InputError, match="site grid"):
        model.predict(layer(XY, UTM))


@pytest.mark.parametrize("neighborhood", [gk.Global(), gk.Nearest(9, sectors=3)])
@pytest.mark.parametrize(
    ("turned", "upright", "corner"),
    [(5513, 5514, (-7e5, -105e4)), (2053, "+proj=tmerc +lon_0=29 +ellps=WGS84", (1e4, -29e5))],
)
def test_angles_are_from_north_whichever_way_the_axes_run(turned, upright, corner, neighborhood):
    points = layer(XY + corner, upright)
    targets = layer(field(9, 1)[0] + corner, upright)
    options = {
        "variogram": "exponential(psill=1, range=500, angle=25, ratio=0.3)",
        "neighborhood": neighborhood,
    }
    usual = gk.fit(points, Z, trend="linear", **options)
    other = gk.fit(points.to_crs(turned), Z, trend="linear", **options)
    close(other.predict(targets).prediction, usual.predict(targets).prediction, 1e-5)
    close(
        usual.empirical_variogram(directions=25).semivariances,
        other.empirical_variogram(directions=25).semivariances,
        1e-6,
    )
    maps = other.to_xarray(resolution=100)
    close(maps.prediction.values.ravel(), usual.predict(layer(centres(maps), turned)).prediction, 1e-4)
    plane = points.to_crs(turned).get_coordinates() @ [2, 3]
    close(
        gk.fit(points.to_crs(turned), plane, trend="linear", **options).coefficients.estimate[1:],
        [2, 3],
        1e-6,
    )


def test_a_datum_shift_that_is_unknown_here_and_a_sphere_that_needs_none():
    model = gk.fit(layer(XY / 1e4 + (140, -30), 4326), Z, variogram=EXPONENTIAL)
    targets = layer(XY / 1e4 + (140, -30), 4326)
    with pytest.warns(gk.GeokrigeWarning, match="datum shift.*the targets"):
        model.predict(targets.set_crs("+proj=longlat +ellps=krass", allow_override=True))
    with no_notices():
        model.predict(targets.to_crs("+proj=sinu +R=6371007.181"))


@pytest.mark.parametrize("crs", [3413, 3031])
@pytest.mark.parametrize("hole", [None, (0, 0), (1e6, 1e6), (0, -1.5e6)])
def test_masks_and_polygons_around_a_pole(crs, hole):
    land = shapely.Point(3e5, -2e5).buffer(3e6) | shapely.box(-1e5, -4.5e6, 1e5, 4.5e6)
    land = geopandas.GeoSeries([land if hole is None else land - shapely.Point(hole).buffer(5e5)], crs=crs)
    model = gk.fit(WORLD, Z, variogram=GLOBAL)
    maps = model.to_xarray(resolution=0.5, mask=land)
    inside = layer(centres(maps), 4326).to_crs(crs).within(land[0])
    assert (maps.prediction.notnull().values.ravel() != inside).mean() < 0.002
    assert maps.sizes["x"] == 720
    # The last row holds the land that is nearest to the pole: the pole itself, or the rim of a hole there.
    nearest = layer([(land[0].distance(shapely.Point(0, 0)), 0)], crs).to_crs(4326).geometry.y.abs().item()
    assert nearest == pytest.approx(85.4 if hole == (0, 0) else 90, abs=0.01)
    assert np.abs(maps.y).max() == pytest.approx(nearest, abs=0.251)
    mean = model.to_xarray(gk.Grid.from_bounds(land.total_bounds, 4e4, crs), mask=land).prediction.mean()
    close(model.predict(land).prediction, mean, 0.02)


def test_a_projected_polygon_across_the_date_line():
    model = gk.fit(WORLD, Z, variogram=GLOBAL)
    square = shapely.box(7e5, 1e6, 1e6, 13e5)
    areas = geopandas.GeoSeries([square, shapely.box(0, 1e6, 1e5, 11e5)], crs=32660)
    maps = model.to_xarray(gk.Grid.from_bounds(square.bounds, 1e4, 32660))
    close(model.predict(areas).prediction[0], maps.prediction.mean(), 1e-3)


def test_a_world_wide_mask_on_a_local_grid():
    points = layer((XY - 500) * 400, 3413)
    lands = geopandas.GeoSeries([shapely.box(-180, -89.9, 180, -60), shapely.box(-45, 60, 135, 90)], crs=4326)
    grid = gk.Grid.from_bounds((-2e5, -2e5, 2e5, 2e5), 2e4, 3413)
    for mask in (lands, geopandas.GeoSeries([shapely.box(-180, -90, 180, -60), lands[1]], crs=4326)):
        maps = gk.krige(points, Z, variogram=GLOBAL, crs=3413, grid=grid, mask=mask)
        assert (maps.prediction.notnull() == (maps.x > 0)).all()


def test_sectors_on_the_globe_run_from_local_north():
    random = np.random.default_rng(0)
    lonlat = np.column_stack(
        [random.uniform(-180, 180, 1540), np.degrees(np.arcsin(random.uniform(-1, 1, 1540)))]
    )
    samples = lonlat[40:]
    window = gk.Nearest(12, sectors=6)
    model = gk.fit(layer(samples, 4326), random.normal(size=1500), variogram=GLOBAL, neighborhood=window)
    for target, weights in zip(lonlat[:40], model.weights(lonlat[:40]).weights):
        azimuths, _, lengths = pyproj.Geod(ellps="WGS84").inv(
            *np.broadcast_to(target, samples.shape).T, *samples.T
        )
        order = np.argsort(lengths)
        expected = [row for k in range(6) for row in order[azimuths[order] % 360 // 60 == k][:2]]
        assert set(np.flatnonzero(weights)) == set(expected)


def test_cell_averages_at_a_projection_s_rim():
    model = gk.fit(WORLD, Z, variogram=GLOBAL)
    grid = gk.Grid.from_bounds((1e7, 0, 19e6, 9e6), 2e5, "ESRI:54009")
    blocks = model.to_xarray(grid, block=True)
    points = model.to_xarray(grid)
    assert 0 <= points.prediction.count() - blocks.prediction.count() < 60
    assert abs(blocks.prediction - points.prediction).max() < 0.1
    assert blocks.variance.count() == blocks.prediction.count() and (points - blocks).variance.min() > 0


def test_a_site_grid_can_be_declared_to_be_a_known_crs(tmp_path):
    layer(XY, site(), v=Z).to_file(tmp_path / "a.gpkg")
    assert gk.read_points(tmp_path / "a.gpkg", crs=UTM).crs == UTM
