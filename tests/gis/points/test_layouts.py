"""Text tables without a header, with one in a comment, of fixed width, and from other programs."""

import numpy as np
import openpyxl
import pandas as pd
import pytest
from point_support import columns, refused, said, write, xy
from support import EXPONENTIAL, UTM, cli, close, field, no_notices

import geokrige as gk

BODY = "10.5 59.25 3\n11.5 59.75 4.5\n"
PLACES = [[10.5, 59.25], [11.5, 59.75]]


@pytest.mark.parametrize(
    "text",
    [
        BODY,
        BODY.replace(" ", "\t"),
        BODY.replace(" ", ","),
        BODY.replace(" ", ", "),
        BODY.replace(" ", " \t "),
        BODY.replace(".", ","),
        BODY.replace(".", ",").replace(" ", ";"),
        BODY.replace(" ", ",").replace("\n", ",\r\n"),
        "# Soundings of 2024, by the harbour's launch\n\n" + BODY.replace("\n", "\n> next segment\n"),
    ],
)
def test_no_header(text, tmp_path):
    points = gk.read_points(write(tmp_path, text, "a.xyz"))
    assert xy(points) == PLACES and points.z.tolist() == [3, 4.5] and points.crs is None
    assert "no header" in said(points) and "x=2, y=1" in said(points) and "EPSG:4326" in said(points)


def test_the_order_of_degrees_is_stated_and_can_be_changed(tmp_path):
    path = write(tmp_path, "59.25 10.5 3\n59.75 11.5 4\n", "a.txt")
    assert "Column 1 was taken as the easting or longitude" in said(gk.read_points(path, crs=4326))
    for x, y in [(2, 1), ("2", "1"), ("y", "x"), ("column 2", "column 1")]:
        points = gk.read_points(path, crs=4326, x=x, y=y)
        assert xy(points) == PLACES and points.z.tolist() == [3, 4]
    assert xy(gk.read_points(write(tmp_path, "59.25N,10.5E,3\n59.75N,11.5E,4\n"))) == PLACES


@pytest.mark.parametrize("first", ["10.5 59.25 3", "500000 4500000 3", "1 2 3", "2 1 3", "0 0 0"])
def test_the_first_row_is_never_a_header(first, tmp_path):
    path = write(tmp_path, f"{first}\n7.5 8 9\n{first}\n", "a.xyz")
    x, y, _ = first.split()
    if {x, y} == {"1", "2"}:
        assert len(gk.read_points(path, x=x, y=y)) == 3
    else:
        with refused("no header.*x=1, y=2"):
            gk.read_points(path, x=x, y=y)
    assert len(gk.read_points(path, x=1, y=2)) == len(gk.read_points(path)) == 3


@pytest.mark.parametrize("first", ["NA,NA,3,a", ",59,,a", "10,59,NA,a", "10,59,ND,a", "10,59,3,North"])
def test_a_first_row_with_gaps_or_words_is_a_sample(first, tmp_path):
    path = write(tmp_path, f"{first}\n10.5,59.25,3,b\n11.5,59.75,4,c\n")
    assert len(gk.read_points(path, x=1, y=2)) == len(gk.read_points(path)) == 3


def test_a_sample_that_has_a_coordinate_s_name_is_no_header(tmp_path):
    assert (
        len(gk.read_points(write(tmp_path, "1.5 2 3 Old Mill\n4.5 5 6 North East\n7.5 8 9 New Ford\n"))) == 3
    )


@pytest.mark.parametrize("ids", [("A", "B"), ("1", "2"), ("104", "230")])
def test_a_first_column_of_names_needs_the_numbers(ids, tmp_path):
    path = write(tmp_path, "{},10.5,59.25,3,7\n{},11.5,59.75,4,8\n".format(*ids))
    with refused("x=2, y=3"):
        gk.read_points(path)
    points = gk.read_points(path, x=2, y=3)
    assert xy(points) == PLACES and list(points)[:5] == ["column 1", "x", "y", "z", "column 5"]
    assert len(gk.read_points(path, x=2, y=3, where={"5": 8})) == 1


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("12:30:00 10.5 59.25\n12:31:00 11.5 59.75\n", "x=2, y=3"),
        ("45 30 00 N 10 15 00 E 5\n", "degrees, minutes and seconds.*colons"),
        ("45 30 00 10 15 00 5\n", "degrees, minutes and seconds.*colons"),
        ("2\n" + BODY, "below some text.*by number"),
    ],
)
def test_first_columns_that_are_something_else(text, message, tmp_path):
    with refused(message):
        gk.read_points(write(tmp_path, text, "a.txt"))


