"""What a target's row holds comes out as it went in, whatever the two formats."""

import csv
import datetime
import json
from pathlib import Path

import geopandas
import numpy as np
import openpyxl
import pandas as pd
import pyarrow as pa
import pyarrow.parquet
import pyogrio
import pytest
import shapely
from pyproj import CRS
from support import EXPONENTIAL, UTM, cli, close, field, layer

import geokrige as gk

XY, Z = field(20)
XY = XY + np.array([5e5, 5e6])
OUTPUTS = ["csv", "gpkg", "geojson", "fgb", "parquet"]
COLUMNS = {
    "big": [2**53 + 1, None, -12],
    "small": [7, None, 12],
    "wet": [True, None, False],
    "day": [datetime.date(2021, 3, 4), None, datetime.date(1999, 12, 31)],
    "code": ["01", "10", None],
    "note": ["a\rb", 'c\r\n"d"', "e\nf"],
    "list": ["[1]", "2020/01/02", "x"],
    "fid": [9, 9, 2],
    "geom": ["p", "q", "r"],
    "OGC_FID": [5, 3, 3],
    "input_prediction": [1.5, 2.5, 3.5],
}


@pytest.fixture(autouse=True)
def model(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    gk.fit(layer(XY, v=Z), "v", variogram=EXPONENTIAL).save("m.json")


def write(suffix, columns):
    """Without pandas, as other programs do."""
    path, rows = f"in.{suffix}", [[*columns, "x", "y"], *zip(*columns.values(), *XY[:3].T.tolist())]
    table = pa.table(columns | {"shape": shapely.to_wkb(shapely.points(XY[:3])).tolist()})
    if suffix == "csv":
        with open(path, "w", newline="") as file:
            csv.writer(file).writerows(rows)
    elif suffix == "xlsx":
        book = openpyxl.Workbook()
        for row in rows:
            book.active.append([str(c) if c == 2**53 + 1 else c for c in row])
        book.save(path)
    elif suffix == "parquet":
        about = {"encoding": "WKB", "geometry_types": [], "crs": CRS(UTM).to_json_dict()}
        geo = {"version": "1.0.0", "primary_column": "shape", "columns": {"shape": about}}
        pyarrow.parquet.write_table(table.replace_schema_metadata({"geo": json.dumps(geo)}), path)
    else:
        options = {"gpkg": {"FID": "key", "GEOMETRY_NAME": "shape"}, "fgb": {"SPATIAL_INDEX": "NO"}}
        options["geojson"] = {"AUTODETECT_JSON_STRINGS": "NO"}
        pyogrio.write_arrow(
            table,
            path,
            geometry_name="shape",
            geometry_type="Point",
            crs=UTM,
            layer_options=options.get(suffix),
        )
    return [path, *(["--points-crs", UTM] if suffix in ("csv", "xlsx") else [])]


def read(path):
    if path.endswith("csv"):
        with open(path, newline="") as file:
            rows = list(csv.DictReader(file))
    elif path.endswith("geojson"):
        rows = [feature["properties"] for feature in json.loads(Path(path).read_bytes())["features"]]
    else:
        table = pyarrow.parquet.read_table(path) if path.endswith("parquet") else pyogrio.read_arrow(path)[1]
        rows = table.to_pylist()
    return {name: [row[name] for row in rows] for name in rows[0]}


def spelled(cells):
    return [
        "" if c is None else str(c).removesuffix("00:00:00+00:00").removesuffix("00:00:00").rstrip("T ")
        for c in cells
    ]


@pytest.mark.parametrize("source", [*OUTPUTS, "xlsx"])
def test_columns_pass_through(source):
    columns = {
        name: cells for name, cells in COLUMNS.items() if name != "OGC_FID" or source in ("csv", "parquet")
    }
    columns |= {"note": ["a_x000D_b", 'c_x000D_\n"d"', "e\nf"]} if source == "xlsx" else {}
    given = write(source, columns | {"prediction": [0.5, 0.25, 0.125]})
    for suffix in OUTPUTS:
        assert not cli("predict", "m.json", *given, "-o", f"out.{suffix}").stderr
        found = read(f"out.{suffix}")
        for name in columns:
            assert spelled(found[name]) == spelled(COLUMNS[name]), (suffix, name)
        close(found["prediction"], Z[:3])
        close(found["input_input_prediction"], [0.5, 0.25, 0.125])
    if source not in ("csv", "xlsx", "fgb"):
        assert all(read("out.gpkg")[name] == COLUMNS[name] for name in ("big", "wet", "day"))


def test_python_and_realisations_keep_long_integers():
    path = write("gpkg", {name: COLUMNS[name] for name in ("big", "small", "wet")})[0]
    for frame in (gk.load("m.json").predict(path), gk.read_points(path, missing=-9)):
        assert frame.big.tolist() == [2**53 + 1, pd.NA, -12] and frame.wet.dtype == "boolean"
    assert gk.read_points(path).small.dtype == float
    cli("simulate", "m.json", "--targets", path, "-o", "out.csv")
    assert read("out.csv")["small"] == ["7", "", "12"]


@pytest.mark.parametrize("suffix", OUTPUTS)
def test_names_that_differ_in_case(suffix):
    given, columns = ["in.gpkg"], {"Prediction": [1, 2, 3], "geometry": ["a", "b", "c"], "key": [10, 20, 40]}
    points = geopandas.GeoDataFrame(columns | {"place": shapely.points(XY[:3])}, geometry="place", crs=UTM)
    points.to_file("in.gpkg", FID="key")
    said, found = cli("predict", "m.json", *given, "-o", f"out.{suffix}").stderr, read(f"out.{suffix}")
    name = "input_Prediction" if suffix == "gpkg" else "Prediction"
    assert (name in said) == (name != "Prediction") and found["input_geometry"] == ["a", "b", "c"]
    close([found[name], found["key"], found["prediction"]], [[1, 2, 3], [10, 20, 40], Z[:3]])


@pytest.mark.parametrize("suffix", OUTPUTS[1:])
def test_times_keep_their_offset(suffix):
    layer(XY[:2], at=pd.to_datetime(["2021-03-04 10:00+05:30", None])).to_parquet("in.parquet")
    cli("predict", "m.json", "in.parquet", "-o", f"out.{suffix}")
    assert list(map(str, gk.read_points(f"out.{suffix}")["at"])) == ["2021-03-04 10:00:00+05:30", "NaT"]


def test_a_csv_holds_the_places_when_x_means_something_else():
    cli("predict", "m.json", *write("gpkg", {"x": [1, 2, 3]}), "-o", "out.csv")
    found = read("out.csv")
    close([found["x"], found["geometry_x"], found["geometry_y"]], [[1, 2, 3], *XY[:3].T], 0)


SITE = 'LOCAL_CS["Quarry",LOCAL_DATUM["pin",0],UNIT["metre",1],AXIS["X",EAST],AXIS["Y",NORTH]]'


@pytest.mark.parametrize(
    "crs",
    ["+proj=tmerc +lon_0=7.3 +datum=WGS84", "+proj=utm +zone=31 +ellps=intl", "ESRI:54009", SITE, None],
)
def test_any_crs_comes_back_in_the_right_place(crs):
    points = layer(XY, crs, v=Z)
    points.to_parquet("in.parquet")
    gk.fit(points, "v", variogram=EXPONENTIAL).save("m.json", overwrite=True)
    for suffix in OUTPUTS[1:]:
        said = cli("predict", "m.json", "in.parquet", "-o", f"out.{suffix}").stderr
        back = gk.read_points(f"out.{suffix}")
        if crs in (SITE, None):
            assert back.crs == points.crs and ("write .gpkg" in said) == (suffix == "geojson")
            close(back.get_coordinates(), XY, 0)
        else:
            close(back.to_crs(4326).get_coordinates(), points.to_crs(4326).get_coordinates(), 1e-9)


@pytest.mark.parametrize("suffix", OUTPUTS)
def test_polygons_gaps_and_heights(suffix):
    box = shapely.box(*XY[0], *XY[0] + 50)
    shapes = [box, None, shapely.MultiPolygon([box]), shapely.Point(*XY[1])]
    for k, kept in enumerate((shapes, [shapely.Point(*XY[1], 4), None])):
        geopandas.GeoDataFrame(geometry=kept, crs=UTM).to_parquet("in.parquet")
        cli("predict", "m.json", "in.parquet", "-o", f"{k}.{suffix}")
        if suffix == "csv":
            assert len(read(f"{k}.csv")["z" if k else "wkt"]) == len(kept)
        else:
            back = (geopandas.read_parquet if suffix == "parquet" else geopandas.read_file)(f"{k}.{suffix}")
            assert back.geometry.tolist() == kept
