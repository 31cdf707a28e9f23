"""GeoTIFFs, and writes that fail."""

import os
import signal
import subprocess
import sys
import time
from xml.etree import ElementTree

import numpy as np
import pytest
import rasterio
from rio_cogeo.cogeo import cog_validate
from support import BANDS, EXPONENTIAL, FLOODPLAIN, MEUSE, SPHERICAL, close, field, layer, read, write_raster

import geokrige as gk
from geokrige.mapping.tiles import TileMaker


def contents(folder):
    return {path.name: path.read_bytes() if path.is_file() else None for path in folder.iterdir()}


def test_files_describe_themselves(meuse, tmp_path):
    options = {"resolution": 3, "mask": FLOODPLAIN, "std": True}
    paths, expected = meuse.to_geotiff(tmp_path / "new" / "zinc", **options), meuse.to_xarray(**options)
    assert sorted(contents(tmp_path / "new")) == [
        f"zinc_{n}.{e}" for n in ("prediction", "standard_deviation", "variance") for e in ("qml", "tif")
    ]
    for name, path in paths.items():
        with rasterio.open(path) as file:
            values, statistics = file.read(1), file.tags(1)
            assert (file.crs, file.transform, file.descriptions) == (
                "EPSG:28992",
                expected.rio.transform(),
                (f"log_zinc {name}",),
            )
            assert (
                np.isnan(file.nodata)
                and file.profile["tiled"]
                and file.compression
                and file.overviews(1) == [2, 4]
            )
            assert file.tags()["variogram"] == SPHERICAL and "nugget included" in file.tags()["description"]
        np.testing.assert_array_equal(values, expected[name].astype("float32"))
        truth = [measure(values.astype(float)) for measure in (np.nanmin, np.nanmax, np.nanmean, np.nanstd)]
        close([statistics[f"STATISTICS_{key}"] for key in ("MINIMUM", "MAXIMUM", "MEAN", "STDDEV")], truth)
        stops = [
            float(item.get("value")) for item in ElementTree.parse(path.with_suffix(".qml")).iter("item")
        ]
        close(
            [np.mean(values[~np.isnan(values)] < stop) for stop in (stops[0], stops[-1])], [0.02, 0.98], 0.003
        )


def test_cloud_optimized(meuse, tmp_path):
    paths = meuse.to_geotiff(tmp_path / "a", resolution=4, cog=True, variance=False)
    assert sorted(contents(tmp_path)) == ["a_prediction.qml", "a_prediction.tif"]
    assert cog_validate(paths["prediction"], strict=True)[0]
    close(read(paths["prediction"]), meuse.to_xarray(resolution=4).prediction, 1e-5)
    with rasterio.open(paths["prediction"]) as file:
        assert file.tags()["variogram"] == SPHERICAL and "STATISTICS_MEAN" in file.tags(1)


def test_cloud_optimized_with_several_bands(tmp_path):
    found = gk.krige(MEUSE, ["lead", "zinc"], variogram=SPHERICAL, resolution=6, cog=True, out=tmp_path / "a")
    assert cog_validate(tmp_path / "a_variance.tif", strict=True)[0]
    close(found.prediction[1], gk.krige(MEUSE, "zinc", variogram=SPHERICAL, resolution=6).prediction, 1e-3)


def test_no_variance_is_no_work_on_it(meuse, monkeypatch):
    monkeypatch.setattr("geokrige.solvers.system.Factor.precision", None)
    assert list(meuse.to_xarray(resolution=5, variance=False)) == ["prediction"]


def test_krige_with_out_opens_the_files_lazily(tmp_path):
    found = gk.krige(MEUSE, ["lead", "zinc"], variogram=SPHERICAL, resolution=50, out=tmp_path / "a")
    assert not found.prediction.variable._in_memory
    close(found.prediction.sel(layer="zinc")[::-3, 4], read(tmp_path / "a_prediction.tif")[1, ::-3, 4], 0)
    close(found.variance, read(tmp_path / "a_variance.tif"), 0)


def test_existing_files_are_refused_before_any_work(meuse, tmp_path, monkeypatch):
    meuse.to_geotiff(tmp_path / "a", resolution=100)
    (tmp_path / "file").touch()
    before = contents(tmp_path)
    monkeypatch.setattr("geokrige.api.functions.read_inputs", None)
    for out, message in ((tmp_path / "a", "exists.*overwrite"), (tmp_path / "file" / "a", "Cannot write in")):
        with pytest.raises(gk.OutputError, match=message):
            gk.krige(MEUSE, "zinc", out=out)
    assert contents(tmp_path) == before


def test_overwrite_removes_stale_sidecars(meuse, tmp_path):
    meuse.to_geotiff(tmp_path / "a", resolution=100)
    for end in ("aux.xml", "ovr"):
        (tmp_path / f"a_prediction.tif.{end}").write_text("stale")
    with pytest.warns(gk.GeokrigeWarning, match="a_variance.tif is from an earlier run"):
        paths = meuse.to_geotiff(tmp_path / "a", resolution=50, overwrite=True, variance=False)
    assert len(contents(tmp_path)) == 4 and gk.Grid.like(paths["prediction"]).resolution == (50, 50)


def test_a_covariate_is_never_overwritten(tmp_path):
    xy, z = field()
    path = write_raster(tmp_path / "a_prediction.tif", np.random.default_rng(0).normal(size=(9, 9)))
    with pytest.raises(gk.OutputError, match="input"):
        gk.krige(layer(xy), z, variogram=EXPONENTIAL, covariates=path, out=tmp_path / "a", overwrite=True)


