"""Lazy maps, and maps that a cluster streams to files."""

import os
import subprocess
import sys
import threading
import weakref

import numpy as np
import pytest
from distributed import Client, LocalCluster
from support import BANDS, FLOODPLAIN, MEUSE, SOLVERS, SPHERICAL, cli, read

import geokrige as gk

pytestmark = pytest.mark.xdist_group("dask")


@pytest.fixture(scope="module")
def client():
    """Yield a client of two local workers."""
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        yield client


@pytest.mark.parametrize("neighborhood", SOLVERS)
def test_chunks_threads_and_workers_change_nothing(neighborhood, client, tmp_path, monkeypatch):
    model = gk.fit(
        MEUSE, "log_zinc", variogram=SPHERICAL, covariates=gk.Band(BANDS, 1), neighborhood=neighborhood
    )
    options = {"resolution": 8, "mask": FLOODPLAIN}
    expected = model.to_xarray(**options)
    for chunks in (97, {"y": 300, "x": -1}, "auto"):
        lazy = model.to_xarray(chunks=chunks, **options)
        assert lazy.prediction.chunks and lazy.compute().identical(expected)
    assert lazy.compute(scheduler=client).identical(expected)
    remote = model.to_geotiff(tmp_path / "remote", client=client, **options)
    monkeypatch.setenv("GEOKRIGE_THREADS", "1")
    for name, path in model.to_geotiff(tmp_path / "local", **options).items():
        assert path.read_bytes() == remote[name].read_bytes()


def test_a_lazy_map_can_be_larger_than_memory(meuse):
    lazy = meuse.to_xarray(resolution=0.05, chunks=2048)
    cell = lazy.isel(x=30_000, y=40_000).compute()
    assert lazy.nbytes > 6e10
    assert cell.prediction == pytest.approx(
        meuse.predict([(cell.x.item(), cell.y.item())]).prediction[0], abs=1e-5
    )


def test_chunks_can_be_turned_off_with_files_as_without(tmp_path):
    options = {"variogram": SPHERICAL, "resolution": 100, "chunks": False}
    assert gk.krige(MEUSE, "log_zinc", **options).prediction.chunks is None
    assert gk.krige(MEUSE, "log_zinc", out=tmp_path / "a", **options).prediction.chunks is None


def test_a_killed_worker_changes_nothing(client, tmp_path):
    parent = os.getpid()
    flag = str(tmp_path / "killed")

    def east(x, y):
        if os.getpid() != parent and y.max() < 332_000 and not os.path.exists(flag):
            open(flag, "w").close()
            os._exit(1)
        return np.sin(x / 500)

    model = gk.fit(MEUSE, "log_zinc", variogram=SPHERICAL, covariates=east)
    remote = model.to_geotiff(tmp_path / "remote", resolution=2, client=client)
    local = model.to_geotiff(tmp_path / "local", resolution=2)
    assert os.path.exists(flag)
    assert all(remote[name].read_bytes() == local[name].read_bytes() for name in local)


def test_the_model_is_sent_once_and_few_tiles_are_in_flight(client, meuse, tmp_path, monkeypatch):
    submit = client.submit
    alive = weakref.WeakSet()
    seen = []

    def watched(function, *arguments, **options):
        future = submit(function, *arguments, **options)
        alive.add(future)
        seen.append((function.__name__, len(alive)))
        return future

    monkeypatch.setattr(client, "submit", watched)
    meuse.to_geotiff(tmp_path / "a", resolution=1.5, client=client, variance=False)
    assert [name for name, _ in seen].count("_unpack") == 1
    assert len(seen) > 20 and max(count for _, count in seen) <= 8


def test_the_scheduler_flag(client, meuse, tmp_path):
    job = ["krige", MEUSE, "--value", "log_zinc", "--variogram", SPHERICAL, "--resolution", 20]
    cli(*job, "--scheduler", client.scheduler.address, "-o", tmp_path / "a")
    np.testing.assert_array_equal(
        read(tmp_path / "a_variance.tif"), meuse.to_xarray(resolution=20).variance.astype("float32")
    )


def test_everything_else_works_without_dask(tmp_path):
    script = f"""
import sys
sys.modules["dask"] = sys.modules["distributed"] = None
import geokrige as gk
options = dict(variogram={SPHERICAL!r}, resolution=100)
print(float(gk.krige({str(MEUSE)!r}, "log_zinc", out={str(tmp_path / "a")!r}, **options).prediction.mean()))
gk.krige({str(MEUSE)!r}, "log_zinc", chunks=10, **options)
"""
    job = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert 5 < float(job.stdout) < 7 and "chunks needs Dask" in job.stderr


def test_a_worker_s_refusal_keeps_its_kind(client, tmp_path):
    parent = os.getpid()

    def east(x, y):
        if os.getpid() != parent:
            raise ValueError(threading.Lock())  # a cause that does not pickle
        return np.sin(x / 500)

    model = gk.fit(MEUSE, "log_zinc", variogram=SPHERICAL, covariates=east)
    with pytest.raises(gk.InputError, match="east"):
        model.to_geotiff(tmp_path / "a", resolution=100, client=client)
    with pytest.raises(gk.InputError, match="east"):
        model.to_xarray(resolution=100, chunks=20).compute(scheduler=client)
