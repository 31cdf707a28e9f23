"""Point layers as people have them."""

import contextlib
import shutil
import zipfile

import geopandas
import numpy as np
import openpyxl
import pandas as pd
import pytest
import shapely
from hypothesis import given, settings
from hypothesis import strategies as st
from support import EXPONENTIAL, MEUSE, UTM, close, field, layer, no_notices

import geokrige as gk

XY, Z = field(30)
TARGETS = field(5, 1)[0]
CLEAN = "name,lon,lat,zinc\nÉa,5.75,50.991,1022\nb,5.7125,50.95,640.5\nc,5.725,50.97,\n"


def predict(points, value="v", **options):
    return gk.fit(points, value, variogram=EXPONENTIAL, **options).predict(TARGETS).prediction.to_numpy()


def expected():
    return predict(XY, Z)


@pytest.mark.parametrize("suffix", ["shp", "gpkg", "geojson", "fgb", "parquet"])
def test_every_vector_format(suffix, tmp_path):
    path, points = tmp_path / "données Ö" / f"points.{suffix}", layer(XY, v=Z)
    path.parent.mkdir()
    points.to_parquet(path) if suffix == "parquet" else points.to_file(path)
    close(predict(path), expected())


def test_zipped_shapefile_in_a_folder(tmp_path):
    with zipfile.ZipFile(tmp_path / "a.zip", "w") as archive:
        for part in MEUSE.parent.glob("samples.*"):
            archive.write(part, f"soil/{part.name}")
        archive.writestr("__MACOSX/soil/._samples.shp", b"junk")
    assert gk.read_points(tmp_path / "a.zip").equals(gk.read_points(MEUSE))


@pytest.mark.parametrize("encoding", ["cp1252", "utf-8"])
def test_shapefile_without_cpg(encoding, tmp_path):
    layer(XY[:1], höhe=[1.0], site=["Œuf €"]).to_file(tmp_path / "a.shp", encoding=encoding)
    (tmp_path / "a.cpg").unlink()
    assert gk.read_points(tmp_path / "a.shp").iloc[0, :2].to_dict() == {"höhe": 1.0, "site": "Œuf €"}


def test_an_unknown_column_lists_the_real_ones(tmp_path):
    layer(XY, temperatur=Z, other=Z).to_file(tmp_path / "a.shp")
    with pytest.raises(gk.InputError, match="It has: temperatur, other. Did you mean 'temperatur'"):
        gk.fit(tmp_path / "a.shp", "temperature_max")


def test_geopackage_layers(tmp_path):
    path = tmp_path / "a.gpkg"
    geopandas.GeoDataFrame(geometry=[shapely.box(0, 0, 9, 9)], crs=UTM).to_file(path, layer="boundary")
    layer(XY, v=Z).to_file(path, layer="wells")
    close(predict(path), expected())
    layer(XY, v=-Z).to_file(path, layer="pits")
    with pytest.raises(gk.InputError, match="wells, pits.*layer"):
        gk.read_points(path)
    close(predict(gk.read_points(path, layer="pits")), -expected())
    with pytest.raises(gk.InputError, match="Polygon"):
        gk.read_points(path, layer="boundary")


def test_points_with_z_multipoints_and_lines():
    close(predict(layer(np.column_stack([XY, Z]), v=Z)), expected())
    points = layer(XY, v=Z)
    close(predict(points.set_geometry([shapely.MultiPoint([p]) for p in XY], crs=UTM)), expected())
    with pytest.raises(gk.InputError, match="LineString"):
        predict(points.set_geometry(points.buffer(1).boundary))