@pytest.mark.parametrize("moment", ["tile", "rename"])
def test_a_failure_midway_leaves_the_earlier_files(moment, meuse, tmp_path, monkeypatch):
    meuse.to_geotiff(tmp_path / "a", resolution=100)
    before, calls = contents(tmp_path), []
    owner, name, error = (
        (TileMaker, "tile", KeyboardInterrupt) if moment == "tile" else (os, "replace", PermissionError)
    )
    original = getattr(owner, name)

    def failing(*arguments):
        calls.append(1)
        if len(calls) == 3:
            raise error
        return original(*arguments)

    monkeypatch.setattr(owner, name, failing)
    with pytest.raises((KeyboardInterrupt, gk.OutputError)):
        meuse.to_geotiff(tmp_path / "a", resolution=5, overwrite=True)
    assert contents(tmp_path) == before


def command(tmp_path, resolution):
    flags = f"--value log_zinc --resolution {resolution} --overwrite".split()
    return [
        sys.executable,
        "-m",
        "geokrige",
        "krige",
        MEUSE,
        "--variogram",
        SPHERICAL,
        *flags,
        "-o",
        tmp_path / "a",
    ]


@pytest.mark.skipif(os.name != "posix", reason="needs signals")
@pytest.mark.parametrize("stop", ["SIGINT", "SIGTERM", "SIGKILL"])
def test_a_killed_job_leaves_the_earlier_files(stop, meuse, tmp_path):
    meuse.to_geotiff(tmp_path / "a", resolution=100)
    before = contents(tmp_path)
    job = subprocess.Popen(
        command(tmp_path, 0.2),
        stderr=subprocess.PIPE,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    )
    while job.poll() is None and not list(tmp_path.glob(".geokrige-partial-*/*.tif")):
        time.sleep(0.05)
    job.send_signal(getattr(signal, stop))
    assert b"Traceback" not in job.communicate()[1] and job.returncode
    assert {
        name: data for name, data in contents(tmp_path).items() if stop != "SIGKILL" or name[0] != "."
    } == before


@pytest.mark.skipif(os.name != "posix", reason="needs a limit on file size")
@pytest.mark.parametrize("share", [0.3, 0.85, 0.9995])
def test_a_full_disk_is_an_error_and_leaves_the_earlier_files(share, meuse, tmp_path):
    import resource

    limit = int(
        share * max(path.stat().st_size for path in meuse.to_geotiff(tmp_path / "a", resolution=3).values())
    )
    before = contents(tmp_path)
    job = subprocess.run(
        command(tmp_path, 3),
        capture_output=True,
        text=True,
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (limit, limit)),
    )
    assert job.returncode == 2 and "Could not write" in job.stderr and "Traceback" not in job.stderr
    assert contents(tmp_path) == before


def test_values_beyond_float32_are_refused(tmp_path):
    xy, z = field()
    for times in (1e25, 1e-25):
        with pytest.raises(gk.InputError, match="float64"):
            gk.krige(xy, z * times, resolution=100, out=tmp_path / "new" / "a")
    assert not contents(tmp_path)


@pytest.mark.parametrize("name", ["</script>", "a&b", "../x", "=1+1", "$\\frac$"])
def test_users_text_stays_text(name, tmp_path):
    points = gk.read_points(MEUSE).rename(columns={"log_zinc": name})
    model = gk.fit(points, name, variogram=SPHERICAL, covariates={name: gk.Band(BANDS)})
    path = model.to_geotiff(tmp_path / "a")["prediction"]
    with rasterio.open(path) as file:
        assert (file.tags()["value"], file.descriptions[0]) == (name, f"{name} prediction")
    assert ElementTree.parse(path.with_suffix(".qml")).getroot().tag == "qgis"
    page = model.report(tmp_path / "a.html").read_text()
    assert "</script>" not in page and "a&b" not in page
    assert len(contents(tmp_path)) == 5


def test_no_python_call_replaces_one_of_its_inputs(tmp_path):
    xy, z = field()
    samples, grid = tmp_path / "samples.geojson", write_raster(tmp_path / "a_variance.tif", np.ones((9, 9)))
    layer(xy, v=z).to_file(samples)
    before, model = contents(tmp_path), gk.fit(gk.read_points(samples), "v", variogram=EXPONENTIAL)
    for call in (
        lambda: model.save(samples, overwrite=True),
        lambda: model.report(samples, overwrite=True),
        lambda: model.report(grid, grid=grid, overwrite=True),
        lambda: model.to_geotiff(tmp_path / "a", grid, overwrite=True),
        lambda: gk.krige(samples, "v", variogram=EXPONENTIAL, grid=grid, out=tmp_path / "a", overwrite=True),
    ):
        with pytest.raises(gk.OutputError, match="is an input"):
            call()
    assert contents(tmp_path) == before


@pytest.mark.parametrize("skew", [0.01, 3])
def test_every_colour_of_a_style_has_its_share_of_a_skewed_map(skew, tmp_path):
    surface = {
        "variogram": "exponential(psill=1e-9, scale=9)",
        "mean": lambda x, y: np.exp(skew * (x + y) / 300),
    }
    path = gk.fit([(0, 0)], [1], **surface).to_geotiff(tmp_path / "a", resolution=1, bounds=(0, 0, 900, 700))[
        "prediction"
    ]
    stops = [float(item.get("value")) for item in ElementTree.parse(path.with_suffix(".qml")).iter("item")]
    shares = np.histogram(read(path).clip(stops[0], stops[-1]), stops)[0] / 630_000
    assert shares.min() > 0.005 and shares.max() < 0.55
