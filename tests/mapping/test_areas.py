"""Blocks and polygons against integrals along their outlines, and covariates at their own resolution."""

from functools import cache

import geopandas
import numpy as np
import pytest
import shapely
from hypothesis import given, settings
from hypothesis import strategies as st
from oracle import area_kriging, draw
from scipy.ndimage import gaussian_filter
from shapely import box
from support import EXPONENTIAL, UTM, centres, close, field, layer, write_raster

import geokrige as gk
from geokrige.gis.polygon_pieces import cut_outline, outlines
from geokrige.model.facts import facts

POLYGONS = [
    box(0, 0, 1000, 1000),
    shapely.Point(500, 500).buffer(330, 4) - box(400, 400, 520, 610),
    box(100, 100, 130, 125),
    box(700, 100, 850, 220) | box(100, 800, 160, 900),
    shapely.LineString([(0, 30), (900, 800)]).buffer(4, cap_style="flat"),
    box(900, 900, 1500, 1300),
]


def cells(side):
    """Return the 2 × 2 cells of a grid whose south-western corner is at (100, 500), row by row."""
    return [box(x, y - side, x + side, y) for y in (500 + 2 * side, 500 + side) for x in (100, 100 + side)]


@cache
def reference(text, n=1200):
    """Return some samples, and the predictions and variances of the polygons and then the cells."""
    xy, z = field(n, 1, text)
    shapes = [*POLYGONS, *cells(10), *cells(100), *cells(220)]
    return xy, z, area_kriging(gk.Variogram.parse(text), xy, z, shapes)


def agree(prediction, variance, expected):
    """Assert variances within 1.5%, and predictions within a twentieth of a standard deviation."""
    close(np.ravel(variance) / expected[1], 1, 0.015)
    close((np.ravel(prediction) - expected[0]) / expected[1] ** 0.5, 0, 0.05)


@pytest.mark.parametrize("neighborhood", ["global", "patches"])
@pytest.mark.parametrize(
    "text",
    [
        "exponential(psill=1, scale=500)",
        "nugget(0.2) + exponential(psill=1, scale=100, ratio=0.2, angle=30)",
        "nugget(0.01) + spherical(psill=1, range=300)",
        "matern(psill=1, scale=100, nu=1.5)",
        "nugget(0.1) + exponential(psill=1, scale=2)",
        "power(0.001, 1.3)",
    ],
)
def test_converged_integrals(text, neighborhood):
    xy, z, expected = reference(text)
    model = gk.fit(xy, z, variogram=text, neighborhood=neighborhood)
    found = model.predict(POLYGONS)
    agree(found.prediction, found.variance, expected[:, :6])
    for side, of_cells in zip((10, 100, 220), np.split(expected[:, 6:], 3, axis=1)):
        grid = model.to_xarray(resolution=side, bounds=(100, 500, 100 + 2 * side, 500 + 2 * side), block=True)
        agree(grid.prediction, grid["variance"], of_cells)


@pytest.mark.parametrize("text", ["exponential(psill=1, scale=500)", "power(0.001, 1.3)"])
def test_an_area_with_too_many_samples_to_factor(text, monkeypatch):
    monkeypatch.setattr("geokrige.solvers.iterative.solution.EXACT_SAMPLES", 0)
    monkeypatch.setattr("geokrige.solvers.patches.variance._MOST_FACTORED", 520)
    xy, z, expected = reference(text)
    found = gk.fit(xy, z, variogram=text, neighborhood="patches").predict(POLYGONS)
    agree(found.prediction, found.variance, expected[:, :6])


def test_a_window_that_holds_every_sample():
    xy, z, expected = reference(EXPONENTIAL, 150)
    model = gk.fit(xy, z, variogram=EXPONENTIAL, neighborhood=gk.Nearest(150))
    found = model.predict(POLYGONS)
    agree(found.prediction, found.variance, expected[:, :6])
    grid = model.to_xarray(resolution=220, bounds=(100, 500, 540, 940), block=True)
    agree(grid.prediction, grid["variance"], expected[:, -4:])


def test_a_small_patch_of_the_globe_is_a_plane():
    """Far samples force the model onto chords. Near the equator a degree has a known length."""
    xy, z, _ = reference("exponential(psill=1, scale=500)")
    degrees = np.array([1 / 111_319.491, 1 / 110_574.276])
    points = layer(np.vstack([xy * degrees, [(170, 60), (-120, -50)]]), 4326)
    model = gk.fit(points, np.append(z, [0, 0]), variogram="exponential(psill=1, scale=500)", mean=0)
    plane = gk.fit(xy, z, variogram=model.variogram, mean=0).predict(POLYGONS)
    found = model.predict(geopandas.GeoSeries(shapely.transform(POLYGONS, lambda p: p * degrees), crs=4326))
    assert facts(model._fitted)["chords"]
    agree(found.prediction, found.variance, np.array([plane.prediction, plane.variance]))