def test_missing_values_and_places_are_dropped_and_counted(tmp_path):
    bad = geopandas.GeoDataFrame(
        {"v": [np.nan, np.inf, -9999, 1, 1]},
        geometry=[*shapely.points(TARGETS[:3]), None, shapely.Point()],
        crs=UTM,
    )
    pd.concat([layer(XY, v=Z), bad]).to_file(tmp_path / "a.gpkg")
    with pytest.warns(gk.GeokrigeWarning, match="Dropped 5 of 35 .*2 with no place, 3 with no value"):
        close(predict(gk.read_points(tmp_path / "a.gpkg", missing=[-9999])), expected())
    with pytest.warns(gk.GeokrigeWarning, match="-9999, which looks like a no-data code"):
        predict(tmp_path / "a.gpkg")
    close(predict(np.vstack([XY, [(1, 1)]]), np.ma.masked_equal([*Z, 7], 7)), expected())


def test_a_stray_sample_gets_a_notice():
    with pytest.warns(gk.GeokrigeWarning, match="far from all the others: row 31,"):
        predict(np.vstack([XY + 5e5, [(5e4, 5e5)]]), [*Z, 0])
    with pytest.warns(gk.GeokrigeWarning, match="0, 0.*row 31"):
        predict(np.vstack([XY + 5e5, [(0, 0)]]), [*Z, 0])


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"Feature"', '"feature"', "type 'feature'"),
        ("[0.0,", '["0",', "without quotes"),
        ("{", "// {", "line 1"),
    ],
)
def test_geojson_features_are_not_skipped_in_silence(old, new, message, tmp_path):
    text = layer([(0, 0), (1, 1)], 4326, v=[1, 2]).to_json()
    (tmp_path / "a.geojson").write_bytes(text.encode("utf-16"))
    assert len(gk.read_points(tmp_path / "a.geojson")) == 2
    (tmp_path / "a.geojson").write_text(text.replace(old, new, 1))
    with pytest.raises(gk.InputError, match=message):
        gk.read_points(tmp_path / "a.geojson")


def test_numbers_as_text():
    close(predict(layer(XY, v=[f" {value!r} " for value in Z.tolist()])), expected())
    with pytest.raises(gk.InputError, match=r"'<0.5' in row 3 \(index 2\)"):
        predict(layer(XY, v=["1", "2", "<0.5", *["3"] * 27]))


def test_duplicates():
    xy, z = np.vstack([XY, XY[:2]]), np.concatenate([Z[:2] - 1, Z[2:], Z[:2] + 1])
    with pytest.warns(gk.GeokrigeWarning, match="averaged"):
        close(predict(xy, z), expected())
    with pytest.raises(gk.InputError, match="rows 1, 2, 31, 32"):
        predict(xy, z, duplicates="error")
    noise, apart = np.linspace(0.1, 1, 32), xy + np.arange(32)[:, None] * 1e-6
    found, separate = (
        gk.fit(p, z, error_variance=noise, variogram="spherical(1, range=500)").predict(TARGETS)
        for p in (xy, apart)
    )
    close(found[["prediction", "variance"]], separate[["prediction", "variance"]], 1e-5)


def test_integers_are_floats_and_nothing_is_modified():
    xy, z = XY.astype(np.uint16), (Z * 30 + 128).astype(np.uint8)
    table = pd.DataFrame({"x": xy[:, 0], "y": xy[:, 1], "v": z})
    before = table.copy()
    close(predict(table), predict(xy.astype(float), z.astype(float)))
    assert table.equals(before)


def test_a_model_does_not_follow_the_caller_s_arrays():
    xy, z = XY.copy(), Z.copy()
    model = gk.fit(xy, z, variogram=EXPONENTIAL, neighborhood="patches")
    xy[:], z[:] = 0, 0
    close(model.predict(TARGETS).prediction, expected())


@pytest.mark.parametrize("n", [1, 2, 5])
@pytest.mark.parametrize("neighborhood", ["global", "patches", gk.Nearest(8)])
def test_very_few_samples(n, neighborhood):
    found = gk.krige(
        XY[:n], Z[:n], variogram=EXPONENTIAL, neighborhood=neighborhood, bounds=(0, 0, 900, 900), resolution=3
    )
    assert np.isfinite(found.to_array()).all()
    with pytest.raises(gk.InputError, match="at least 9 samples"):
        gk.fit(XY[:n], Z[:n])


