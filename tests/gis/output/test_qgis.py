"""The files and their styles, as real QGIS sees them."""

import json
import os
import subprocess
from pathlib import Path

import numpy as np
import pytest
from matplotlib.image import imread
from real_qgis import PYTHON, require
from support import BANDS, ELEVATION, FLOODPLAIN, MEUSE, STATIONS, close, read

import geokrige as gk

JOBS = {
    "colorado": (STATIONS, "tmax", {"covariates": ELEVATION, "crs": "EPSG:32613"}, {"resolution": 500}),
    "meuse": (
        MEUSE,
        "zinc",
        {"covariates": gk.Band(BANDS), "transform": "log"},
        {"resolution": 10, "mask": FLOODPLAIN},
    ),
}


@pytest.mark.parametrize("name", JOBS)
def test_qgis_opens_styles_and_identifies(name, tmp_path):
    require()
    samples, value, fitting, mapping = JOBS[name]
    model = gk.fit(samples, value, **fitting)
    paths = model.to_geotiff(tmp_path / name, **mapping)
    grid = gk.Grid.like(paths["prediction"])
    x, y = grid.transform @ (grid.shape[1] // 2 + 0.5, grid.shape[0] // 2 + 0.5)
    command = [PYTHON, Path(__file__).with_name("qgis_probe.py"), samples, str(x), str(y), *paths.values()]
    job = subprocess.run(
        command, capture_output=True, text=True, env=os.environ | {"QT_QPA_PLATFORM": "offscreen"}
    )
    assert job.stdout, job.stderr
    seen = json.loads(job.stdout)
    for (layer, path), view in zip(paths.items(), seen):
        assert (view["crs"], view["renderer"]) == (model.crs.to_string(), "singlebandpseudocolor")
        close(view["bounds"], grid.bounds, 1e-6)
        close(
            [np.mean(read(path)[np.isfinite(read(path))] < end) for end in view["range"]], [0.02, 0.98], 0.005
        )
        assert view["value"] == pytest.approx(model.predict([(x, y)])[layer][0], rel=1e-4)
        picture = imread(f"{path}.png")
        drawn = np.isfinite(read(path)).mean() * min(grid.shape) / max(grid.shape)
        assert picture[..., 3].mean() == pytest.approx(drawn, abs=0.02)
        assert len(np.unique(picture[::5, ::5].reshape(-1, 4), axis=0)) > 100
    assert seen[0]["colour"] != seen[1]["colour"]
