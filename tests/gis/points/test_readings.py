"""The options where, locations and non_detects."""

import datetime

import numpy as np
import pandas as pd
import pyogrio
import pytest
import xarray as xr
from point_support import columns, refused, said, write, xy
from support import EXPONENTIAL, UTM, cli, close, field, layer

import geokrige as gk

CORES = pd.DataFrame(
    {
        "x": [1.0, 2, 3, 4],
        "y": 0.0,
        "depth": [10.0, 0.1, 10, None],
        "soil": ["Clay", "sand", "loam", "sand"],
        "day": pd.to_datetime(["2020-01-13", "2020-01-14", "2020-02-13", "2020-01-13"]),
        "v": ["<0.5", "2", "ND<2", "4"],
    }
)
WELLS = "well,x,y,top\nA,1,0,10\nB,2,0,20\nC,3,0,30\n"


def saved(table, path):
    if path.suffix == ".csv":
        table.to_csv(path, index=False, date_format="%d/%m/%Y")
    elif path.suffix == ".xlsx":
        table.to_excel(path, index=False)
    else:
        points = layer(table[["x", "y"]].to_numpy(), **table)
        points.to_parquet(path) if path.suffix == ".parquet" else points.to_file(path)
    return path


@pytest.fixture(scope="module", params=["csv", "xlsx", "gpkg", "parquet", "geojson"])
def cores(request, tmp_path_factory):
    return saved(CORES, tmp_path_factory.mktemp("cores") / f"a.{request.param}")


def test_where(cores):
    for where, rows in [
        ({"depth": 10}, [0, 2]),
        ({"DEPTH": ["10"]}, [0, 2]),
        ({"depth": ["10.0", "0.10"]}, [0, 1, 2]),
        ({"depth": None}, [3]),
        ({"soil": "clay"}, [0]),
        ({"soil": {"sand", "loam"}, "depth": np.array([10])}, [2]),
        ({"day": "2020-01-13"}, [0, 3]),
        ({"day": "13 Jan 2020"}, [0, 3]),
        ({"day": "2020-01"}, [0, 1, 3]),
        ({"day": [datetime.date(2020, 1, 14), np.datetime64("2020-02-13")]}, [1, 2]),
    ]:
        points = gk.read_points(cores, where=where)
        assert points.index.tolist() == rows and points.geometry.x.tolist() == [row + 1 for row in rows]
    assert "Kept 2 of the 4 rows" in said(points)


def test_where_that_matches_nothing(cores):
    for where, message in [
        ({"depth": 20}, "depth = 20. It has: 10(.0)?, 0.1, .blank"),
        ({"soil": "snad"}, "Clay, sand, loam. Did you mean 'sand'"),
        ({"depth": 10, "soil": "sand"}, "other conditions. It has: Clay, loam"),
        ({"deep": 10}, "Did you mean 'depth'"),
        ("depth=10", "maps columns to values"),
    ]:
        with refused(message):
            gk.read_points(cores, where=where)
    assert "depth = 30" in said(gk.read_points(cores, where={"depth": [10, 30]}))


def test_where_tells_labels_apart_and_follows_the_decimal_mark(tmp_path):
    path = write(tmp_path, "x,y,plot,d\n1,0,1.1,10\n2,0,1.10,10.0\n3,0,007,5\n4,0,7,5\n")
    for plot, rows in [("1.10", [1]), ("007", [2]), (1.1, [0, 1])]:
        points = gk.read_points(path, where={"plot": plot})
        assert points.index.tolist() == rows and "where " in said(points)
    assert len(gk.read_points(path, where={"d": "10"})) == 2
    path = write(tmp_path, "x;y;d;v\n1;0;0,5;1,234\n2;0;1,5;2,5\n")
    for depth in (0.5, "0,5", "0.5"):
        assert gk.read_points(path, where={"d": depth}).v.tolist() == [1.234]
    layer([(0, 0), (1, 1)], d=np.float32([0.1, 0.2])).to_file(tmp_path / "a.gpkg")
    assert len(gk.read_points(tmp_path / "a.gpkg", where={"d": "0.1"})) == 1