def test_no_samples():
    with pytest.raises(gk.InputError, match="no usable sample"):
        gk.fit(XY[:0], Z[:0])


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"transform": "normal_score"},
        {"transform": "sqrt"},
        {"trend": "linear"},
        {"neighborhood": gk.Nearest(5)},
    ],
)
@pytest.mark.parametrize("value", [0, 7.1])
def test_a_constant_gives_that_constant(value, options):
    with pytest.warns(gk.GeokrigeWarning, match="constant"):
        found = gk.krige(XY, np.full(30, value), resolution=100, **options)
    close(found.prediction, value)
    close(found.variance, 0)


@pytest.mark.parametrize("slope", [0, 2])
def test_samples_on_a_line(slope):
    xy = np.column_stack([XY[:, 0], slope * XY[:, 0]])
    assert np.isfinite(gk.krige(xy, np.sin(xy[:, 0] / 200) + Z / 9).prediction).all()
    with pytest.raises(gk.InputError, match="line.*linear trend"):
        gk.fit(xy, Z, trend="linear")


def test_a_singular_system_gets_a_disclosed_jitter():
    xy, z = np.vstack([XY, XY[0] + 0.01]), [*Z, Z[0]]
    with pytest.warns(gk.GeokrigeWarning, match="jitter"):
        model = gk.fit(xy, z, variogram="gaussian(psill=1, scale=900)")
    assert "jitter" in str(model)
    assert (model.predict(TARGETS).variance >= 0).all()


FORMS = {
    "semicolons": CLEAN.replace(",", ";").encode(),
    "decimal commas": CLEAN.replace(",", ";").replace(".", ",").encode(),
    "quoted decimal commas": b'name,lon,lat,zinc\n\xc3\x89a,"5,75","50,991",1022\n'
    b'b,"5,7125","50,95","640,5"\nc,"5,725","50,97",\n',
    "thousands": CLEAN.replace("1022", '"1,022"').encode(),
    "tabs in UTF-16": CLEAN.replace(",", "\t").encode("utf-16"),
    "UTF-16 without a mark": CLEAN.encode("utf-16-be"),
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "Windows": CLEAN.replace("\n", "\r\n").encode("cp1252"),
    "old Mac": CLEAN.replace("\n", "\r").encode(),
    "titles": ("sep=,\nSoil survey, 1999\n\n" + CLEAN).encode(),
    "blank rows": CLEAN.replace("\n", "\n,,,\n\n").encode(),
    "spaces": CLEAN.replace(",", " , ").encode(),
    "other names": CLEAN.replace("lon,lat,zinc", "Longitude,LAT (deg),ZINC").encode(),
    "a row of totals": (CLEAN + "Total,17.2,152.9,1662.5\n").encode(),
    "NA": CLEAN.replace(",\n", ",NA\n").encode(),
    "two files joined": CLEAN.replace("\nb", "\nname,lon,lat,zinc\nb").encode(),
}


def check_clean(points):
    assert points.crs == "EPSG:4326"
    assert points["name"].tolist() == ["Éa", "b", "c"]
    close(points.iloc[:, 3], [1022, 640.5, np.nan], 0, equal_nan=True)
    close(points.get_coordinates(), [(5.75, 50.991), (5.7125, 50.95), (5.725, 50.97)], 0)


@pytest.mark.parametrize("form", FORMS)
def test_tables_as_people_save_them(form, tmp_path):
    (tmp_path / "a.csv").write_bytes(FORMS[form])
    with pytest.warns(gk.GeokrigeWarning, match="WGS 84"):
        check_clean(gk.read_points(tmp_path / "a.csv"))


