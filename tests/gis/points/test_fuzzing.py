"""Any bytes give a layer or a refusal, and a written table comes back equal in every dialect."""

import bz2
import contextlib
import csv
import gzip
import io
import lzma
import zipfile

import geopandas
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from point_support import columns, write, xy
from support import close

import geokrige as gk

PIECES = [
    *["x", "y", "lon", "lat", "v", "well", "A", "m", "Total", "Line 1", "5s\t8n", "---", "NA", "geometry"],
    *[
        "1",
        "2",
        "3",
        "0",
        "007",
        "59.5",
        "1,234",
        "1e999",
        "45:30",
        "°",
        "N",
        "W",
        "<",
        "ND",
        "2020-01-02",
        "²",
    ],
    *',,;\t\t\n\n\n\n\r"    #%/*.-é\x0c',
]
HEADS = [
    *[
        "",
        "",
        "x,y,v\n",
        "well,v\n",
        "# x y v\n",
        "x    y    v\n---- ---- ----\n",
        "t\n3\nx\ny\nv\n",
        "1 2 3\n",
    ],
    *[
        "x\ty\tv\n5s\t5s\t5n\n",
        "/ x y v\nLine 1\n",
        "lon;lat;v\n1;2;<3\n",
        "well  x   y   v\nA     1   2   3\n",
    ],
]
TEXTS = st.builds(
    lambda head, body: (head + "".join(body)).encode(),
    st.sampled_from(HEADS),
    st.lists(st.sampled_from(PIECES), max_size=30),
)
OPTIONS = st.fixed_dictionaries(
    {},
    optional={
        "non_detects": st.just("half"),
        "missing": st.just([2, "A"]),
        "decimal": st.sampled_from(".,"),
        "where": st.sampled_from([{"v": 3}, {"v": ["A", "2020-01-02", None, "1,234"]}]),
    },
)


@settings(max_examples=500)
@given(
    TEXTS | st.binary(max_size=40), OPTIONS, st.sampled_from(["alone", "numbered", "readings", "locations"])
)
def test_any_text_is_read_or_refused(tmp_path, data, options, role):
    (path := tmp_path / "a.txt").write_bytes(data)
    other = write(tmp_path, "well,x,y\nA,1,2\n1,3,4\n", "b.csv")
    roles = {
        "alone": {"path": path},
        "numbered": {"path": path, "x": 2, "y": 1},
        "readings": {"path": path, "locations": other, "on": "well"},
        "locations": {"path": other, "locations": path, "on": "well"},
    }
    with contextlib.suppress(gk.GeokrigeError):
        assert isinstance(gk.read_points(**roles[role], **options), geopandas.GeoDataFrame)


def zipped(data):
    with zipfile.ZipFile(file := io.BytesIO(), "w") as archive:
        archive.writestr(zipfile.ZipInfo("a.csv"), data, zipfile.ZIP_DEFLATED)
    return file.getvalue()


PACKERS = {"txt": bytes, "gz": gzip.compress, "bz2": bz2.compress, "xz": lzma.compress, "zip": zipped}


@pytest.fixture(scope="module")
def whole_files(tmp_path_factory):
    import laspy
    import pandas as pd

    folder, cloud = tmp_path_factory.mktemp("whole"), laspy.create(point_format=1)
    cloud.x = cloud.y = cloud.z = [1.0, 2.0]
    cloud.write(folder / "a.las")
    pd.DataFrame({"x": [1], "y": [2]}).to_excel(folder / "a.xlsx", index=False)
    files = {suffix: pack(b"x,y,v\n1,2,3\n") for suffix, pack in PACKERS.items()}
    return files | {suffix: (folder / f"a.{suffix}").read_bytes() for suffix in ("las", "xlsx")}