def test_where_with_times_and_ambiguous_dates(tmp_path):
    path = write(tmp_path, "x,y,t\n1,0,2020-01-03 00:00\n2,0,2020-01-03 06:00\n3,0,2020-01-04 06:00\n")
    assert "2 different times" in said(gk.read_points(path, where={"t": "2020-01-03"}))
    assert gk.read_points(path, where={"t": "2020-01-03T00:00"}).index.tolist() == [0]
    path = write(tmp_path, "x,y,t\n1,0,01/02/2020\n2,0,02/01/2020\n")
    with refused("It has: 01/02/2020, 02/01/2020.*as it is there"):
        gk.read_points(path, where={"t": "2020-01-02"})
    assert gk.read_points(path, where={"t": "02/01/2020"}).index.tolist() == [1]


def test_rows_that_are_left_out_refuse_nothing_and_keep_their_numbers(tmp_path):
    places, values = field(30)
    head = "kind,x,y,v\n" + 'note,lost,lost,dry\nnote,1,1,"1,234"\n' * 20

    def fitted(last, **options):
        rows = [f"Zn,{x},{y},{v}\n" for (x, y), v in zip(places, values)]
        points = gk.read_points(write(tmp_path, head + "".join(rows) + last), where={"kind": "Zn"})
        return gk.fit(points, "v", variogram=EXPONENTIAL, **options)

    close(fitted("").samples["value"], values)
    with refused("'wet' in row 71"):
        fitted("Zn,5,5,wet\n")
    with refused("'here' in row 71"):
        fitted("Zn,here,5,1\n")
    with refused("rows 41, 71"):
        fitted("Zn,{},{},1\n".format(*places[0]), duplicates="error")
    for last in ("Zn,5,5,-9999\n", "Zn,5e7,5,1\n"):
        assert "row 71" in " ".join(str(fitted(last)).split())


def test_locations_of_every_kind(cores, tmp_path):
    wells = pd.DataFrame({"well": ["A", "B", "C"], "x": [1.0, 2, 3], "y": 0.0, "top": [10.0, 20, 30]})
    path, own = (
        write(tmp_path, "Levels\nwell,v\nB,1\n a ,2\nD,3\nB,4\n,5\n"),
        tmp_path / f"wells{cores.suffix}",
    )
    for given in (saved(wells, own), wells, layer(wells[["x", "y"]].to_numpy(), **wells).set_index("well")):
        points = gk.read_points(path, locations=given, on="well", crs=UTM)
        assert xy(points) == [[2, 0], [1, 0], [2, 0]] and points.crs == UTM
        assert columns(points)["top"] == [20, 10, None, 20, None] and points.v.tolist() == [1, 2, 3, 4, 5]
        assert "2 of 5 rows" in said(points) and "'D', a blank" in said(points)
    assert gk.read_points(path, locations=own, on="well").attrs["files"] == [str(path), str(own)]


@pytest.mark.parametrize(
    ("readings", "places", "expected"),
    [
        (["007", " 7", "7.0", "8"], [7, 8], [0, 0, 0, 1]),
        (["7", "8"], [8.0, 7.0], [1, 0]),
        (["7", "8"], ["007 ", "008"], [0, 1]),
        (["7", "007"], ["007", "7"], [1, 0]),
        (["1.10", "1.1"], ["1.1", "1.10"], [1, 0]),
        (["1.10", "1.1"], [1.1], [None, 0]),
        (["1E5", "100000"], ["100000"], [None, 0]),
        (["NA", "w1", "W1"], ["W1", "w1", "NA"], [2, 1, 0]),
        (["90071992547409931", "90071992547409930"], [90071992547409930, 90071992547409931], [1, 0]),
    ],
)
def test_keys(readings, places, expected, tmp_path):
    path = write(tmp_path, "id,v\n" + "".join(f"{key},1\n" for key in readings))
    table = pd.DataFrame({"code": places, "x": range(len(places)), "y": 0})
    for given in (table, saved(table, tmp_path / "b.csv")):
        close(
            gk.read_points(path, locations=given, on=("id", "code")).geometry.x,
            np.array(expected, float),
            equal_nan=True,
        )


def test_long_numbers_come_along_unrounded(tmp_path):
    wells = layer([(1, 2)], well=["A"], code=[2**60 + 1])
    points = gk.read_points(write(tmp_path, "well,v\nA,1\nB,2\n"), locations=wells, on="well")
    assert columns(points)["code"] == [2**60 + 1, None]