def test_numbers_count_the_file_s_own_columns(tmp_path):
    path = write(tmp_path, "a,,b,c,d\n1,,2,3,4\n")
    assert xy(gk.read_points(path, x=3, y=4)) == xy(gk.read_points(path, x="b", y=4)) == [[2, 3]]
    assert gk.read_points(write(tmp_path, "# x y v\n" + BODY), x=2, y=1).v.tolist() == [3, 4.5]
    with refused("both 'a'"):
        gk.read_points(write(tmp_path, "a,b\n1,2\n"), x="a", y=1)


def test_values_by_number_and_the_summary(tmp_path):
    places, values = field(30)
    np.savetxt(path := tmp_path / "a.xyz", np.c_[places, values, -values])
    for value, expected in [("z", values), (3, values), ("4", -values), ("column 4", -values)]:
        model = gk.fit(path, value, variogram=EXPONENTIAL)
        close(model.samples["value"], expected)
    assert "no header" in str(model)
    flags = ["--x", 2, "--y", 1, "--value", 4, "--points-crs", UTM, "--variogram", EXPONENTIAL]
    cli("fit", path, *flags, "-o", tmp_path / "m.json")
    close(gk.load(tmp_path / "m.json").samples.geometry.x, places[:, 1])


def test_a_header_with_other_names_is_not_skipped_by_guess(tmp_path):
    path = write(tmp_path, "depth rw hw\n3 10.5 59.25\n4 11.5 59.75\n")
    with refused("depth, rw, hw.*by number"):
        gk.read_points(path)
    for x, y in [("rw", "hw"), (2, 3)]:
        points = gk.read_points(path, x=x, y=y)
        assert xy(points) == PLACES and points.depth.tolist() == [3, 4]
    path = write(tmp_path, "Soundings by the harbour launch\n" + BODY)
    with refused("by number"):
        gk.read_points(path)
    assert "skipped" in said(points := gk.read_points(path, x=1, y=2)) and xy(points) == PLACES


def test_numbers_as_a_header(tmp_path):
    pd.DataFrame(np.c_[PLACES, [3, 4]]).to_csv(path := tmp_path / "a.csv", index=False)
    with refused("0, 1, 2"):
        gk.read_points(path)
    assert xy(gk.read_points(path, x="0", y="1")) == PLACES
    path = write(tmp_path, "e,n,2019,2020\n10.5,59.25,3,4\n11.5,59.75,5,6\n")
    with refused("e, n, 2019"):
        gk.read_points(path)
    assert gk.read_points(path, x=1, y=2)["2020"].tolist() == [4, 6]


def test_a_sheet_without_a_header(tmp_path):
    book = openpyxl.Workbook()
    for place in PLACES:
        book.active.append([*place, 3])
    book.save(tmp_path / "a.xlsx")
    assert (
        xy(gk.read_points(tmp_path / "a.xlsx")) == xy(gk.read_points(tmp_path / "a.xlsx", x=1, y=2)) == PLACES
    )


@pytest.mark.parametrize("mark", ["# ", "#", "% ", "// ", "/ ", "! ", "# Columns: "])
@pytest.mark.parametrize(
    ("between", "separator"), [(" ", " "), (",", ","), (" ", ","), (", ", " "), ("\t", "\t")]
)
def test_a_header_in_a_comment(mark, between, separator, tmp_path):
    header, body = mark + between.join(["lat", "lon", "v"]), "59.25 10.5 3\n59.75 11.5 4.5\n"
    text = f"{mark[:2]}The lon and lat are from GPS\n{header}\n{body.replace(' ', separator)}{mark[:2]}end\n"
    points = gk.read_points(write(tmp_path, text))
    assert xy(points) == PLACES and points.v.tolist() == [3, 4.5] and "comment on line 2" in said(points)


def test_comments_and_names_that_start_like_them(tmp_path):
    with no_notices():
        assert list(gk.read_points(write(tmp_path, "#,x,y\n1,2,3\n"))) == ["#", "x", "y", "geometry"]
        assert gk.read_points(write(tmp_path, "From 2019 to 2020\n#,x,y\n1,2,3\n")).x[0] == 2
        assert gk.read_points(write(tmp_path, "# x y\n1 2 3\n")).x[0] == 2
        assert len(gk.read_points(write(tmp_path, "site,x,y,v\nA,,,(dry)\nB,3,4,5\n"))) == 2
        assert "% clay" in gk.read_points(write(tmp_path, "% clay,x,y\n1,2,3\n"))
        assert gk.read_points(write(tmp_path, "id x y\n#1 2 3\n# a remark\n#2 4 5\n")).id.tolist() == [
            "#1",
            "#2",
        ]
        assert len(gk.read_points(write(tmp_path, "# x and y are in metres\nx y v\n" + BODY))) == 2
    assert xy(gk.read_points(write(tmp_path, "#e,n\n1,2\n"), x="#e", y="n")) == [[1, 2]]
    assert "z (m)" in gk.read_points(write(tmp_path, "# x (m) y (m) z (m)\n" + BODY))