@settings(max_examples=200)
@given(data=st.data())
def test_any_damage_is_read_or_refused(whole_files, tmp_path, data):
    suffix = data.draw(st.sampled_from(sorted(whole_files)))
    whole = whole_files[suffix]
    start, other = data.draw(st.integers(0, 300)) % len(whole), data.draw(st.binary(min_size=1, max_size=4))
    rest = whole[start + len(other) :] * data.draw(st.booleans())
    (tmp_path / f"a.{suffix}").write_bytes(whole[:start] + other + rest)
    with contextlib.suppress(gk.GeokrigeError):
        assert isinstance(gk.read_points(tmp_path / f"a.{suffix}"), geopandas.GeoDataFrame)


def delimited(separator, header=True, comma=False, quoting=csv.QUOTE_MINIMAL, units=()):
    def dialect(rows):
        cells = [[cell.replace(".", ",") if comma else cell for cell in row[:3]] + row[3:] for row in rows]
        csv.writer(text := io.StringIO(), delimiter=separator, quoting=quoting).writerows(
            [*[["x", "y", "z", "site"]] * header, *units, *cells]
        )
        return text.getvalue()

    return dialect


def spaced(head):
    return lambda rows: head + "".join(f'{x} {y}  {z or "NA"} "{site}"\n' for x, y, z, site in rows)


def fixed(rule):
    form = "{:>14} {:>14} {:>14}  {}\n"
    head = form.format("x", "y", "z", "site") + form.format(*["-" * 14] * 4) * rule
    return lambda rows: head + "".join(form.format(*row) for row in rows)


DIALECTS = {
    **{f"parted by {separator!r}": delimited(separator) for separator in ",;\t|"},
    "all quoted": delimited(",", quoting=csv.QUOTE_ALL),
    "decimal commas": delimited(";", comma=True),
    "no header": delimited(",", header=False),
    "no header, decimal commas": delimited("\t", header=False, comma=True),
    "units": delimited(",", units=[["m", "m", "ppm", ""]]),
    "RDB": delimited("\t", units=[["8n", "8n", "8n", "20s"]]),
    "spaces": spaced("x y z site\n"),
    "comment": spaced("# A survey\n# x y z site\n"),
    "GSLIB": spaced("A survey\n4\nx\ny\nz\nsite\n"),
    "fixed": fixed(False),
    "ruled": fixed(True),
}
NUMBERS = st.integers(-(10**10), 10**10).map(lambda number: f"{number / 1e4:.4f}")
SITES = st.sampled_from(["Ford", "Upper Mill", "Well 7", "Å, north", "O'Neill's", "North East", "a;b", "#4"])


@pytest.mark.parametrize("dialect", DIALECTS)
@settings(max_examples=20)
@given(
    rows=st.lists(
        st.tuples(NUMBERS, NUMBERS, NUMBERS | st.just(""), SITES).map(list), min_size=1, max_size=6
    ),
    suffix=st.sampled_from(sorted(PACKERS)),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
)
def test_a_written_table_comes_back_equal(dialect, rows, suffix, encoding, tmp_path):
    (path := tmp_path / f"a.{suffix}").write_bytes(PACKERS[suffix](DIALECTS[dialect](rows).encode(encoding)))
    points = gk.read_points(path)
    assert xy(points) == [[float(x), float(y)] for x, y, _, _ in rows]
    assert list(columns(points).values())[2:] == [
        [float(r[2]) if r[2] else None for r in rows],
        [r[3] for r in rows],
    ]


@settings(max_examples=60)
@given(
    st.integers(-90 * 3600, 90 * 3600),
    st.sampled_from(
        ["{s}{d}:{m:02}:{c:02}", "{d}°{m}′{c}″{h}", "{h} {d} {m} {c}", "{d}d{m}m{c}s{h}", "{s}{d}°{f}'"]
    ),
)
def test_a_written_angle_comes_back_equal(tmp_path, seconds, form):
    degrees, minutes, rest = abs(seconds) // 3600, abs(seconds) // 60 % 60, abs(seconds) % 60
    sign, side = ("-", "S") if seconds < 0 else ("", "N")
    text = form.format(s=sign, h=side, d=degrees, m=minutes, c=rest, f=minutes + rest / 60)
    close(xy(gk.read_points(write(tmp_path, f"lon,lat\n1,{text}\n"))), [(1, seconds / 3600)])