@pytest.mark.parametrize("transform", [None, "log"])
@pytest.mark.parametrize(("side", "corner"), [(100, 200), (137, 211.3)])
@pytest.mark.parametrize("categorical", [False, True])
def test_a_fine_covariate_is_averaged(transform, side, corner, categorical, tmp_path):
    noise = gaussian_filter(np.random.default_rng(0).normal(size=(250, 250)), 1)
    covariate = (noise > 0.2).astype("uint8") if categorical else noise / noise.std()
    raster = write_raster(tmp_path / "fine.tif", covariate)
    xy, z = field(200)
    sampled = gk.fit(xy, z, variogram="nugget(1)", covariates=raster, crs=UTM)._fitted.first.samples
    effect = sampled.covariates[:, 0]
    values = np.exp(z / 3 + effect) if transform else z + 10 * effect
    options = {
        "variogram": "nugget(0.01) + exponential(psill=0.1, scale=150)",
        "transform": transform,
        "crs": UTM,
    }
    model = gk.fit(xy, values, covariates=gk.Band(raster, categorical=categorical), **options)
    bounds = (corner, corner, corner + 2 * side, corner + 2 * side)
    fine = model.to_xarray(bounds=bounds, resolution=side / 250).prediction.coarsen(x=250, y=250).mean()
    blocks = model.to_xarray(bounds=bounds, resolution=side, block=True)
    polygons = model.predict([box(*(middle - side / 2), *(middle + side / 2)) for middle in centres(blocks)])
    # Cells that are made of whole cells of the raster take those cells' plain mean.
    of_cells = fine
    if side == 100:
        of_cells = model.to_xarray(bounds=bounds, resolution=4).prediction.coarsen(x=25, y=25).mean()
    for found, expected in ((blocks.prediction, of_cells), (polygons.prediction, fine)):
        errors = np.ravel(found) - expected.values.ravel()
        close(errors / polygons.variance**0.5, 0, 0.3)
        close(errors / fine.values.ravel() if transform else errors / values.std(), 0, 0.01)
    close(blocks["variance"].values.ravel() / polygons.variance, 1, 0.25 if transform else 0.02)
    if transform:  # lognormal values have a covariance in closed form
        points = centres(blocks)[0] + (np.mgrid[:50, :50].reshape(2, -1).T - 24.5) * side / 50
        means = model.predict(points).prediction
        between = model.covariance(points) - 0.01 * np.eye(2500)
        close(polygons.variance[0] / (means @ np.expm1(between) @ means / 2500**2), 1, 0.03)


def test_a_well_sampled_area_under_a_mild_transform():
    """With little spread, the log's average is the plain one, scaled."""
    xy, z, expected = reference("exponential(psill=1, scale=500)")
    model = gk.fit(xy, 50 * np.exp(z / 1000), transform="log", variogram="exponential(psill=1e-6, scale=500)")
    found = model.predict(POLYGONS, quantiles=[0.05, 0.95])
    close(found.variance / 0.05**2 / expected[1, :6], 1, 0.02)
    close((found["quantile_0.95"] - found["quantile_0.05"]) / found.variance**0.5, 3.29, 0.1)


@settings(max_examples=150)
@given(
    st.lists(st.tuples(st.integers(0, 24), st.integers(0, 24)), min_size=3, max_size=9),
    st.sampled_from([0.3, 1, 2, 7.1, 50]),
)
def test_pieces_are_the_mesh_s_intersections(corners, step):
    shape = shapely.make_valid(
        shapely.Polygon(np.divide(corners, 2)), method="structure", keep_collapsed=False
    )
    if shape.area > 1e-6:
        pieces = cut_outline(outlines(np.array([shape]))[0], step, shape.area, shape.length)
        low = shape.bounds[:2] + pieces.cells * step
        expected = shapely.intersection(box(*low.T, *(low + step).T), shape)
        close(pieces.areas * step**2, shapely.area(expected), 1e-8)
        close(pieces.areas @ pieces.xy * step**2 / shape.area, shape.centroid.coords[0], 1e-8)


@pytest.mark.parametrize(
    ("text", "width", "height", "count"),
    [
        ("exponential(psill=1, scale=1000)", 2400, 100, 24),
        ("exponential(psill=1, scale=10000, angle=0, ratio=0.02)", 1000, 1000, 30),
        ("spherical(psill=1, range=9000, angle=40, ratio=0.03)", 1000, 1000, 90),
    ],
)
def test_cells_and_polygons_that_are_long_in_the_variogram_s_distances(text, width, height, count):
    xy = np.random.default_rng(0).uniform(0, 1, (count, 2)) * (width, height)
    shape = box(0, 0, width, height)
    variogram = gk.Variogram.parse(text)
    z = draw(variogram, xy, np.random.default_rng(1))
    model = gk.fit(xy, z, variogram=text)
    expected = area_kriging(variogram, xy, z, [shape])
    for found in (
        model.predict([shape]),
        model.to_xarray(resolution=(width, height), bounds=shape.bounds, block=True),
    ):
        agree(found["prediction"], found["variance"], expected)


@pytest.mark.parametrize("step", [90, 30, 5])
def test_cells_of_degrees_are_weighted_by_area(step):
    random = np.random.default_rng(0)
    lon = random.uniform(-180, 180, 300)
    lat = np.degrees(np.arcsin(random.uniform(-1, 1, 300)))
    points = layer(np.c_[lon, lat], 4326, lat=lat, v=np.cos(lat / 20) + np.sin(np.radians(lon)))
    bounds = (0, 0, step, 90)
    options = {"variogram": "exponential(psill=1, scale=2e6)"}
    found = gk.krige(
        points, "lat", covariates=lambda x, y: y, resolution=step, bounds=bounds, block=True, **options
    )
    north, south = np.radians([found.y + step / 2, found.y - step / 2])
    moments = [edge * np.sin(edge) + np.cos(edge) for edge in (north, south)]
    mean_latitudes = np.degrees((moments[0] - moments[1]) / (np.sin(north) - np.sin(south)))
    close(found.prediction[:, 0], mean_latitudes, 0.01)
    model = gk.fit(points, "v", **options)
    cells = model.to_xarray(resolution=step, bounds=bounds, block=True)
    shapes = model.predict(
        geopandas.GeoSeries([box(0, y - step / 2, step, y + step / 2) for y in found.y.values], crs=4326)
    )
    agree(cells.prediction, cells["variance"], (shapes.prediction, shapes.variance))