def test_a_comment_that_may_be_a_header_is_not_passed_over(tmp_path):
    path = write(tmp_path, "# depth rw hw\n3 10.5 59.25\n4 11.5 59.75\n")
    with refused("depth, rw, hw.*by those names or by number"):
        gk.read_points(path)
    assert xy(gk.read_points(path, x="rw", y="hw")) == xy(gk.read_points(path, x=2, y=3)) == PLACES
    with refused("names coordinates, but not 3 columns"):
        gk.read_points(write(tmp_path, "# lat lon water level\n" + BODY))


def test_geosoft(tmp_path):
    text = """/ ------------------------------
/ XYZ EXPORT [01/02/2024]
/ ------------------------------
/
/       X        Y      Mag
/======== ======== ========
//Flight 3
Line  10
     10.5    59.25      3.0
Tie  20
     11.5    59.75        *
"""
    points = gk.read_points(write(tmp_path, text, "a.xyz"))
    assert xy(points) == PLACES and columns(points)["Mag"] == [3, None] and points.line.tolist() == [10, 20]


@pytest.mark.parametrize(
    "head",
    [
        "Survey\n3\nEasting\nNorthing\nGold grade\n",
        "x y data\n 3 1 1 1\nXlocation\nYlocation\nGold grade\n",
        "\n3\nEasting     feet\nNorthing    feet\nGold grade  ppm\n",
        "Survey\r\n3\r\nX (m)\r\nY (m)\r\nGold grade\r\n",
    ],
)
def test_gslib(head, tmp_path):
    points = gk.read_points(write(tmp_path, head + BODY, "a.dat"))
    assert xy(points) == PLACES and points["Gold grade"].tolist() == [3, 4.5] and "GSLIB" in said(points)
    with refused("Line 8.*too few"):
        gk.read_points(write(tmp_path, head + BODY + "1 2\n", "a.dat"))


def test_gslib_with_other_names(tmp_path):
    path = write(tmp_path, "Survey\n3\na\nb\nc\n" + BODY, "a.gslib")
    with refused("a, b, c.*--x"):
        gk.read_points(path)
    assert xy(gk.read_points(path, x="a", y="b")) == xy(gk.read_points(path, x=1, y=2)) == PLACES


FIXED = """Site name       x        y  Water level  Soil
{}Well 7       10.5    59.25               sandy loam
Überlingen   11.5    59.75          4.5
"""


@pytest.mark.parametrize(
    "rule", ["", "-" * 50 + "\n", "---------- ------ -------- ------------  ----------\n"]
)
def test_fixed_width(rule, tmp_path):
    points = gk.read_points(write(tmp_path, FIXED.format(rule), "a.txt"))
    assert xy(points) == PLACES and "fixed width" in said(points)
    assert columns(points.drop(columns=["x", "y"])) == {
        "Site name": ["Well 7", "Überlingen"],
        "Water level": [None, 4.5],
        "Soil": ["sandy loam", None],
    }


def test_a_blank_cell_and_a_name_of_two_words_do_not_cancel(tmp_path):
    for rule in ("", "-------  -----  -----  ---\n"):
        text = f"site         x      y    v\n{rule}Well 7    10.5  59.25\nFord      11.5  59.75  4.5\n"
        assert xy(gk.read_points(write(tmp_path, text))) == PLACES


def test_fixed_width_with_given_names_or_none(tmp_path):
    text = "Grid E   Grid N   v\n  10.5    59.25\n  11.5    59.75   4\n"
    assert xy(gk.read_points(write(tmp_path, text), x="Grid E", y="grid n")) == PLACES
    points = gk.read_points(write(tmp_path, "10.5  59.25       7\n11.5  59.75  4.5  8\n"))
    assert columns(points)["z"] == [None, 4.5]


def test_ragged_lines_are_refused_and_the_advice_works(tmp_path):
    with refused("Line 3.*too many.*Quote"):
        gk.read_points(write(tmp_path, "x y site\n10.5 59.25 Ford\n11.25 59.7 Upper Mill\n"))
    assert gk.read_points(write(tmp_path, 'x y site\n1 2 Ford\n3 4 "Upper Mill"\n')).site[1] == "Upper Mill"
    with refused("too few fields.*NA"):
        gk.read_points(write(tmp_path, "x  y  v  w\n10.5  59.25  3  4\n1  2  4\n"))
    assert len(gk.read_points(write(tmp_path, "x  y  v  w\n10.5  59.25  3  4\n1  2  NA  4\n"))) == 2


