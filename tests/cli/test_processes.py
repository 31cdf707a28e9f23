"""Forks, workers, and the process that calls the command line."""

import io
import multiprocessing
import os
import pickle
import signal
import sys
import threading

import pytest
from support import MEUSE, SPHERICAL
from threadpoolctl import threadpool_info

import geokrige as gk
from geokrige import threads
from geokrige.cli import main
from geokrige.memo import Memo


def test_the_command_line_leaves_the_process_as_it_was(tmp_path, monkeypatch):
    console = io.TextIOWrapper(io.BytesIO(), "cp437")
    monkeypatch.setattr(sys, "stdout", console)
    monkeypatch.delenv("GEOKRIGE_THREADS", raising=False)

    def state():
        return (
            dict(os.environ),
            console.errors,
            [signal.getsignal(n) for n in (signal.SIGINT, signal.SIGTERM)],
        )

    before, flags = state(), ["--value", "zinc", "--variogram", SPHERICAL, "--threads", "1"]
    main(["fit", str(MEUSE), *flags, "-o", str(tmp_path / "井.json")], standalone_mode=False)
    assert state() == before and b"?.json" in console.buffer.getvalue()


@pytest.mark.parametrize("kind", [gk.InputError, gk.OutputError])
def test_refusals_pickle_with_dask_s_pickler_installed(kind):
    from distributed.core import error_message

    try:
        try:
            raise RuntimeError(threading.Lock())
        except RuntimeError:
            raise kind("No.") from None
    except kind as error:
        message = error_message(error)
        copies = pickle.loads(message["exception"].data), pickle.loads(pickle.dumps(error))
    assert all(type(copy) is kind and str(copy) == "No." for copy in copies)


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
def test_a_child_is_not_held_by_its_parent_s_threads():
    memo, busy, done, before = Memo(2), threading.Event(), threading.Event(), threadpool_info()

    def work():
        with threads.serial_blas(), threads._lock:
            memo.get("key", lambda: (busy.set(), done.wait()))

    def child():
        assert memo.get("key", lambda: 5) == 5 and threads.each(abs, [-1, -2]) == [1, 2]
        assert threadpool_info() == before

    worker, process = threading.Thread(target=work), multiprocessing.get_context("fork").Process(target=child)
    worker.start(), busy.wait(), process.start(), done.set(), worker.join(), process.join(30)
    status = process.exitcode
    process.kill()
    assert status == 0
