"""Point clouds, the points' own Z, contours, and names in a legacy encoding."""

import re
import struct
import sys

import geopandas
import laspy
import numpy as np
import pytest
import shapely
from point_support import refused, said, write
from pyproj import CRS
from support import EXPONENTIAL, UTM, cli, close, field, layer, no_notices

import geokrige as gk
from geokrige.gis.points import limits

XY, Z = (values.round(2) for values in field(30))
CLASSES = np.array([2, 2, 5] * 10)


def cloud(path, version="1.4", crs=UTM):
    header = laspy.LasHeader(version=version, point_format=6 if version == "1.4" else 1)
    header.scales = [0.01] * 3
    if crs:
        header.add_crs(CRS(crs))
    data = laspy.LasData(header)
    data.x, data.y, data.z, data.classification = *XY.T, Z, CLASSES
    data.write(path)
    return path


def values(points, value="geometry"):
    return gk.fit(points, value, variogram=EXPONENTIAL).samples["value"]


@pytest.mark.parametrize("name", ["a.las", "a.laz"])
@pytest.mark.parametrize("version", ["1.2", "1.4"])
def test_point_clouds(name, version, tmp_path):
    points = gk.read_points(path := cloud(tmp_path / name, version))
    assert points.crs.to_epsg() == 32631 and "20 of class 2 (ground), 10 of class 5" in said(points)
    close(points.get_coordinates(include_z=True), np.c_[XY, Z])
    ground = gk.read_points(path, where={"classification": 2})
    assert "mixes" not in said(ground)
    close(values(ground), Z[CLASSES == 2])
    close(values(ground, "z"), Z[CLASSES == 2])


def test_a_cloud_on_the_command_line(tmp_path):
    path, model = cloud(tmp_path / "a.laz", crs=None), tmp_path / "m.json"
    flags = ["--where", "classification=2", "--points-crs", UTM, "--variogram", EXPONENTIAL]
    cli("fit", path, "--value", "geometry", *flags, "-o", model)
    assert len(gk.load(model).samples) == 20 and gk.load(model).crs == UTM
    assert gk.fit(cloud(path, crs="EPSG:32631+5773"), "z", variogram=EXPONENTIAL).crs.to_epsg() == 32631


def test_clouds_that_cannot_be_read(tmp_path, monkeypatch):
    data = (path := cloud(tmp_path / "a.las", "1.2")).read_bytes()
    with refused("non_detects cannot apply"):
        gk.read_points(path, non_detects="half")
    with monkeypatch.context() as patch, refused(r'pip install "laspy\[lazrs\]"'):
        patch.setitem(sys.modules, "laspy", None)
        gk.read_points(path)
    with monkeypatch.context() as patch:
        patch.setattr(limits, "MOST_ROWS", 25)
        with refused("30 points.*where"):
            gk.read_points(path)
        assert len(gk.read_points(path, where={"classification": 2})) == 20
    for damaged, message in [
        (data[:-56], "cut short"),
        (data[:-5], "Copy"),
        (data[:100] + struct.pack("<L", 2**31) + data[104:], "damaged"),
        (data[:107] + struct.pack("<L", 2**31) + data[111:], "too large"),
        (b"~Version information\n", "well log"),
    ]:
        path.write_bytes(damaged)
        with refused(message):
            gk.read_points(path)


def test_a_damaged_laz_does_not_end_the_process(tmp_path):
    data = (path := cloud(tmp_path / "a.laz")).read_bytes()
    (table,) = struct.unpack_from("<q", data, struct.unpack_from("<L", data, 96)[0])
    path.write_bytes(data[: table + 4] + b"\xff" * 4 + data[table + 8 :])
    with refused("damaged"):
        gk.read_points(path)


@pytest.mark.parametrize("suffix", ["shp", "geojson", "kml"])
def test_the_points_own_heights(suffix, tmp_path):
    layer(np.c_[XY / 1e5, Z], 4326).to_file(path := tmp_path / f"a.{suffix}")
    with refused("'z' is not in.*pass 'geometry'"):
        values(path, "z")
    close(values(path), Z)


def test_heights_of_multipoints_and_of_none():
    shapes = [shapely.MultiPoint(np.c_[XY, Z][:20]), None, shapely.MultiPoint(np.c_[XY, Z][20:])]
    close(values(geopandas.GeoDataFrame(geometry=shapes, crs=UTM)), Z)
    with refused("own Z, but the points has none.*It has: v"):
        values(layer(XY, v=Z))


def test_contours_are_refused_and_the_advice_works(tmp_path):
    rings = [shapely.Point(0, 0).buffer(100 * k, quad_segs=3).boundary for k in (1, 2, 3)]
    geopandas.GeoDataFrame({"h": [3, 2, 1]}, geometry=rings, crs=UTM).to_file(path := tmp_path / "a.gpkg")
    with refused("contour") as error:
        gk.read_points(path)
    assert "centroid" not in str(error.value)
    advice = re.search(r"pass (lines\S+\))", str(error.value))[1]
    model = gk.fit(eval(advice, {"lines": geopandas.read_file(path)}), "h", variogram="linear(slope=1)")
    close(model.predict([(200, 0)]).prediction, 2, 1e-6)
    with refused("centroids"):
        values(geopandas.GeoDataFrame({"h": [1]}, geometry=[shapely.box(0, 0, 1, 1)]), "h")


@pytest.mark.parametrize("suffix", ["shp", "csv"])
@pytest.mark.parametrize(
    ("name", "encoding"), [("温度", "gbk"), ("глубина", "cp1251"), ("głębokość", "cp1250")]
)
def test_garbled_names_point_to_the_encoding(name, encoding, suffix, tmp_path):
    points, path = layer(XY, x=XY[:, 0], y=XY[:, 1], **{name: Z}), tmp_path / f"a.{suffix}"
    if suffix == "shp":
        points.to_file(path, encoding=encoding)
        path.with_suffix(".cpg").unlink()
    else:
        points.drop(columns="geometry").to_csv(path, encoding=encoding, index=False)
    with refused(f"encoding='{encoding}'"):
        values(path, name)
    close(values(gk.read_points(path, encoding=encoding), name), Z)


def test_garbled_names_of_coordinates(tmp_path):
    path = write(tmp_path, "经度,纬度\n1,2\n", encoding="gbk")
    with refused("encoding='gbk'"):
        gk.read_points(path, x="经度", y="纬度")
    with no_notices():
        assert len(gk.read_points(path, x="经度", y="纬度", encoding="gbk")) == 1
