"""Reading a raster leaves the process as it was, and works in any other."""

import multiprocessing
import os
import pickle
import shutil
import threading
import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import rasterio
import rioxarray
from rasterio.env import get_gdal_config
from support import EXPONENTIAL, close, field, layer, write_raster

import geokrige as gk
from geokrige.gis import gdal
from geokrige.gis.covariate_lists import as_covariates

XY, Z = field()
POINTS = layer(XY, v=Z)
NOISE = np.random.default_rng(0).normal(size=(600, 600)).astype("float32")
on_linux = pytest.mark.skipif(not os.path.isdir("/proc/self/fd"), reason="needs fork and /proc")


def open_in(folder):
    links = [os.path.realpath(f"/proc/self/fd/{number}") for number in os.listdir("/proc/self/fd")]
    return [link for link in links if link.startswith(str(folder))]


def fit(covariates):
    return gk.fit(POINTS, "v", covariates=covariates, variogram=EXPONENTIAL)


@pytest.fixture
def path(tmp_path):
    return write_raster(tmp_path / "noise.tif", NOISE)


@pytest.fixture
def openings(monkeypatch):
    names, real = [], rasterio.open
    monkeypatch.setattr(rasterio, "open", lambda name, *a, **k: names.append(name) or real(name, *a, **k))
    return names


@on_linux
def test_no_file_stays_open_after_a_call(path, tmp_path):
    model = fit(path)
    assert not open_in(tmp_path)
    for call in (lambda: model.predict(XY), model.to_xarray, lambda: model.to_geotiff(tmp_path / "o")):
        call()
        assert not open_in(tmp_path)


def test_tiles_do_not_read_a_file_again_and_again(path, openings):
    (covariate,) = as_covariates(path)
    openings.clear()
    for left in range(0, 600, 50):
        close(
            covariate.raster.read(slice(90, 290), slice(left, left + 50)), NOISE[90:290, left : left + 50], 0
        )
    assert len(openings) == 1


@on_linux
def test_many_files_share_a_few_handles(tmp_path, monkeypatch):
    monkeypatch.setattr(gdal, "_MOST_OPEN_FILES", 3)
    covariates = as_covariates(
        [write_raster(tmp_path / f"{k}.tif", np.full((2, 2, 2), k, "uint8")) for k in range(6)]
    )
    with gdal.bounded_gdal():
        assert [c.raster.read(slice(0, 1), slice(0, 1)).item() for c in covariates] == sorted([*range(6)] * 2)
        assert len(open_in(tmp_path)) == 3


def _check_rows(raster, seed):
    for top in np.random.default_rng(seed).permutation(600).tolist():
        if not np.array_equal(raster.read(slice(top, top + 1), slice(0, 600))[0], NOISE[top]):
            os._exit(1)
    os._exit(0)


@on_linux
@pytest.mark.parametrize("lazy_array", [False, True])
def test_forked_children_share_no_file_and_no_lock(lazy_array, path, tmp_path):
    (covariate,) = as_covariates(rioxarray.open_rasterio(path) if lazy_array else path)
    reading, done = threading.Event(), threading.Event()

    def keep_reading():
        with gdal.bounded_gdal():
            while not done.is_set():
                covariate.raster.read(slice(0, 1), slice(0, 600))
                reading.set()
                done.wait(60 if lazy_array else 0.001)  # rioxarray's lock is not ours to hold

    def child(seed):
        if not lazy_array and (open_in(tmp_path) or gdal.keeps_files_open()):
            os._exit(2)
        _check_rows(covariate.raster, seed)

    with ThreadPoolExecutor(1) as pool:
        pool.submit(keep_reading)
        reading.wait(30)
        children = [
            multiprocessing.get_context("fork").Process(target=child, args=(k,), daemon=True)
            for k in range(3)
        ]
        for process in children:
            process.start()
        done.set()
    for process in children:
        process.join(60)
    assert [process.exitcode for process in children] == [0, 0, 0]


def test_a_file_that_changes_on_disk(path, tmp_path):
    model = fit(path)
    before = model.predict(XY + 3).prediction
    os.replace(shutil.copy(path, tmp_path / "copy.tif"), path)
    close(pickle.loads(pickle.dumps(model)).predict(XY + 3).prediction, before, 0, equal_nan=True)
    write_raster(path, NOISE.T)
    with pytest.raises(gk.InputError, match=r"noise\.tif has changed.*Restore it, or fit"):
        model.predict(XY + 3)
    close(fit(path).predict(XY[:, ::-1]).prediction.isna(), 0)
    write_raster(path, NOISE, compress="deflate")
    close(model.predict(XY + 3).prediction, before, 0, equal_nan=True)


def test_a_result_does_not_show_the_map_that_replaced_its_files(tmp_path):
    def krige(shift):
        options = {"variogram": EXPONENTIAL, "resolution": 200, "overwrite": True}
        return gk.krige(POINTS, Z + shift, out=tmp_path / "o", **options)

    kept, lost = krige(0).load(), krige(1)
    close(krige(2).prediction - kept.prediction, 2, 1e-5)
    with pytest.raises(gk.InputError, match=r"another map.*\.load\(\)"):
        lost.load()


@pytest.mark.parametrize("options", [{}, {"GDAL_CACHEMAX": 300 * 2**20}, {"GDAL_CACHEMAX": 2**20}])
def test_the_caller_s_cache_size_and_warning_filters_stay(options, path, tmp_path):
    outside, filters = get_gdal_config("GDAL_CACHEMAX"), list(warnings.filters)
    with rasterio.Env(**options):
        inside = get_gdal_config("GDAL_CACHEMAX")
        with ThreadPoolExecutor(4) as pool:
            list(pool.map(lambda _: as_covariates(path)[0].raster.read(slice(0, 9), slice(0, 9)), range(20)))
        assert warnings.filters == filters
        fit(path).to_geotiff(tmp_path / "o", resolution=100)
        assert get_gdal_config("GDAL_CACHEMAX") == inside
    assert get_gdal_config("GDAL_CACHEMAX") == outside


def test_an_array_that_is_persisted_on_a_cluster(tmp_path):
    from distributed import Client

    with rioxarray.open_rasterio(write_raster(tmp_path / "a.tif", NOISE[:12, :12])) as opened:
        dem = opened.squeeze().load()
    holed, options = dem.where(dem < 1), {"variogram": EXPONENTIAL}
    right = dem.krige(POINTS, "v", covariates=True, **options), holed.krige(**options)
    local = {"host": "127.0.0.1", "dashboard_address": None, "local_directory": str(tmp_path)}
    with Client(
        processes=False,
        protocol="tcp://",
        n_workers=1,
        threads_per_worker=1,
        scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},
        **local,
    ):
        dem, holed = dem.chunk(5).persist(), holed.chunk(5).persist()
        close((dem + 0).krige(POINTS, "v", covariates=True, **options).prediction, right[0].prediction, 1e-6)
        close(holed.krige(**options).prediction, right[1].prediction)
        model = fit(dem)
    close(model.to_xarray().prediction, right[0].prediction, 1e-6)
