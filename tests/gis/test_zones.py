"""A polygon layer's field as a covariate."""

import geopandas
import numpy as np
import pytest
import shapely
from support import EXPONENTIAL, UTM, cli, close, field, layer, read, write_raster

import geokrige as gk

XY, VALUES = field()
SAMPLES = layer(XY, v=VALUES + 3 * (XY[:, 0] > 400))
BOXES = [shapely.box(0, 0, 400, 1000), shapely.box(400, 0, 1000, 500), shapely.box(400, 500, 1000, 1000)]
SOILS = geopandas.GeoDataFrame(
    {"unit": ["clay", "peat", "sand"], "depth": [0.5, 4, 1]}, geometry=BOXES, crs=UTM
)
GIVEN = {"variogram": EXPONENTIAL, "resolution": 50, "bounds": (0, 0, 1000, 1000)}


def rasterised(path, values):
    """Write the raster that has a value for each of the three boxes."""
    cells = np.full((10, 10), values[0], float)
    cells[5:, 4:] = values[1]
    cells[:5, 4:] = values[2]
    return write_raster(path, cells)


@pytest.mark.parametrize("crs", [UTM, 4326])
def test_classes_and_numbers_act_as_their_raster_does(crs, tmp_path):
    path = tmp_path / "soils.gpkg"
    SOILS.assign(geometry=SOILS.segmentize(20)).to_crs(crs).to_file(path)
    for name, numbers in (("unit", [0, 1, 2]), ("depth", [0.5, 4, 1])):
        raster = gk.Band(
            rasterised(tmp_path / f"{name}.tif", numbers), resampling="nearest", categorical=name == "unit"
        )
        expected = gk.krige(SAMPLES, "v", covariates=raster, **GIVEN)
        maps = gk.krige(SAMPLES, "v", covariates=gk.Band(path, name, categorical=name == "unit"), **GIVEN)
        close(maps.to_array(), expected.to_array())


@pytest.mark.parametrize("in_file", [True, False])
def test_saved_lazy_and_from_the_command_line(in_file, tmp_path):
    path = tmp_path / "soils.shp"
    SOILS.to_file(path)
    model = gk.fit(
        SAMPLES, "v", covariates=gk.Band(path if in_file else SOILS, "unit"), variogram=EXPONENTIAL
    )
    assert list(model.coefficients.index) == ["intercept", "unit=peat", "unit=sand"]
    maps = model.to_xarray(resolution=50)
    close(
        gk.load(model.save(tmp_path / "m.json")).to_xarray(resolution=50, chunks=8).prediction,
        maps.prediction,
    )
    SAMPLES.to_file(tmp_path / "a.gpkg")
    flags = [
        "--covariate",
        f"{path}:unit",
        "--variogram",
        EXPONENTIAL,
        "--resolution=50",
        "-o",
        tmp_path / "o",
    ]
    cli("krige", tmp_path / "a.gpkg", "--value=v", *flags)
    close(read(tmp_path / "o_prediction.tif"), maps.prediction, 1e-5)


def test_places_outside_every_polygon_are_dropped_or_nodata():
    with pytest.warns(gk.GeokrigeWarning, match="no covariate value"):
        maps = gk.krige(SAMPLES, "v", covariates=gk.Band(SOILS[:2], "unit"), **GIVEN)
    assert (maps.prediction.isnull() == ((maps.y > 500) & (maps.x > 400))).all()


def test_many_polygons_against_a_spatial_join():
    random = np.random.default_rng(0)
    cells = shapely.get_parts(
        shapely.voronoi_polygons(shapely.multipoints(random.uniform(0, 1000, (200, 2))))
    )
    zones = geopandas.GeoDataFrame({"k": random.normal(size=200)}, geometry=cells, crs=UTM)
    targets = layer(random.uniform(0, 1000, (3000, 2))).sjoin(zones)
    model = gk.fit(targets[:20], "k", mean=gk.Band(zones, "k"), variogram=EXPONENTIAL)
    close(model.predict(targets).prediction, targets.k)


@pytest.mark.parametrize(
    ("covariate", "message"),
    [
        (SOILS, "one of its fields: unit, depth"),
        (gk.Band(SOILS, "units"), "Did you mean 'unit'"),
        (SAMPLES, "must be polygons"),
    ],
)
def test_refusals(covariate, message):
    with pytest.raises(gk.InputError, match=message):
        gk.fit(SAMPLES, "v", covariates=covariate)