SITES = (
    "# US Geological Survey\n" + "#  dec_lat_va, dec_long_va -- Decimal degrees\n" * 300
    + "agency_cd\tsite_no\tstation_nm\tlat_va\tlong_va\tdec_lat_va\tdec_long_va\tdec_coord_datum_cd\talt_va\n"
    "5s\t15s\t50s\t16s\t16s\t16s\t16s\t10s\t8n\n"
    "USGS\t01646500\tRIVER, AT FALLS\t385659\t0770739\t38.95\t-77.125\tNAD83\t 37.2\n"
    "USGS\t01647000\tCREEK\t390000\t0770000\t39\t-77\tNAD83\t\n"
)  # fmt: skip


def test_rdb(tmp_path):
    points = gk.read_points(sites := write(tmp_path, SITES, "sites.rdb"))
    assert xy(points) == [[-77.125, 38.95], [-77, 39]] and points.crs == "EPSG:4326" and "RDB" in said(points)
    assert points.site_no.tolist() == ["01646500", "01647000"] and columns(points)["alt_va"] == [37.2, None]
    daily = (
        "#\nsite_no\tdatetime\t68478_00060_00003\n15s\t20d\t14n\n01646500\t2020-01-01\t5\n#\n# Next site\n"
        "site_no\tdatetime\t7_00010_00003\t9_00060_00003\n15s\t20d\t14n\t14n\n01647000\t2020-01-01\t12\t6\n"
    )
    points = gk.read_points(write(tmp_path, daily, "daily.txt"), locations=sites, on="site_no")
    assert points["00060_00003"].tolist() == [5, 6] and columns(points)["00010_00003"] == [None, 12]
    old = write(tmp_path, SITES.replace("NAD83", "NAD27"), "old.txt")
    assert "EPSG:4267" in said(gk.read_points(old)) and "NAD27" not in said(gk.read_points(old, crs=4267))


@pytest.mark.parametrize(
    "units", ["m,m,mg/kg", "(m),(m),(mg/kg)", ",,mg/kg", "degrees_east,degrees_north,mg/kg"]
)
def test_a_row_of_units(units, tmp_path):
    points = gk.read_points(write(tmp_path, f"x,y,v\n{units}\n{BODY.replace(' ', ',')}"))
    assert xy(points) == PLACES and points.v.tolist() == [3, 4.5]
    assert "units" in said(points) and points.attrs["units"]["v"] == "mg/kg"


@pytest.mark.parametrize(
    ("lon", "lat"),
    [
        ("-000:15:00", "+45:30:36"),
        ("0°15′00″W", "45°30′36″N"),
        ("0° 15' 0\" W", "45º 30' 36'' N"),
        ("W0°15'", "N 45°30.6'"),
        ("-0 15 00", "45 30 36"),
        ("W 000 15,0", "45 30,6"),
        ("0d15m0sW", "45d30m36s"),
        ("000-15-00W", "45-30-36.00N"),
        ("0.25W", "45.51°N"),
        ("0001500W", "453036N"),
        ("00015.000W", "4530.600N"),
        ("−0°15′", "45.51"),
    ],
)
def test_degrees_minutes_and_seconds(lon, lat, tmp_path):
    points = gk.read_points(write(tmp_path, f"lat;lon;v\n{lat};{lon};1\n-12.5;3;2\n;;3\n"))
    close(xy(points), [(-0.25, 45.51), (3, -12.5)], 1e-12)
    assert points.crs == "EPSG:4326" and "minutes" in said(points)


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("10:75:00,45:00:00", "not an angle.*'10:75:00' in row 1"),
        ("10°30'O,45°N", "not an angle"),
        ("-10:30E,45:00N", "not an angle"),
        ("10.5°30',45°", "not an angle"),
        ("45:30N,10:30E", "holds latitudes.*swapped"),
    ],
)
def test_doubtful_angles(row, message, tmp_path):
    with refused(message):
        gk.read_points(write(tmp_path, f"x,y\n{row}\n"))


def test_angles_are_degrees_whatever_their_names(tmp_path):
    path = write(tmp_path, "x,y\n45:30S,10:30E\n")
    with refused("not in degrees"):
        gk.read_points(path, x="y", y="x", crs=UTM)
    points = gk.read_points(path, x="y", y="x")
    assert xy(points) == [[10.5, -45.5]] and points.crs == "EPSG:4326"


def test_hemispheres_in_columns_of_their_own(tmp_path):
    points = gk.read_points(write(tmp_path, "lat,ns,lon,ew\n1,N,2,W\n3,S,4,E\n"))
    assert xy(points) == [[-2, 1], [4, -3]] and "hemisphere" in said(points)
