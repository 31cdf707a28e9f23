"""The compiled loops and their cache."""

import os
import subprocess
import sys

import pytest

JOB = """
import hashlib, numpy as np, geokrige as gk
xy = np.random.default_rng(0).uniform(0, 1000, (700, 2))
for neighborhood in (gk.Nearest(24), gk.Patches()):
    variogram = "nugget(0.1) + exponential(psill=1, scale=100)"
    maps = gk.krige(xy, np.sin(xy / 100).sum(axis=1), variogram=variogram,
                    trend="linear", neighborhood=neighborhood, resolution=4, crs=32631)
    print(hashlib.sha256(maps.to_array().values.tobytes()).hexdigest())
"""


def run(script, cache, folder=None):
    """Run a script in a new process with its own cache folder, and return what it prints."""
    environment = os.environ | {"NUMBA_CACHE_DIR": str(cache)}
    job = subprocess.run(
        [sys.executable, "-c", script], env=environment, cwd=folder, capture_output=True, text=True
    )
    assert job.returncode == 0, job.stderr
    return job.stdout


def test_fresh_and_cached_loops_give_the_same_bits(tmp_path):
    fresh = run(JOB, tmp_path)
    assert list(tmp_path.rglob("*.nbc")) and run(JOB, tmp_path) == fresh


def test_a_change_in_a_called_file_is_compiled_anew(tmp_path):
    header = "from geokrige.compiling import compiled, internal\n"
    (tmp_path / "caller.py").write_text(
        f"{header}from callee import inner\n@compiled\ndef outer(): return inner()"
    )
    for answer in ("1", "22"):
        (tmp_path / "callee.py").write_text(f"{header}@internal\ndef inner(): return {answer}")
        assert run("import caller; print(caller.outer())", tmp_path / "cache", tmp_path).strip() == answer


def test_a_damaged_or_unwritable_cache_only_costs_time(tmp_path):
    (tmp_path / "loop.py").write_text(
        "from geokrige.compiling import compiled\n@compiled\ndef f(n): return n + 1"
    )
    script = """
import importlib, os, pathlib, loop

def hits():
    assert importlib.reload(loop).f(1) == 2
    return sum(loop.f.stats.cache_hits.values())

def full(*_):
    raise OSError(28, "No space left on device")

assert (hits(), hits()) == (0, 1)
for pattern in ("*.nbi", "*.nbc"):
    for damage in (lambda b: b"", lambda b: b[: len(b) // 2], lambda b: b[:400] + bytes(200) + b[600:]):
        for file in pathlib.Path("cache").rglob(pattern):
            file.write_bytes(damage(file.read_bytes()))
        assert hits() <= (pattern == "*.nbi") and hits() == 1
for file in pathlib.Path("cache").rglob("*.nbc"):
    file.unlink()
os.replace = full
assert hits() == 0
pathlib.Path.touch = full
assert hits() == 0
"""
    run(script, tmp_path / "cache", tmp_path)


# Each simulates a release of Numba whose private parts differ, and says whether the cache outlives it.
CHANGES_IN_NUMBA = {
    "nothing": ("", True),
    "a module is gone": ("del numba.core.caching; sys.modules['numba.core.caching'] = None", False),
    "a class is gone": ("del caching.CompileResultCacheImpl", False),
    "the locators are renamed": ("del caching.CacheImpl._locator_classes", False),
    "a constructor takes more": (
        "caching.IndexDataCacheFile.__init__ = lambda self, a, b, c, d: None",
        False,
    ),
    "a method is gone": ("del caching.IndexDataCacheFile.load", False),
    "a method takes more": ("caching.CompileResultCacheImpl.rebuild = lambda self, a, b, c: None", False),
    "the dispatcher passes more": (
        "rewrite(Dispatcher, 'compile', '_overload(sig, ', '_overload(sig, None, ')",
        False,
    ),
    "the dispatcher's cache is renamed": (
        "Dispatcher._store = caching.NullCache(); rewrite(Dispatcher, 'compile', '._cache.', '._store.')",
        False,
    ),
    "the index overlooks changed sources": (
        "rewrite(caching.IndexDataCacheFile, '_load_index', 'stamp != self._source_stamp', 'False');"
        "caching.UserProvidedCacheLocator.get_source_stamp = lambda self: 0",
        True,
    ),
    "the lock, the events and the options are gone": (
        "sys.modules['numba.core.compiler_lock'] = None;"
        "del numba.core.event; sys.modules['numba.core.event'] = None;"
        "del numba.core.cpu.CPUTargetOptions.__mro__[1].no_cfunc_wrapper",
        True,
    ),
}

UNDER_A_CHANGED_NUMBA = """
import inspect, pathlib, sys, textwrap
import numba
from numba.core import caching
from numba.core.dispatcher import Dispatcher

sys.dont_write_bytecode = True
numba.njit(lambda: 0)()  # Numba imports the rest of itself

def rewrite(owner, method, old, new):
    source = textwrap.dedent(inspect.getsource(getattr(owner, method)))
    assert old in source
    scope = dict(vars(sys.modules[owner.__module__]))
    exec(source.replace(old, new), scope)
    setattr(owner, method, scope[method])

{change}
from geokrige.compiling import on_first_compile

def hits(inner, outer):
    header = "from geokrige.compiling import compiled, internal\\n"
    pathlib.Path("callee.py").write_text(f"{{header}}@internal\\ndef g(): return {{inner}}")
    pathlib.Path("caller.py").write_text(
        f"{{header}}from callee import g\\n@compiled\\ndef f(): return g() + {{outer}}"
    )
    sys.modules.pop("callee", None)
    sys.modules.pop("caller", None)
    import caller
    with on_first_compile(lambda: None):
        assert caller.f() == inner + outer
    return sum(caller.f.stats.cache_hits.values())

assert hits(1, 10) == 0
assert hits(1, 10) == {is_cached}
assert hits(2, 10) == 0
assert hits(2, 20) == 0
for file in pathlib.Path("cache").rglob("*.nbc"):
    data = file.read_bytes()
    middle = len(data) // 2
    file.write_bytes(data[:middle] + bytes([data[middle] ^ 1]) + data[middle + 1 :])
assert hits(2, 20) == 0
"""


@pytest.mark.parametrize("name", CHANGES_IN_NUMBA)
def test_a_change_in_numba_only_costs_time(tmp_path, name):
    change, is_cached = CHANGES_IN_NUMBA[name]
    run(UNDER_A_CHANGED_NUMBA.format(change=change, is_cached=is_cached), tmp_path / "cache", tmp_path)


def test_the_first_compilation_is_announced_once():
    from geokrige.compiling import compiled, on_first_compile

    scope = {}
    exec("def double(n): return 2 * n", scope)  # which has no file, and so no cache
    double = compiled(scope["double"])
    calls = []
    with on_first_compile(lambda: calls.append("first")):
        assert double(1) + double(1.5) == 5
    with on_first_compile(lambda: calls.append("again")):
        double(2)
    assert calls == ["first"]
