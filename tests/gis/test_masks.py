"""The hull, boundary lines and rasters as masks."""

import geopandas
import numpy as np
import pytest
import rioxarray
import shapely
from scipy.spatial import Delaunay
from support import EXPONENTIAL, UTM, centres, cli, field, layer, read, write_raster

import geokrige as gk

XY, VALUES = field(30)
MODEL = gk.fit(XY, VALUES, variogram=EXPONENTIAL, crs=UTM)
GRID = gk.Grid.from_bounds((0, 0, 1000, 1000), 20, UTM)


def mapped(mask):
    """Return which cells get a prediction under a mask, and the cells' centres."""
    maps = MODEL.to_xarray(GRID, mask=mask)
    return maps.prediction.notnull().to_numpy().ravel(), centres(maps)


def test_the_hull(tmp_path):
    inside, cells = mapped("hull")
    assert (inside == (Delaunay(XY).find_simplex(cells) >= 0)).all()
    layer(XY, v=VALUES).to_file(tmp_path / "a.gpkg")
    flags = ["--mask=hull", "--bounds", 0, 0, 1000, 1000, "--resolution=20", "-o", tmp_path / "o"]
    cli("krige", tmp_path / "a.gpkg", "--value=v", *flags)
    assert (np.isfinite(read(tmp_path / "o_prediction.tif")).ravel() == inside).all()
    with pytest.raises(gk.InputError, match="on one line"):
        gk.krige(XY[:, [0, 0]], VALUES, variogram=EXPONENTIAL, mask="hull")


def test_the_hull_across_the_date_line():
    samples = layer([(150, -20), (-150, -20), (-150, 30), (150, 30), (179, 0)], 4326, v=np.arange(5))
    grid = gk.Grid.from_bounds((-180, -90, 180, 90), 5, 4326)
    inside = gk.krige(samples, "v", variogram="linear(1e-6)", grid=grid, mask="hull").prediction.notnull()
    assert (inside.sel(y=2.5) == (abs(inside.x) > 150)).all()


def test_closed_lines_enclose_an_area():
    outer = shapely.Point(500, 500).buffer(400)
    inner = shapely.Point(450, 500).buffer(95)
    corners = np.array(outer.exterior.coords)
    expected = mapped(outer - inner)[0]
    pieces = [shapely.LineString(corners[:20]), shapely.LineString(corners[19:][::-1]), inner.exterior]
    for lines in ([outer.exterior, inner.exterior], pieces):
        assert (mapped(geopandas.GeoSeries(lines, crs=UTM))[0] == expected).all()
    with pytest.warns(gk.GeokrigeWarning, match="was closed"):
        assert (mapped(shapely.LineString(corners[:-1]))[0] == mapped(outer)[0]).all()
    with pytest.raises(gk.InputError, match="not closed"):
        mapped(shapely.LineString(corners[:30]))


def test_a_raster_counts_where_it_is_valid_and_not_zero(tmp_path):
    cells = np.random.default_rng(0).choice([0, 1, 7, 255], (10, 10)).astype("uint8")
    cells[:3] = 0
    cells[:, 8:] = 255
    path = write_raster(tmp_path / "m.tif", cells, nodata=255)
    expected = np.isin(cells, (1, 7))
    with rioxarray.open_rasterio(path) as file:
        array = file.load()
    for mask in (path, gk.Band(path, 1), array, array.isin([1, 7])):
        assert (mapped(mask)[0] == expected.repeat(5, 0).repeat(5, 1).ravel()).all()
    assert MODEL.to_xarray(resolution=50, mask=path).rio.bounds() == (0, 0, 800, 700)
    with pytest.raises(gk.InputError, match="needs one band"):
        mapped(write_raster(tmp_path / "two.tif", [cells, cells]))


def test_one_of_several_layers_and_a_gps_track(tmp_path):
    shapes = geopandas.GeoDataFrame(
        {"unit": ["a", "b"]}, geometry=shapely.box([0, 500], 0, [500, 1000], 1000), crs=UTM
    )
    path = tmp_path / "farm.gpkg"
    shapes.to_file(path, layer="soils")
    shapes[:1][["geometry"]].to_file(path, layer="field")
    assert mapped(gk.Band(path, "field"))[0].sum() == 1250
    assert "unit=b" in gk.fit(XY, VALUES, crs=UTM, covariates=gk.Band(path, "unit")).coefficients.index
    track = shapely.MultiLineString([shapely.box(100, 100, 600, 600).exterior.coords])
    geopandas.GeoSeries([track], crs=UTM).to_crs(4326).to_file(tmp_path / "walk.gpx", driver="GPX")
    assert mapped(tmp_path / "walk.gpx")[0].sum() == 625
