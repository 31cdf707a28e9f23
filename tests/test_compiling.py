"""The compiled loops and their cache."""

import os
import subprocess
import sys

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