def test_workbooks(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Notes only"])
    rows = [
        ["Survey"],
        [],
        ["name", "Lon", "Lat", "zinc"],
        ["Éa", 5.75, 50.991, 1022],
        [],
        ["b", 5.7125, "50,95", "640.5"],
        ["c", 5.725, 50.97],
    ]
    for name in ("2020", "2021"):
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
        book.save(tmp_path / f"{name}.xlsx")
    check_clean(gk.read_points(tmp_path / "2020.xlsx"))
    check_clean(gk.read_points(tmp_path / "2021.xlsx", layer="2021"))
    with pytest.raises(gk.InputError, match="several sheets.*2020, 2021"):
        gk.read_points(tmp_path / "2021.xlsx")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('x,y,v\n1,2,"1,234"\n', "ambiguous.*decimal"),
        ("x;y;v\n1,5;2;1.234\n", "ambiguous.*decimal"),
        ("x,y,v\n1,2,3,5\n", "Line 2.*4 fields"),
        ('x,y,v\n1,2,"3\n4,5,6\n7,8,9\n', "quote"),
        ("x y v w\n1 2 3 4\n1 2 4\n", "too few fields"),
        ("a,b,v\n1,2,3\n", "a, b, v.*--x"),
        ("x,y,v\n1,2,3\nm,m,ppm\n4,5,6\n", "'m' in row 2"),
        ("x,y,v\nlost,lost,ppm\n1,2,3\n4,5,6\n", "'lost' in row 1"),
        ("lon,lat,v\n40,105,3\n", "swapped"),
        ("lon,lat,v\n180000,330000,3\n", "metres"),
        ("", "empty"),
    ],
)
def test_doubtful_tables_are_refused_with_the_cause(text, message, tmp_path):
    (tmp_path / "a.csv").write_text(text)
    with pytest.raises(gk.InputError, match=message):
        gk.read_points(tmp_path / "a.csv")


def test_options_settle_doubts(tmp_path):
    (tmp_path / "a.csv").write_text("E;N;v;id\n1;2;1,234;007\n3;4;bdl;008\n")
    with no_notices():
        points = gk.read_points(tmp_path / "a.csv", x="e", y="N", crs=UTM, decimal=",", missing="bdl")
    assert (points.crs, points.id.tolist()) == (UTM, ["007", "008"])
    close(points.v, [1.234, np.nan], equal_nan=True)
    for options in ({"x": "a", "y": "b"}, {"decimal": ","}, {"crs": UTM}):
        with pytest.raises(gk.InputError, match="cannot"):
            gk.read_points(MEUSE, **options)


def test_broken_files_are_refused(tmp_path):
    shutil.copy(MEUSE, tmp_path / "alone.shp")
    for suffix in ("gpkg", "xlsx", "zip", "parquet", "geojson", "fgb", "xls"):
        (tmp_path / f"junk.{suffix}").write_bytes(b"\x00junk")
    for path in [*tmp_path.iterdir(), tmp_path / "absent.gpkg"]:
        with pytest.raises(gk.InputError, match=path.name):
            gk.read_points(path)


PIECES = [
    "x",
    "y",
    "lon",
    "lat",
    "v",
    "wkt",
    "geometry",
    "POINT (1 2)",
    *',,,;;\t\n\n\n\r" #.-e',
    "1",
    "234",
    "1e999",
    "nan",
    "\x00",
    "é",
]
HEADERS = st.sampled_from(["", "x,y,v\n", "lon;lat;v\n", "wkt,v\n", "x y v\n"])


@settings(max_examples=600)
@given(
    st.binary(max_size=60)
    | st.builds(
        lambda head, body: (head + "".join(body)).encode(),
        HEADERS,
        st.lists(st.sampled_from(PIECES), max_size=40),
    )
)
def test_any_table_is_read_or_refused(tmp_path, data):
    (tmp_path / "a.csv").write_bytes(data)
    with contextlib.suppress(gk.GeokrigeError):
        points = gk.read_points(tmp_path / "a.csv", missing=[234])
        assert isinstance(points, geopandas.GeoDataFrame)
        assert len(gk.fit(points, "v", variogram=EXPONENTIAL).samples) <= len(points)
