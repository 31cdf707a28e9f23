"""The five algorithms through qgis_process in a new profile, against the Python API."""

import json
import subprocess
import sys

import geopandas
import numpy as np
import pandas as pd
import pytest
import rasterio
import rioxarray
from real_qgis import PROCESS, environment, require
from support import (
    BANDS,
    ELEVATION,
    FLOODPLAIN,
    MEUSE,
    SPHERICAL,
    STATIONS,
    close,
    field,
    layer,
    read,
    write_raster,
)

import geokrige as gk

GIVEN = {"INPUT": MEUSE, "VALUE": "log_zinc", "VARIOGRAM": SPHERICAL, "ADAPTIVE": "false"}


@pytest.fixture
def qgis(tmp_path):
    """Install the plugin in a new profile, and return a function that runs one of its algorithms."""
    require()
    env = environment(tmp_path)
    subprocess.run([sys.executable, "-m", "geokrige", "qgis", "install"], env=env, check=True)

    def run(algorithm, fails=False, **parameters):
        pairs = [
            f"{name}={value}"
            for name, values in parameters.items()
            for value in (values if isinstance(values, list) else [values])
        ]
        command = [PROCESS, "run", f"geokrige:{algorithm}", "--json", "--", *pairs]
        job = subprocess.run(command, env=env, cwd=tmp_path, capture_output=True, text=True)
        assert bool(job.returncode) == fails, job.stdout + job.stderr
        return job.stdout + job.stderr if fails else json.loads(job.stdout[job.stdout.index("{") :])

    return run


def same(path, expected):
    """Assert that a GeoTIFF holds the expected values, to single precision."""
    np.testing.assert_allclose(read(path), np.squeeze(expected), rtol=2e-5, atol=1e-6)


def test_a_layer_and_a_field_give_the_adaptive_map(qgis, tmp_path):
    results = qgis("krige", INPUT=MEUSE, VALUE="zinc", PREDICTION="zinc.tif")["results"]
    same(results["PREDICTION"], gk.krige(MEUSE, "zinc", adaptive=True).prediction)
    assert {path.name for path in tmp_path.iterdir() if path.is_file()} == {"zinc.tif", "zinc.qml"}


def test_every_output_and_then_the_saved_model(qgis, tmp_path):
    main = {
        "COVARIATES": BANDS,
        "MASK": FLOODPLAIN,
        "RESOLUTION": 80,
        "QUANTILES": "0.1 0.9",
        "EXCEEDANCE": 6,
    }
    outputs = {"PREDICTION": "p.tif", "VARIANCE": "v.tif", "REPORT": "r.html", "MODEL": "m.json"}
    qgis("krige", **GIVEN, **main, **outputs)
    model = gk.fit(MEUSE, "log_zinc", variogram=SPHERICAL, covariates=BANDS)
    files = model.to_geotiff(
        tmp_path / "api", mask=FLOODPLAIN, resolution=80, quantiles=[0.1, 0.9], exceedance=[6]
    )
    for name, path in files.items():
        same(tmp_path / {"prediction": "p.tif", "variance": "v.tif"}.get(name, f"p_{name}.tif"), read(path))
    assert "<img" in (tmp_path / "r.html").read_text("utf-8")

    targets = geopandas.read_file(MEUSE)[["zinc", "geometry"]][::9].reset_index(drop=True)
    targets = targets.set_geometry(targets.translate(7, 3)).to_crs(4326)
    targets.to_file(tmp_path / "targets.gpkg")
    qgis(
        "predict",
        MODEL="m.json",
        TARGETS="targets.gpkg",
        OUTPUT="at.gpkg",
        PREDICTION="again.tif",
        MASK=FLOODPLAIN,
        RESOLUTION=80,
    )
    written = geopandas.read_file(tmp_path / "at.gpkg")
    assert written.crs == targets.crs
    close(
        written[["zinc", "prediction", "variance"]],
        model.predict(targets)[["zinc", "prediction", "variance"]],
        1e-8,
    )
    same(tmp_path / "again.tif", read(files["prediction"]))


def test_another_crs(qgis, tmp_path):
    qgis(
        "krige",
        INPUT=STATIONS,
        VALUE="tmax",
        COVARIATES=ELEVATION,
        CRS="EPSG:32613",
        RESOLUTION=8000,
        ADAPTIVE="false",
        PREDICTION="t.tif",
    )
    same(
        tmp_path / "t.tif",
        gk.krige(STATIONS, "tmax", covariates=ELEVATION, crs=32613, resolution=8000).prediction,
    )


