"""Compressed tables, and the limits on size."""

import bz2
import gzip
import lzma
import tracemalloc
import zipfile

import openpyxl
import pandas as pd
import pytest
from point_support import refused, said, write, xy
from support import MEUSE, layer

import geokrige as gk
from geokrige.gis.points import limits
from geokrige.gis.points.formats import archives

TABLE = b"x,y,v\n1,2,3\n4,5,6\n"
PACKERS = {"gz": gzip.compress, "bz2": bz2.compress, "xz": lzma.compress}


def zipped(path, **members):
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, data in members.items():
            archive.writestr(name, data)
    return path


@pytest.mark.parametrize("suffix", PACKERS)
@pytest.mark.parametrize("stem", ["a.csv", "a", "A.2020.TXT"])
def test_compressed(suffix, stem, tmp_path, monkeypatch):
    (path := tmp_path / f"{stem}.{suffix}").write_bytes(data := PACKERS[suffix](TABLE))
    assert gk.read_points(path).v.tolist() == [3, 6]
    monkeypatch.setattr(archives, "_KEPT_WHILE_MEASURING", 5)
    assert gk.read_points(path).v.tolist() == [3, 6]
    for damaged in (data[:-9], TABLE):
        path.write_bytes(damaged)
        with refused("Cannot unpack"):
            gk.read_points(path)


def test_other_formats_inside(tmp_path):
    (tmp_path / "a.geojson.gz").write_bytes(gzip.compress(layer([(1, 2)], 4326, v=[3]).to_json().encode()))
    pd.DataFrame({"x": [1], "y": [2]}).to_excel(tmp_path / "b.xlsx", sheet_name="wells", index=False)
    path = zipped(tmp_path / "b.zip", **{"data/b.xlsx": (tmp_path / "b.xlsx").read_bytes()})
    assert (
        xy(gk.read_points(tmp_path / "a.geojson.gz")) == xy(gk.read_points(path, layer="wells")) == [[1, 2]]
    )
    (tmp_path / "a.tar.gz").write_bytes(gzip.compress(TABLE))
    with refused("tar file. Unpack it"):
        gk.read_points(tmp_path / "a.tar.gz")


def test_tables_in_a_zip(tmp_path):
    files = {"data/a.csv": TABLE, "README.txt": b"Soil survey", "__MACOSX/data/._a.csv": b"\0"}
    assert "data/a.csv was read" in said(gk.read_points(zipped(tmp_path / "a.zip", **files)))
    path = zipped(tmp_path / "a.zip", **files, **{"b.xyz": b"7 8 9\n"})
    with refused("several tables: data/a.csv, b.xyz.*layer"):
        gk.read_points(path)
    for name in ("b", "B.xyz"):
        assert xy(gk.read_points(path, layer=name)) == [[7, 8]]
    assert len(gk.read_points(path, layer="data/a.csv")) == 2
    with refused("no table 'c'.*b.xyz"):
        gk.read_points(path, layer="c")


def test_a_zipped_shapefile_comes_before_a_table_beside_it(tmp_path):
    parts = {part.name: part.read_bytes() for part in MEUSE.parent.glob("samples.*")}
    path = zipped(tmp_path / "a.zip", **parts, **{"samples.csv": TABLE})
    assert len(gk.read_points(path)) == len(gk.read_points(path, layer="samples")) == 155
    assert len(gk.read_points(path, layer="samples.csv")) == 2


def test_a_stream_past_the_limit_is_never_held(tmp_path, monkeypatch):
    """Its last member is small, so the size that it declares is too."""
    monkeypatch.setattr(limits, "MOST_TEXT_BYTES", 100_000_000)
    monkeypatch.setattr(archives, "_KEPT_WHILE_MEASURING", 2**22)
    (path := tmp_path / "a.csv.gz").write_bytes(gzip.compress(b"1,2,3\n" * 2**20) * 50 + gzip.compress(TABLE))
    tracemalloc.start()
    try:
        with refused("unpacks to more than the limit of 100 MB"):
            gk.read_points(path)
        assert tracemalloc.get_traced_memory()[1] < 30e6
    finally:
        tracemalloc.stop()


def test_sizes_past_the_limits(tmp_path, monkeypatch):
    book = openpyxl.Workbook()
    book.save(tmp_path / "a.xlsx")
    parts = {part.name: part.read_bytes() for part in MEUSE.parent.glob("samples.*")}
    for limit, path in [
        ("MOST_TEXT_BYTES", write(tmp_path, TABLE.decode())),
        ("MOST_TEXT_BYTES", zipped(tmp_path / "a.zip", **{"a.csv": TABLE})),
        ("MOST_WORKBOOK_BYTES", tmp_path / "a.xlsx"),
        ("MOST_LAYER_BYTES", zipped(tmp_path / "b.zip", **parts)),
        *((name, tmp_path / "a.csv") for name in ("MOST_ROWS", "MOST_COLUMNS", "MOST_CELLS")),
    ]:
        with monkeypatch.context() as patch, refused(f"{path.name} is too large.*limit"):
            patch.setattr(limits, limit, 1)
            gk.read_points(path)


def test_a_stray_cell_does_not_fill_a_sheet(tmp_path):
    book = openpyxl.Workbook()
    for row in [["x", "y"], [1, 2]]:
        book.active.append(row)
    book.active["CV200000"].number_format = "0.0"
    book.save(tmp_path / "a.xlsx")
    assert xy(gk.read_points(tmp_path / "a.xlsx")) == [[1, 2]]
