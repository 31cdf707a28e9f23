"""Which columns of a table are its places, and which rows belong to them."""

import json

import numpy as np
import pandas as pd
import pytest
from pyproj import CRS
from support import EXPONENTIAL, UTM, close, layer, no_notices

import geokrige as gk
from geokrige.gis.points.features import as_features


@pytest.fixture
def table(tmp_path):
    def write(text, name="a.csv"):
        (tmp_path / name).write_text(text)
        return tmp_path / name

    return write


@pytest.mark.parametrize(
    "header",
    [
        "SITE_LONGITUDE,SITE_LATITUDE",
        "StationLon,StationLat",
        "dec_long_va,dec_lat_va",
        "LONGDD,LATDD",
        "Lon_E,Lat_N",
        "location.lng,location.lat",
        "LongitudeMeasure,LatitudeMeasure",
        "long83,lat83",
    ],
)
def test_degrees_with_a_prefix_or_suffix(header, table):
    path = table(f"Survey\n{header},lon_err,lat_err,long_name\n8.5,47.25,1,1,a\n")
    for options in ({}, dict(zip("xy", header.split(",")))):
        with pytest.warns(gk.GeokrigeWarning, match="WGS 84"):
            points = gk.read_points(path, **options)
        assert points.crs == "EPSG:4326" and points.get_coordinates().values.tolist() == [[8.5, 47.25]]
    features = as_features(points, "Point", None, "the points")
    assert "WGS 84" in features.notices[0] and features.files == (str(path),)


def test_names_that_only_look_like_degrees(table):
    with no_notices():
        assert gk.read_points(table("x,y,site_lon,site_lat\n1,2,3,4\n")).geometry.x[0] == 1
        assert gk.read_points(table("WELL_X,WELL_Y\n1,2\n")).crs is None
        assert gk.read_points(table("rlon,rlat\n1,2\n"), x="rlon", y="rlat").crs is None
        assert gk.read_points(table("x_long,x_lat\n500000,4000000\n")).crs is None
    with pytest.raises(gk.InputError, match="Cannot tell"):
        gk.read_points(table("from_lon,from_lat,to_lon,to_lat\n1,2,3,4\n"))
    with pytest.warns(gk.GeokrigeWarning, match="degrees west"):
        gk.read_points(table("Longitude (W),Latitude (N)\n105,40\n"))
    with pytest.warns(gk.GeokrigeWarning, match="minutes"):
        gk.read_points(table("lon_deg,lon_min,lat_deg,lat_min\n5,30,40,15\n"))


@pytest.mark.parametrize(
    "text",
    [
        "well,level,,well,x,y\nB,20,,A,1,0\nA,10,,B,2,0\nB,20,,C,3,0\nC,30,,,,\n",
        "well,level,,well,x,y\nC,30,,A,1,0\nA,10,,B,2,0\nB,20,,C,3,0\n",
        "well,x,y,well,level\nA,1,0,c,30\nB,2,0,a,10\nC,3,0,b,20\n",
        "site,x,y,,well,level\nA,1,0,,C,30\nB,2,0,,A,10\nC,3,0,,B,20\n",
        "id,x,y,,id,level\n1,1,0,,3,30\n2,2,0,,1,10\n3,3,0,,,\n",
    ],
)
def test_tables_side_by_side_are_joined_by_name(text, table):
    with pytest.warns(gk.GeokrigeWarning, match="not by row"):
        points = gk.read_points(table(text))
    assert set(points.x) == {1, 2, 3} and points.level.count() > 1
    close(points.dropna().level, 10 * points.dropna().geometry.x)


def test_an_unrelated_table_is_left_out(table):
    with pytest.warns(gk.GeokrigeWarning, match="month, rain .* another table"):
        points = gk.read_points(
            table("x,y,v,,month,rain\n1,0,5,,Jan,1\n2,0,6,,Feb,2\n,,,,Mar,3\n,,,,Apr,4\n")
        )
    assert points.drop(columns="geometry").to_dict("list") == {"x": [1, 2], "y": [0, 0], "v": [5, 6]}


@pytest.mark.parametrize(
    "text",
    [
        "x,y,,v\n1,0,,5\n2,0,,6\n3,0,,\n",
        "well,x,y,,well,v\nA,1,0,,A,5\nB,2,0,,B,6\nC,3,0,,,\n",
        "x,y,,soil,v\n1,0,,clay,5\n2,0,,sand,6\n3,0,,clay,\n",
        "well,x,y,upstream,v\nA,1,0,B,5\nB,2,0,C,6\nC,3,0,A,\n",
    ],
)
def test_one_table_with_a_gap_stays_one(text, table):
    with no_notices():
        close(gk.read_points(table(text)).v, [5, 6, np.nan], equal_nan=True)


def test_repeated_coordinates_can_be_named(table):
    path = table("x,y,v,,x,y,v\n1,2,3,,4,5,6\n")
    with pytest.raises(gk.InputError, match=r"x \(2\)"):
        gk.read_points(path)
    assert gk.read_points(path, x="x (2)", y="y (2)").geometry.x[0] == 4


def test_x_as_the_northing(table):
    with pytest.warns(gk.GeokrigeWarning, match="only if read that way"):
        assert gk.read_points(table("X,Y\n5500000,3480000\n"), crs=31467).geometry.x[0] == 3480000
    with no_notices():
        assert gk.read_points(table("X,Y\n3480000,5500000\n"), crs=31467).geometry.x[0] == 3480000
    path = table("X,Y\n-35000,-6000\n")
    with pytest.warns(gk.GeokrigeWarning, match="pass x='Y', y='X'"):
        assert gk.read_points(path, crs=6677).geometry.x[0] == -35000
    with pytest.warns(gk.GeokrigeWarning, match="northing"):
        gk.fit(pd.DataFrame({"x": [0, 90], "y": [0, 50]}), [1, 2], crs=6677, variogram=EXPONENTIAL)
    with no_notices():
        assert gk.read_points(path, crs=6677, x="Y", y="X").geometry.x[0] == -6000
        gk.read_points(path, crs=UTM), gk.read_points(table("easting,northing\n1,2\n"), crs=6677)


def geojson(member, place):
    return json.dumps(json.loads(layer([place], None, v=[1]).to_json()) | {"crs": member})


@pytest.mark.parametrize(
    "member",
    [
        {"type": "name", "properties": {"name": CRS(UTM).to_wkt()}},
        {"type": "name", "properties": {"name": "+proj=utm +zone=31 +datum=WGS84"}},
        {"type": "EPSG", "properties": {"code": 32631}},
        {"type": "link", "properties": {"href": "a.prj", "type": "ogcwkt"}},
        UTM,
    ],
)
def test_crs_members(member, table):
    table(CRS(UTM).to_wkt(), "a.prj")
    with no_notices():
        assert gk.read_points(table(geojson(member, (50, 60)), "a.geojson")).crs.to_epsg() == 32631


@pytest.mark.parametrize(("place", "taken"), [((50, 60), "EPSG:4326"), ((5e5, 5e6), None)])
@pytest.mark.parametrize("name", ["urn:ogc:def:crs:EPSG::", "unknown", "local"])
def test_a_crs_member_that_names_nothing(name, place, taken, table):
    path = table(geojson({"type": "name", "properties": {"name": name}}, place), "a.geojson")
    with pytest.warns(gk.GeokrigeWarning, match="names no known CRS"):
        assert gk.read_points(path).crs == taken
    with no_notices():
        assert gk.read_points(path, crs=UTM).crs == UTM
