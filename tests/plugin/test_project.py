"""What an open project hands the plugin, in a QGIS whose environment would break another Python."""

import json
import subprocess
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import rasterio
from affine import Affine
from real_qgis import PYTHON, environment, require
from support import EXPONENTIAL, cli, close, field, layer, read, write_raster

import geokrige as gk

pytestmark = pytest.mark.xdist_group("project")
XY, VALUES = field()
SAMPLES = layer(XY, v=VALUES, k=np.arange(60))
HEIGHT = np.add.outer(np.sin(np.arange(20) / 3), np.arange(20) / 9)
TURNED = Affine(50, 10, 0, 10, -50, 1000)
DAYS = ("2020-01-01", "2020-01-02")


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """Make the inputs, run the probe on them in QGIS, and return the folder with its results."""
    require()
    folder = tmp_path_factory.mktemp("project")
    cli("qgis", "install", "--profile", folder / "profile")
    SAMPLES.to_file(folder / "samples.gpkg")
    SAMPLES.set_crs(3857, allow_override=True).to_file(folder / "mislabelled.gpkg")
    write_raster(folder / "mislabelled.tif", HEIGHT, crs="EPSG:2154")
    pd.DataFrame({"a": XY[:, 0], "b": XY[:, 1], "v": VALUES})[:30].to_csv(
        folder / "first.csv", sep=";", decimal=",", index=False
    )
    SAMPLES.assign(day=np.repeat(np.arange("2024-03-01", "2024-03-04", dtype="M8[D]"), 20)).to_file(
        folder / "dated.gpkg"
    )
    stored = np.stack([np.where(np.eye(20), -20, (10 * HEIGHT).round())] * 2).astype("int16")
    with rasterio.open(write_raster(folder / "turned.tif", stored, TURNED, "EPSG:2154"), "r+") as file:
        file.descriptions = DAYS
        file.scales = (0.25, 0.25)
    table = pd.DataFrame({"x": XY[:, 0], "y": XY[:, 1], "v": VALUES})
    table.assign(t=["2020-01-02T12:00:00Z", "2020-01-02T14:00:00+02:00"] * 30).to_csv(folder / "zones.csv")
    command = [
        PYTHON,
        Path(__file__).with_name("project_probe.py"),
        folder / "profile/python/plugins",
        folder,
        EXPONENTIAL,
    ]
    job = subprocess.run(command, env=environment(folder), capture_output=True, text=True)
    assert not job.returncode, job.stderr
    return folder


@pytest.fixture
def seen(folder):
    """Return what the probe has recorded."""
    return json.loads((folder / "seen.json").read_text())


@pytest.mark.parametrize("name", ["selected", "filtered", "scratch", "text", "edited", "modelled"])
def test_the_layer_is_taken_as_the_project_shows_it(folder, name):
    close(
        read(folder / f"{name}.tif"),
        gk.krige(SAMPLES[:30], "v", variogram=EXPONENTIAL, resolution=100).prediction,
        1e-5,
    )


def test_an_assigned_crs_counts(folder):
    height = write_raster(folder / "height.tif", HEIGHT)
    expected = gk.krige(SAMPLES, "v", variogram=EXPONENTIAL, covariates=height, resolution=100)
    close(read(folder / "assigned.tif"), expected.prediction, 1e-5)
    assert gk.Grid.like(folder / "assigned.tif").crs == SAMPLES.crs
    close(gk.load(folder / "assigned.json").to_xarray(resolution=100).prediction, expected.prediction, 1e-5)


def test_a_raster_takes_the_projects_nodata_and_keeps_its_cells_and_dates(folder):
    with rasterio.open(folder / "filled.tif") as file:
        assert (file.transform, file.descriptions, file.crs) == (TURNED, DAYS, SAMPLES.crs)
        filled = file.read(2)
        holes = np.eye(20, dtype=bool)
    close(filled[~holes], (10 * HEIGHT).round()[~holes] / 4, 1e-6)
    close(filled[holes], 2.5 * HEIGHT[holes], 1)


def test_one_instant_in_two_zones_is_one_band(folder):
    close(
        read(folder / "zones.tif"),
        gk.krige(SAMPLES, "v", variogram=EXPONENTIAL, resolution=100).prediction,
        1e-5,
    )


@pytest.mark.parametrize(
    ("name", "words"),
    {"raster": "is an input", "points": "is an input", "comma": "with a point", "empty": "selection"}.items(),
)
def test_refusals(seen, name, words):
    assert words in seen[name]


def test_notices_and_progress_reach_the_log(seen):
    assert any("Dropped 1" in text for text in seen["warnings"])
    assert seen["steps"] == sorted(seen["steps"]) and seen["steps"][-1] > 90


def test_temporary_results_load_named_and_styled(seen):
    assert seen["loaded"] == dict.fromkeys(
        ["v prediction", "v variance", "v quantile 0.9"], "singlebandpseudocolor"
    )
    assert seen["shown"] == ["v prediction"]


def test_dated_bands_follow_the_time(seen):
    assert seen["bands"] == [2, 3, 1]


def test_cancel_leaves_nothing(seen):
    assert seen["cancelled"] == [True, []]


def test_each_algorithm_has_help(seen):
    assert set(seen["help"]) == {"krige", "predict", "validate", "fill", "simulate"}
    assert min(map(len, seen["help"].values())) > 100
