"""Names of files, and replacing files: under this system's rules, and under Windows' as simulated."""

import os
import sqlite3
import stat
import subprocess
import sys
import tempfile
import warnings
import zipfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from types import SimpleNamespace

import geopandas
import numpy as np
import pyogrio
import pytest
from support import EXPONENTIAL, cli, close, field, layer, read, write_raster

import geokrige as gk
from geokrige.gis import paths
from geokrige.gis.output import destinations, swap

XY, Z = field(20)
FIT = ("--value", "v", "--variogram", EXPONENTIAL)
KRIGE = ("krige", "in.shp", *FIT, "-o", "a", "--overwrite", "--resolution")
PREDICT = ("predict", "m.json", "in.shp", "--overwrite", "-o")
posix = pytest.mark.skipif(os.name != "posix", reason="needs links, locks or names that Windows lacks")


@pytest.fixture
def model(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    layer(XY, v=Z).to_file("in.shp")
    fitted = gk.fit("in.shp", "v", variogram=EXPONENTIAL)
    fitted.save("m.json")
    return fitted


def contents():
    return {str(path): path.is_file() and path.read_bytes() for path in Path().rglob("*")}


NAMES = [
    "a!in",
    "a;b",
    "a#b?",
    "%20 {c}",
    "q'\"",
    "s3:x",
    "file:x",
    "~x",
    "x.zip",
    "é 日本",
    "gpkg_a",
    "a\\b",
]


@posix
@pytest.mark.parametrize("name", [*NAMES, "/".join(["long" * 50] * 3)], ids=lambda name: name[:12])
def test_a_path_means_that_file(name, model):
    stem, before = f"{name}/{Path(name).name}", contents()
    for suffix in ("gpkg", "fgb", "geojson", "parquet", "csv"):
        cli(*PREDICT, f"{stem}.{suffix}")
        close(gk.read_points(f"{stem}.{suffix}").prediction, Z)
    with zipfile.ZipFile(f"{stem}.zip", "w") as archive:
        for part in list(Path().glob("in.*")):
            archive.write(part)
            Path(Path(name).name + part.suffix).write_bytes(part.read_bytes())
    for path in (f"{stem}.zip", f"{Path(name).name}.shp"):
        close(gk.read_points(path).v, Z)
    written = model.to_geotiff(stem, resolution=200, cog=True)["prediction"]
    close(read(written.absolute()), model.to_xarray(resolution=200).prediction, 1e-6)
    assert before.items() <= contents().items()


def test_long_names_are_marked_for_windows():
    tail = "d" * 300
    assert paths._marked_as_long(f"C:\\{tail}") == f"\\\\?\\C:\\{tail}"
    assert paths._marked_as_long(f"\\\\host\\{tail}") == f"\\\\?\\UNC\\host\\{tail}"
    assert all(paths._marked_as_long(name) == name for name in ("C:\\a.tif", f"\\\\?\\C:\\{tail}"))


@posix
def test_no_output_replaces_an_input_or_another_output(model):
    write_raster("c_variance.tif", np.random.default_rng(0).normal(size=(9, 9)))
    Path("c.vrt").write_text(
        '<VRTDataset rasterXSize="9" rasterYSize="9"><SRS>EPSG:32631</SRS>'
        '<GeoTransform>0,111,0,1000,0,-111</GeoTransform><VRTRasterBand dataType="Float64"><SimpleSource>'
        '<SourceFilename relativeToVRT="1">c_variance.tif</SourceFilename></SimpleSource></VRTRasterBand>'
        "</VRTDataset>"
    )
    cli("fit", "in.shp", *FIT, "--covariate", "c_variance.tif", "-o", "c.json")
    os.symlink(".", "here")
    before = contents()
    for command in (
        ("fit", "in.shp", *FIT, "-o", "in.dbf"),
        ("fit", "in.shp", *FIT, "--report", "here/in.prj"),
        ("fit", "in.shp", *FIT, "--covariate", "c_variance.tif", "--report", "c_variance.tif"),
        ("validate", "c.json", "--report", "c_variance.tif"),
        ("predict", "m.json", "--like", "c.vrt", "-o", "c"),
        ("predict", "m.json", "-o", "a", "--report", "here/a_prediction.qml"),
    ):
        said = cli(*command, "--overwrite", status=2).stderr
        assert "would be lost" in said or "the same file" in said
    assert contents() == before


@pytest.fixture
def windows(monkeypatch):
    """Windows' rules for renaming and deleting. The names in the returned set are open in another program."""
    held, real = set(), SimpleNamespace(replace=os.replace, unlink=os.unlink)

    def check(path, deleted, **where):
        if where.get("dir_fd") is None and os.path.abspath(path) in map(os.path.abspath, held):
            raise PermissionError(13, "The file is being used by another process")
        try:
            if deleted and not os.stat(path, **where).st_mode & stat.S_IWUSR:
                raise PermissionError(13, "Access is denied")
        except FileNotFoundError:
            pass

    def replace(source, target):
        check(source, False), check(target, True), real.replace(source, target)

    def rename(source, target):
        if os.path.lexists(target):
            raise FileExistsError(17, "The file already exists")
        replace(source, target)

    def unlink(path, **where):
        check(path, True, **where), real.unlink(path, **where)

    for function in (replace, rename, unlink):
        monkeypatch.setattr(os, function.__name__, function)
    monkeypatch.setattr(tempfile, "mkdtemp", None)
    for module in (swap, destinations):
        monkeypatch.setattr(module, "sys", SimpleNamespace(platform="win32"))
    return held


SIDECARS = ["a_prediction.tif.aux.xml", "a_prediction.tif.ovr", "a_prediction.tfw", "a_variance.tif.msk"]


def test_all_new_or_all_old_whichever_file_is_open(model, windows):
    cli(*KRIGE, 200)
    for name in SIDECARS:
        Path(name).write_text("stale")
    Path(SIDECARS[0]).chmod(stat.S_IREAD)
    before = contents()
    for name in [name for name in before if name.startswith("a_")]:
        windows.add(name)
        said = cli(*KRIGE, 100, status=2).stderr
        assert name in said and "close it" in said and contents() == before
        windows.clear()
    cli(*KRIGE, 100)
    assert contents().keys() == before.keys() - set(SIDECARS)
    assert gk.Grid.like("a_variance.tif").resolution == (100, 100)


def test_a_report_that_fails_leaves_the_earlier_maps(model, windows):
    cli(*KRIGE, 200)
    Path("r.html").write_text("earlier")
    before = contents()
    windows.add("r.html")
    cli(*KRIGE, 100, "--report", "r.html", status=2)
    assert contents() == before


@pytest.mark.parametrize("name", ["nul.csv", "COM1.csv", "a:b.csv", "a?.csv", "dir./a.csv"])
def test_names_that_windows_reserves(name, model, windows):
    assert "Windows does not allow" in cli(*PREDICT, name, status=2).stderr


@pytest.mark.parametrize("links", [True, False])
def test_a_failed_rollback_says_where_the_files_are(links, model, monkeypatch):
    model.to_geotiff("a", resolution=200)
    before, calls, replace = contents(), [], os.replace

    def failing(source, target):
        calls.append(target)
        if len(calls) > 3:
            raise OSError(5, "Input/output error")
        replace(source, target)

    monkeypatch.setattr(os, "replace", failing)
    monkeypatch.setattr(os, "rename", failing)
    monkeypatch.setattr(swap, "_link", swap._link if links else lambda *_: False)
    with pytest.raises(gk.OutputError, match="could not be put back") as caught:
        model.to_geotiff("a", resolution=100, overwrite=True)
    (shelf,) = Path().glob(".geokrige-*")
    assert shelf.name in str(caught.value) and "intact" not in str(caught.value)
    for file in shelf.iterdir():
        replace(file, file.name)
    shelf.rmdir()
    assert contents() == before


def test_a_shapefile_keeps_the_prj_that_a_csv_shares(model):
    for _ in range(2):
        cli(*PREDICT, "in.csv")
    assert gk.read_points("in.shp").crs


@posix
@pytest.mark.parametrize("crashes", [False, True])
def test_a_geopackage_in_use_is_refused_and_its_log_is_never_replayed(crashes, model):
    layer(XY[:3], old=[1, 2, 3]).to_file("a.gpkg")
    script = (
        "import sqlite3; d = sqlite3.connect('a.gpkg'); d.execute('pragma journal_mode=wal');"
        "d.execute('create table notes (n)'); d.commit(); print(flush=True); input(); d.close()"
    )
    with subprocess.Popen([sys.executable, "-c", script], stdin=-1, stdout=-1) as editor:
        editor.stdout.readline()
        assert "a.gpkg is open in another program" in cli(*PREDICT, "a.gpkg", status=2).stderr
        editor.kill() if crashes else editor.communicate(b"\n")
    assert "notes, which were kept" in cli(*PREDICT, "a.gpkg").stderr
    assert [path.name for path in Path().glob("a.*")] == ["a.gpkg"]
    close(geopandas.read_file("a.gpkg", layer="a").prediction, Z)


def test_a_geopackage_keeps_its_other_layers(model):
    layer(XY[:3], lanes=[1, 2, 3]).to_file("a.gpkg", layer="roads")
    for _ in range(2):
        assert "roads" in cli(*PREDICT, "a.gpkg").stderr
        assert pyogrio.list_layers("a.gpkg")[:, 0].tolist() == ["a", "roads"]
    assert geopandas.read_file("a.gpkg", layer="roads").lanes.tolist() == [1, 2, 3]
    close(geopandas.read_file("a.gpkg", layer="a").prediction, Z)
    assert sqlite3.connect("a.gpkg").execute("pragma integrity_check").fetchall() == [("ok",)]
    for _ in range(2):
        assert not cli(*PREDICT, "b.gpkg").stderr


def test_threads_write_maps_at_once(model):
    expected = model.to_geotiff("one", resolution=0.95)
    filters = list(warnings.filters)
    with ThreadPoolExecutor(4) as pool:
        jobs = [
            pool.submit(model.to_geotiff, f"new/{k % 2}", resolution=0.95, overwrite=True) for k in range(4)
        ]
    for job in jobs:
        assert all(path.read_bytes() == expected[name].read_bytes() for name, path in job.result().items())
    assert len(os.listdir("new")) == 8 and warnings.filters == filters