def test_secondaries_and_a_transform(qgis, tmp_path):
    qgis(
        "krige",
        INPUT=MEUSE,
        VALUE="zinc",
        SECONDARY="copper",
        TRANSFORM=2,
        ADAPTIVE="false",
        RESOLUTION=100,
        PREDICTION="z.tif",
    )
    same(
        tmp_path / "z.tif",
        gk.krige(MEUSE, "zinc", secondary="copper", transform="log", resolution=100).prediction,
    )


def test_a_band_for_each_date(qgis, tmp_path):
    xy = field(40)[0]
    days = np.array(["2024-03-01", "2024-03-02", "2024-03-03"], "M8[s]")
    table = layer(
        np.tile(xy, (3, 1)),
        day=np.repeat(days, 40),
        rain=np.concatenate([field(40)[1] * k for k in (1, 2, 3)]),
    )
    table.to_file(tmp_path / "rain.gpkg")
    qgis(
        "krige",
        INPUT="rain.gpkg",
        VALUE="rain",
        TIME="day",
        ADAPTIVE="false",
        RESOLUTION=100,
        PREDICTION="rain.tif",
    )
    same(tmp_path / "rain.tif", gk.krige(table, "rain", time="day", resolution=100).prediction)
    with rasterio.open(tmp_path / "rain.tif") as file:
        assert [name[:10] for name in file.descriptions] == ["2024-03-01", "2024-03-02", "2024-03-03"]


def test_validate(qgis, tmp_path, meuse):
    results = qgis("validate", **GIVEN, OUTPUT="each.gpkg")["results"]
    expected = meuse.cross_validate()
    close([results["RMSE"], results["BIAS"]], [expected.rmse, expected.bias], 1e-5)
    close(geopandas.read_file(tmp_path / "each.gpkg").prediction, expected.points.prediction)


def test_each_result_stays_with_its_sample(qgis, tmp_path):
    qgis("validate", **GIVEN | {"VALUE": "om"}, OUTPUT="each.gpkg")  # two samples have none
    written = geopandas.read_file(tmp_path / "each.gpkg")
    close(written[["observed", "zinc"]], geopandas.read_file(MEUSE).dropna()[["om", "zinc"]])


def test_fill(qgis, tmp_path):
    values = np.add.outer(np.sin(np.arange(30) / 4), np.cos(np.arange(30) / 5)).astype("float32")
    values[10:15, 8:14] = np.nan
    path = write_raster(tmp_path / "gaps.tif", values, nodata=np.nan)
    qgis("fill", INPUT=path, VARIOGRAM="exponential(psill=1, scale=300)", PREDICTION="whole.tif")
    same(
        tmp_path / "whole.tif",
        rioxarray.open_rasterio(path)[0].krige(variogram="exponential(psill=1, scale=300)").prediction,
    )


def test_simulate(qgis, tmp_path, meuse):
    qgis("simulate", **GIVEN, COUNT=3, SEED=5, RESOLUTION=100, SIMULATION="draws.tif")
    same(tmp_path / "draws.tif", meuse.simulate(count=3, seed=5, resolution=100))


DATES = ["2024-03-01", "2024-03-02", "2024-03-03"]
DATED = {"INPUT": "rain.gpkg", "VALUE": "rain", "TIME": "day", "ADAPTIVE": "false"}


@pytest.fixture
def rain(tmp_path):
    """Write and return two correlated variables at 30 stations on three dates, in no order."""
    xy, values = field(30)
    random = np.random.default_rng(1)
    values = np.tile(values, 3) + random.normal(0, 0.3, 90)
    table = layer(
        np.tile(xy, (3, 1)),
        day=np.repeat(np.array(DATES, "M8[s]"), 30),
        rain=np.where(random.random(90) < 0.2, np.nan, np.exp(values)),
        cloud=values + random.normal(0, 0.2, 90),
    )
    table = table.sample(frac=1, random_state=0).reset_index(drop=True)
    table.to_file(tmp_path / "rain.gpkg")
    return table


def test_a_space_time_model_adapts_and_maps_other_times(qgis, tmp_path, rain):
    options = {"SPACE_TIME": "true", "ADAPTIVE": "true", "TIMES": "2024-03-01 12:00, 2024-03-03"}
    qgis("krige", **DATED | options, RESOLUTION=200, PREDICTION="p.tif")
    times = ["2024-03-01T12:00", "2024-03-03"]
    expected = gk.krige(rain, "rain", time="day", space_time=True, adaptive=True, resolution=200, times=times)
    same(tmp_path / "p.tif", expected.prediction)


