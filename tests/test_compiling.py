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