def test_doubtful_joins_are_refused(tmp_path):
    path, wells = write(tmp_path, "well,v\nA,1\n7,2\n"), write(tmp_path, WELLS, "wells.csv")
    for text, message in [
        ("well,x,y\nA,1,0\nA,2,0\n", "more than one place for 'A', as in rows 1 and 2"),
        ("well,x,y\n07,1,0\n007,2,0\n", "'7' .* may be '07' or '007'"),
        ("well,x,y\nQ,1,0\n", "No key.*'A', '7'.*'Q'"),
        ("id,x,y\nA,1,0\n", "'well' is not in b.csv"),
    ]:
        with refused(message):
            gk.read_points(path, locations=write(tmp_path, text, "b.csv"), on="well")
    for options, message in [
        ({"locations": wells}, "go together"),
        ({"on": "well"}, "go together"),
        ({"locations": wells, "on": "wel"}, "Did you mean 'well'"),
        ({"locations": wells, "on": ["a", "b", "c"]}, "pair"),
        ({"locations": 3, "on": "well"}, "path or a GeoDataFrame"),
        ({"locations": wells, "on": "well", "where": {"z": 1}}, "neither.*well, v, x, y, top"),
        ({"locations": wells, "on": "well", "layer": "a"}, "layer cannot apply"),
        ({}, "pass locations and on"),
    ]:
        with refused(message):
            gk.read_points(path, **options)


def test_the_options_reach_the_right_table(tmp_path):
    path = write(tmp_path, "well;depth;v;state\n999;5;1,5;ok\n999;9;2;ok\nB;5;dry;ok\nC;5;999;ok\n")
    text = "well,e,n,state,top\n999,1,0,old,999\n999,2.5,0,new,999\nB,lost,0,old,5\n"
    text += "C,3,0,new,6\nD,1,1,new,\nD,2,2,new,\n"
    options = {"locations": write(tmp_path, text, "b.csv"), "on": "well", "x": "e", "y": "n", "crs": UTM}
    where = {"depth": 5, "location_state": "new"}
    points = gk.read_points(path, where=where, missing=999, decimal=",", **options)
    assert (
        xy(points) == [[2.5, 0], [3, 0]] and points.index.tolist() == [0, 3] and "not in" not in said(points)
    )
    found = columns(points)
    assert (found["well"], found["v"], found["top"]) == (["999", "C"], [1.5, None], [None, 6])


def test_both_tables_in_one_file(tmp_path):
    wells, readings = pd.read_csv(write(tmp_path, WELLS)), pd.DataFrame({"well": ["C", "A"], "v": [1, 2]})
    with pd.ExcelWriter(tmp_path / "a.xlsx") as book:
        wells.to_excel(book, sheet_name="wells", index=False)
        readings.to_excel(book, sheet_name="levels", index=False)
    saved(wells, tmp_path / "a.gpkg")
    pyogrio.write_dataframe(readings, tmp_path / "a.gpkg", layer="levels")
    readings.to_parquet(tmp_path / "a.parquet")
    for own, other in [("xlsx", "xlsx"), ("gpkg", "gpkg"), ("parquet", "csv")]:
        points = gk.read_points(tmp_path / f"a.{own}", locations=tmp_path / f"a.{other}", on="well")
        assert xy(points) == [[3, 0], [1, 0]]
    with refused("without geometry.*locations"):
        gk.read_points(tmp_path / "a.parquet")


def test_station_netcdf(tmp_path):
    coordinates = {
        "lon": ("station", [5.0, 6], {"units": "degrees_east"}),
        "lat": ("station", [50.0, 51], {"units": "degrees_north"}),
        "well": ("station", ["B", "A"]),
        "time": pd.date_range("2020-01-01", periods=3),
    }
    data = {"v": (("station", "time"), np.arange(6.0).reshape(2, 3), {"units": "mm"})}
    xr.Dataset(data, coordinates, {"featureType": "timeSeries"}).to_netcdf(path := tmp_path / "a.nc")
    day = gk.read_points(path, where={"time": "2020-01-02"}, non_detects="half", missing=0)
    moved = gk.read_points(path, locations=write(tmp_path, WELLS), on="well", where={"top": 10})
    assert day.v.tolist() == [1, 4] and "changed nothing" in said(day)
    assert moved.v.tolist() == [3, 4, 5] and xy(moved) == [[1, 0]] * 3 and "replaced" in said(moved)
    for points in (day, moved):
        assert points.attrs["time"] == "time" and points.attrs["units"]["v"] == "mm"


