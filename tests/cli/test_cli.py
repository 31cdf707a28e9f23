import json
import os
import subprocess
import sys

import geopandas
import numpy as np
import pandas as pd
import pytest
import rasterio
from support import (
    BANDS,
    ELEVATION,
    FLOODPLAIN,
    MEUSE,
    OZONE,
    SPHERICAL,
    STATIONS,
    cli,
    close,
    read,
    write_raster,
)

import geokrige as gk

GIVEN = (MEUSE, "--value", "log_zinc", "--variogram", SPHERICAL)


def test_help_imports_nothing_heavy():
    job = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "geokrige", "krige", "--help"],
        capture_output=True,
        text=True,
    )
    assert "--covariate" in job.stdout and "numpy" not in job.stderr


def test_the_colorado_job(tmp_path):
    result = cli(
        "krige",
        STATIONS,
        "--value",
        "tmax",
        "--covariate",
        ELEVATION,
        "--crs",
        "EPSG:32613",
        "--resolution",
        500,
        "-o",
        tmp_path / "tmax",
    )
    for words in (
        "213 used of 376",
        "EPSG:32613",
        "metre",
        "nugget(",
        "elevation  -0.007",
        "±",
        "Data range",
        "Map range",
        "tmax_variance.tif",
    ):
        assert words in result.stdout
    assert "warning: Dropped 163" in result.stderr and "warning" not in result.stdout
    stations = gk.read_points(STATIONS).dropna().to_crs(32613)
    with rasterio.open(tmp_path / "tmax_prediction.tif") as file:
        mapped = np.ravel(list(file.sample(stations.get_coordinates().to_numpy())))
    assert np.median(np.abs(mapped - stations.tmax)) < 0.3


@pytest.mark.parametrize(
    ("flags", "options"),
    [
        (
            "--trend linear --neighbors 16 --radius 900 --minimum 4 --sectors 4",
            {"trend": "linear", "neighborhood": gk.Nearest(16, radius=900, minimum=4, sectors=4)},
        ),
        (
            f"--covariate d={BANDS}:1 --covariate {BANDS}:soil --categorical soil --resampling d=nearest",
            {"covariates": [gk.Band(BANDS, resampling="nearest"), gk.Band(BANDS, 3, categorical=True)]},
        ),
        (f"--covariate {BANDS}:1 --column sqrt_dist=om", {"covariates": gk.Band(BANDS, column="om")}),
        (
            "--mean 6 --error-variance 0.1 --block --tolerance 0",
            {"mean": 6, "error_variance": 0.1, "block": True},
        ),
        (
            f"--mean {BANDS}:1 --error-variance om --mask {FLOODPLAIN}",
            {"mean": gk.Band(BANDS), "error_variance": "om", "mask": FLOODPLAIN},
        ),
        ("--prior [[5],[[0.01]]] --neighborhood patches --threads 1", {"prior": ([5], 0.01)}),
        (
            "--transform log --quantiles 0.1,0.9 --exceedance 6 --std --no-variance --cog",
            {"transform": "log", "quantiles": [0.1, 0.9], "exceedance": 6, "std": True, "variance": False},
        ),
        (
            "--z copper --levels 20,40 --bounds 179000 330000 180000 331000",
            {"z": "copper", "levels": [20, 40], "bounds": (179_000, 330_000, 180_000, 331_000)},
        ),
    ],
)
def test_flags_mean_what_the_arguments_do(flags, options, tmp_path):
    summary = json.loads(
        cli(
            "krige",
            *GIVEN,
            *flags.split(),
            "--resolution",
            100,
            "--dtype",
            "float64",
            "--json",
            "-o",
            tmp_path / "a",
        ).stdout
    )
    expected = gk.krige(MEUSE, "log_zinc", variogram=SPHERICAL, resolution=100, **options)
    assert len(summary["files"]) == 2 * len(expected)
    close(summary["map_range"], [expected.prediction.min(), expected.prediction.max()])
    for name, values in expected.items():
        close(read(tmp_path / f"a_{name}.tif"), values, equal_nan=True)  # as masks and covariates leave gaps


