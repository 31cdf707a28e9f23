"""A stack's layers are fitted side by side, and the number of threads leaves no trace."""

import threading
import warnings

import numpy as np
import pytest
from support import UTM, field

import geokrige as gk
from geokrige.threads import each, stream_jobs


@pytest.mark.parametrize("adaptive", [False, True])
def test_fits_and_notices_do_not_depend_on_threads(monkeypatch, adaptive):
    xy, z = field(70)
    noise = np.random.default_rng(0).normal(size=(70, 2))
    values = np.column_stack([z, noise, z + 40 * (np.arange(70) == 5), xy[:, 0] / 50 + noise[:, 0] / 5])

    def outcome(threads):
        monkeypatch.setenv("GEOKRIGE_THREADS", threads)
        with warnings.catch_warnings(record=True, action="always") as caught:
            stack = gk.fit(xy, values, crs=UTM, adaptive=adaptive)
        layers = [(stack[name].variogram, stack[name].notices) for name in stack]
        return layers, [(str(warning.message), warning.filename) for warning in caught]

    expected = outcome("1")
    assert expected[1]
    assert outcome("2") == outcome("8") == expected


def test_jobs_keep_to_one_thread_only_if_they_fill_the_cores(monkeypatch):
    def spreads(_):
        return threading.get_ident() not in each(lambda _: threading.get_ident(), range(4))

    monkeypatch.setenv("GEOKRIGE_THREADS", "3")
    assert list(stream_jobs(spreads, range(3))) == [False] * 3
    assert list(stream_jobs(spreads, range(2))) == [True] * 2