@pytest.mark.parametrize(("rule", "share"), [("half", 0.5), ("limit", 1), ("zero", 0)])
def test_non_detects(rule, share, cores):
    points = gk.read_points(cores, non_detects=rule, missing=0)
    assert points.v.tolist() == [0.5 * share, 2, 2 * share, 4] and "2 of 4 in 'v'" in said(points)
    assert "1 of 2" in said(gk.read_points(cores, non_detects=rule, where={"day": "2020-01-13"}))


@pytest.mark.parametrize(
    "cell",
    [
        "<0.5",
        "< 0,5",
        "<.5",
        "ND<0.5",
        "nd (0.5)",
        "ND (<0.5)",
        "0.5 U",
        "0,5UJ",
        "<5E-1",
        "≤0.5",
        "<LOD (0.5)",
    ],
)
def test_spellings_of_non_detects(cell, tmp_path):
    path = write(tmp_path, f"x;y;v\n1;0;{cell}\n2;0;3\n3;0;{cell}\n")
    with refused("detection limit.*non_detects") as error:
        gk.fit(path, "v")
    assert "drop" not in str(error.value)
    assert gk.read_points(path, non_detects="half").v.tolist() == [0.25, 3, 0.25]


def test_limits_follow_the_decimal_mark_and_labels_stay(tmp_path):
    text = "x;y;v;w;size\n1;0;<1,000;1,2 J;<2\n2;0;2,5;<1;2-5\n3;0;<9;4;5-10\n"
    points = gk.read_points(write(tmp_path, text), non_detects="limit", missing="<9")
    assert columns(points)["v"] == [1, 2.5, None] and points.w.tolist() == [1.2, 1, 4]
    assert points["size"][0] == "<2" and "1 estimates" in said(points)
    with refused("ambiguous.*decimal"):
        gk.read_points(path := write(tmp_path, "x;y;v\n1;0;<1,000\n2;0;3\n"), non_detects="half")
    assert gk.read_points(path, non_detects="half", decimal=".").v.tolist() == [500, 3]
    with refused("not one of: half, limit, zero"):
        gk.read_points(path, non_detects="drop")
    flagged = gk.read_points(write(tmp_path, "x,y,flag,v\n1,0,<,1\n2,0,,3\n"), non_detects="half")
    assert "'flag' may flag non-detects" in said(flagged)


@pytest.mark.parametrize(
    ("cell", "message", "mended"),
    [
        ("<2 ppm", "only its detection limit", "<2"),
        ("ND", "without its detection limit", "<2"),
        ("<LOD", "without its", "<2"),
        (">100", "above the", "100"),
    ],
)
def test_results_that_give_no_number(cell, message, mended, tmp_path):
    def fitted(cell, **options):
        path = write(tmp_path, f"x,y,v\n1,0,{cell}\n2,0,<1\n3,0,4\n")
        return gk.fit(gk.read_points(path, non_detects="half", **options), "v", variogram=EXPONENTIAL)

    with refused(f"{cell}' in row 1.*{message}"):
        fitted(cell)
    assert len(fitted(mended).samples) == 3 and len(fitted(cell, missing=cell).samples) == 2


def test_all_of_them_on_the_command_line(tmp_path):
    places, values = field(20)
    layer(places, code=range(20)).to_file(wells := tmp_path / "wells.gpkg")
    rows = [
        f"{k:03},{depth},{v if k else '<1'}\n" for depth in (10.0, 30.0) for k, v in enumerate(values + depth)
    ]
    path, model = write(tmp_path, "well,depth,v\n" + "".join(rows)), tmp_path / "m.json"
    flags = ["--locations", wells, "--on", "well=code", "--where", "depth=30", "--non-detects", "half"]
    cli("fit", path, "--value", "v", *flags, "--variogram", EXPONENTIAL, "-o", model)
    close(gk.load(model).samples["value"], [0.5, *values[1:] + 30])
    assert "half their detection limit" in " ".join(str(gk.load(model)).split())
    cli("predict", model, path, *flags[:6], "-o", tmp_path / "p.csv")
    assert pd.read_csv(tmp_path / "p.csv", dtype=str).well.tolist() == [f"{k:03}" for k in range(20)]


def test_where_names_an_ambiguous_cell_by_its_row(tmp_path):
    path = write(tmp_path, 'x,y,v\n1,2,5\n1,2,5\n1,2,5\n3,4,"1,234"\n')
    with refused(r"'1,234' in row 4 \(index 3\)"):
        gk.read_points(path, where={"v": 5})