def test_fit_then_predict_validate_and_simulate(meuse, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    cli("fit", *GIVEN, "-o", "m.json", "--report", "m.html")
    page = (tmp_path / "m.html").read_text()
    assert (
        page.count("data:image/png") == 4
        and "http" not in page.replace("base64", " ").split("data:")[0]
        and "intercept" in page
    )
    cli("predict", "m.json", "--like", BANDS, "-o", "map")
    close(read("map_prediction.tif"), meuse.to_xarray(BANDS).prediction, 1e-6)
    cli("predict", "m.json", FLOODPLAIN, "-o", "mean.gpkg")
    close(geopandas.read_file("mean.gpkg").prediction, meuse.predict(FLOODPLAIN).prediction)
    (tmp_path / "wells.csv").write_text("=id,east,north\n=1+1,179500,331000\n")
    cli("predict", "m.json", "wells.csv", "--points-crs", "EPSG:28992", "-o", "out.csv")
    table = pd.read_csv("out.csv")
    assert table["'=id"][0] == "'=1+1" and table.prediction[0] == pytest.approx(
        meuse.predict([(179_500, 331_000)]).prediction[0]
    )
    for source in (["m.json"], GIVEN):
        assert (
            json.loads(
                cli("validate", *source, "--folds", 5, "--json", "-o", "cv.csv", "--overwrite").stdout
            )["rmse"]
            == meuse.cross_validate(5).rmse
        )
    cli("simulate", "m.json", "--count", 2, "--seed", 3, "--resolution", 100, "-o", "s")
    close(read("s_simulation.tif"), meuse.simulate(count=2, seed=3, resolution=100), 1e-6)
    cli("simulate", *GIVEN, "--targets", MEUSE, "-o", "s.parquet")
    close(geopandas.read_parquet("s.parquet").realization_0, meuse.samples.value)


def test_variogram(tmp_path):
    arguments = ("variogram", MEUSE, "--value", "zinc", "--transform", "log")
    assert (
        "spherical(psill=0.590"
        in cli(*arguments, "--fit", "nugget + spherical", "-o", tmp_path / "v.png").stdout
    )
    assert (tmp_path / "v.png").read_bytes().startswith(b"\x89PNG")
    cli(*arguments, "--directions", "0,90", "--bins", 4, "--estimator", "cressie", "-o", tmp_path / "v.csv")
    assert pd.read_csv(tmp_path / "v.csv").direction.tolist() == [0] * 4 + [90] * 4


def test_several_values_make_named_bands(tmp_path):
    result = cli(
        "krige",
        OZONE,
        "--value",
        "1987-06-03",
        "--value",
        "1987-06-04",
        "--pooled",
        "--resolution",
        20_000,
        "-o",
        tmp_path / "o",
    )
    with rasterio.open(tmp_path / "o_prediction.tif") as file:
        assert file.descriptions == ("1987-06-03", "1987-06-04") and "2 layers" in result.stdout


def test_fill(tmp_path):
    truth = np.sin(np.arange(30) / 6)[:, None] * np.cos(np.arange(30) / 7)
    cloudy = np.where(np.random.default_rng(0).random((30, 30)) < 0.4, -9, truth).astype("float32")
    cli("fill", write_raster(tmp_path / "cloudy.tif", cloudy, nodata=-9), "-o", tmp_path / "a")
    filled = read(tmp_path / "a_prediction.tif")
    assert (filled == cloudy)[cloudy > -9].all()
    close(filled, truth, 0.02)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("krige", MEUSE, "--value", "zink"), "Did you mean 'zinc'"),
        (("krige", "absent.gpkg", "--value", "v"), "no file"),
        (("krige", ELEVATION, "--value", "v"), "geokrige fill"),
        (("krige", *GIVEN, "--radius", 5), "--radius cannot be used without --neighbors"),
        (("krige", *GIVEN, "--neighbors", 5, "--tolerance", 0.1), "--tolerance"),
        (("krige", *GIVEN, "--categorical", "soil"), "--categorical"),
        (("krige", *GIVEN, "--covariate", MEUSE), "must be polygons"),
        (("krige", *GIVEN, "--report", "out/a"), "--report"),
        (("krige", *GIVEN, "--resolution", 1e-4), "limit"),
        (("predict", MEUSE), "not a model file"),
        (("simulate", "m.json", "--trend", "linear"), "--trend cannot be used with a saved model"),
        (("validate", *GIVEN), "End its name"),
    ],
)
def test_refusals_are_one_message_and_leave_nothing(arguments, message, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    result = cli(*arguments, "-o", "out/a", status=2)
    assert message in result.stderr and result.stderr.count("\n") == 1 and not result.stdout
    assert not os.listdir()


@pytest.mark.skipif(os.name != "posix", reason="needs a terminal")
def test_long_work_shows_progress_on_a_terminal(tmp_path):
    import contextlib
    import pty
    import termios

    reader, terminal = pty.openpty()
    termios.tcsetwinsize(terminal, (24, 80))
    job = subprocess.Popen(
        [sys.executable, "-m", "geokrige", "krige", *GIVEN, "--resolution", "0.2", "-o", tmp_path / "a"],
        stderr=terminal,
    )
    os.close(terminal)
    shown = b""
    with contextlib.suppress(OSError):
        while b"tile" not in shown and (more := os.read(reader, 200)):
            shown += more
    job.kill()
    job.wait()
    assert b"Kriging" in shown


def test_labels_that_are_equal_as_numbers_stay_apart(tmp_path):
    (tmp_path / "plots.csv").write_text("plot,x,y\n1.1,179500,331000\n1.10,179500.0,331000.5\n")
    cli("fit", *GIVEN, "-o", tmp_path / "m.json")
    cli(
        "predict",
        tmp_path / "m.json",
        tmp_path / "plots.csv",
        "--points-crs",
        "EPSG:28992",
        "-o",
        tmp_path / "out.csv",
    )
    found = pd.read_csv(tmp_path / "out.csv", dtype={"plot": str})
    assert list(found["plot"]) == ["1.1", "1.10"] and found.prediction.notna().all()


def test_one_run_names_its_files_saves_its_model_and_tells_its_progress(tmp_path, meuse):
    error, saved = tmp_path / "other/error.tif", tmp_path / "model.json"
    flags = ("--resolution", 100, "-o", tmp_path / "map", "--save", saved, "--progress")
    said = cli("krige", *GIVEN, *flags, "--file", f"variance={error}").stderr
    close(read(error), meuse.to_xarray(resolution=100).variance, 1e-6)
    assert error.with_suffix(".qml").exists() and not (tmp_path / "map_variance.tif").exists()
    assert gk.load(saved).variogram == meuse.variogram
    assert "progress: Kriging 1/1" in said.splitlines()


@pytest.mark.parametrize("named", ["standard_deviation=a.tif", "variance=map_prediction.tif", "variance"])
def test_a_file_for_no_output_or_for_two_is_refused(named, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    cli("krige", *GIVEN, "-o", "map", "--file", named, status=2)
    assert not list(tmp_path.iterdir())