def test_dates_have_a_report_and_a_secondary_layer_keeps_its_own(qgis, tmp_path, rain):
    other = {"SECONDARY_LAYER": "rain.gpkg", "SECONDARY_FIELDS": "cloud"}
    qgis("krige", **DATED, **other, RESOLUTION=200, PREDICTION="p.tif", REPORT="r.html")
    expected = gk.krige(rain, "rain", time="day", secondary=gk.Secondary(rain, "cloud"), resolution=200)
    same(tmp_path / "p.tif", expected.prediction)
    assert "<img" in (tmp_path / "r.html").read_text("utf-8")


def test_validate_dates(qgis, tmp_path, rain):
    results = qgis("validate", **DATED, STATIONS="true", FOLDS=5, OUTPUT="each.gpkg")["results"]
    expected = gk.fit(rain, "rain", time="day").cross_validate(5, stations=True)
    close(results["RMSE"], expected.rmse, 1e-5)
    written = geopandas.read_file(tmp_path / "each.gpkg")
    close(written.observed, written.rain)
    close(written.prediction, expected.points.sort_index().prediction, 1e-6)


@pytest.mark.parametrize("space_time", [False, True])
def test_simulate_dates(qgis, tmp_path, rain, space_time):
    options = {"SPACE_TIME": str(space_time).lower(), "COUNT": 2, "SEED": 5, "RESOLUTION": 200}
    qgis("simulate", **DATED, **options, SIMULATION="draws.tif")
    expected = gk.fit(rain, "rain", time="day", space_time=space_time).simulate(
        count=2, seed=5, resolution=200
    )
    same(tmp_path / "draws.tif", np.concatenate(expected.transpose("time", ...).to_numpy()))


def test_fill_over_space_and_time(qgis, tmp_path):
    surface = np.add.outer(np.sin(np.arange(10) / 3), np.cos(np.arange(10) / 4))
    values = surface + np.random.default_rng(0).normal(0, 0.1, (3, 10, 10))
    values[1, 2:7, 3:8] = np.nan
    path = write_raster(tmp_path / "gaps.tif", values, nodata=np.nan)
    with rasterio.open(path, "r+") as file:
        file.descriptions = DATES
    qgis("fill", INPUT=path, SPACE_TIME="true", PREDICTION="whole.tif")
    array = rioxarray.open_rasterio(path).rename(band="time").assign_coords(time=pd.to_datetime(DATES))
    same(tmp_path / "whole.tif", array.krige(space_time=True).prediction)


def test_names_stay_text(qgis, tmp_path):
    xy, values = field()
    name = '--µg "x" $(touch y) a:b=c'
    out = "-map $(touch y) & 'é'.tif"
    layer(xy, **{name.replace('"', "'"): values}).to_file(tmp_path / "a, b & c.gpkg")
    qgis(
        "krige",
        INPUT="a, b & c.gpkg",
        VALUE=name.replace('"', "'"),
        ADAPTIVE="false",
        RESOLUTION=100,
        PREDICTION=out,
    )
    same(tmp_path / out, gk.krige(layer(xy, v=values), "v", resolution=100).prediction)
    assert not list(tmp_path.rglob("y"))


def test_a_refusal_is_one_message(qgis, tmp_path):
    log = qgis("krige", fails=True, **GIVEN | {"VARIOGRAM": "sferical"}, PREDICTION="p.tif")
    assert "spherical" in log and "Traceback" not in log
    assert not [path for path in tmp_path.iterdir() if path.name not in ("data", "config")]


def test_a_missing_interpreter_says_what_to_do(qgis, tmp_path):
    settings = next(tmp_path.rglob("QGIS3.ini"))
    settings.write_text(settings.read_text().replace(sys.executable, "/moved/python"))
    log = qgis("krige", fails=True, **GIVEN, PREDICTION="p.tif")
    assert "/moved/python" in log and "geokrige qgis install" in log and "Traceback" not in log


def test_tiny_values_keep_their_digits(qgis, tmp_path):
    xy, values = field()
    samples = layer(xy, v=values * 1e-9)
    samples.to_file(tmp_path / "tiny.gpkg")
    qgis("krige", INPUT="tiny.gpkg", VALUE="v", ADAPTIVE="false", RESOLUTION=100, PREDICTION="tiny.tif")
    close(read(tmp_path / "tiny.tif") * 1e9, gk.krige(samples, "v", resolution=100).prediction * 1e9, 1e-5)
