import contextlib
import json
import pickle
import shutil

import numpy as np
import pytest
import rasterio
import rioxarray
from hypothesis import given, settings
from hypothesis import strategies as st
from support import BANDS, MEUSE, ROOT, SOLVERS, SPHERICAL, close

import geokrige as gk

VERSION_1 = ROOT / "tests/models/version1.json"
TARGETS = np.array([(179_500.0, 331_000.0), (180_800.0, 332_500.0), (181_072.0, 333_611.0)])


def dist():
    return rioxarray.open_rasterio(BANDS, masked=True).isel(band=0).load()


OPTIONS = [
    *({"neighborhood": neighborhood} for neighborhood in SOLVERS),
    {"neighborhood": gk.Nearest(16, radius=900, minimum=3, sectors=4), "trend": "linear", "crs": 4326},
    {
        "covariates": [gk.Band(BANDS, 1, resampling="nearest"), gk.Band(BANDS, 2, categorical=True)],
        "variogram": "auto",
    },
    {"covariates": dist(), "prior": ([7, -2], [1, 1]), "error_variance": np.linspace(0, 0.1, 155)},
    {"mean": gk.Band(BANDS, 1), "transform": "boxcox"},
    {"mean": 0, "transform": "normal_score"},
    {"transform": "indicator(6)"},
]


@pytest.mark.parametrize("options", OPTIONS)
def test_saved_and_pickled_models_predict_identically(options, tmp_path):
    model = gk.fit(MEUSE, "log_zinc", **{"variogram": SPHERICAL} | options)
    for again in (gk.load(model.save(tmp_path / "m.json")), pickle.loads(pickle.dumps(model))):
        assert again.predict(TARGETS).equals(model.predict(TARGETS))
        assert again.to_xarray().equals(model.to_xarray())
        assert str(again) == str(model) and again.candidates.equals(model.candidates)


def test_stacks_and_three_dimensions(tmp_path):
    points = gk.read_points(MEUSE).assign(empty=np.nan)
    stack = gk.fit(points, ["zinc", "empty", "om"], z="copper", variogram=SPHERICAL)
    again = gk.load(stack.save(tmp_path / "m.json"))
    assert list(again) == ["zinc", "empty", "om"]
    assert again.to_xarray(resolution=200, levels=[20, 50]).equals(
        stack.to_xarray(resolution=200, levels=[20, 50])
    )


def test_models_move_with_their_covariates(tmp_path):
    (tmp_path / "a/rasters").mkdir(parents=True)
    model = gk.fit(
        MEUSE,
        "log_zinc",
        variogram=SPHERICAL,
        covariates=gk.Band(shutil.copy(BANDS, tmp_path / "a/rasters"), 1),
    )
    expected = model.predict(TARGETS)
    assert gk.load(shutil.copy(model.save(tmp_path / "a/m.json"), tmp_path)).predict(TARGETS).equals(expected)
    (tmp_path / "a").rename(tmp_path / "b")
    assert gk.load(tmp_path / "b/m.json").predict(TARGETS).equals(expected)
    with pytest.raises(gk.InputError, match="sqrt_dist.*is not at"):
        gk.load(tmp_path / "m.json")
    assert gk.load(tmp_path / "m.json", covariates={"sqrt_dist": BANDS}).predict(TARGETS).equals(expected)
    with rasterio.open(tmp_path / "b/rasters/covariates.tif", "r+") as file:
        file.write(file.read(1) * 2, 1)
    with pytest.raises(gk.InputError, match="has changed"):
        gk.load(tmp_path / "b/m.json")


def test_version_1_still_opens_whole():
    model, expected = (
        gk.load(VERSION_1),
        json.loads(VERSION_1.with_name("version1_expected.json").read_text()),
    )
    close(model.predict(TARGETS)[["prediction", "variance"]], expected["predictions"], 1e-7)
    assert (str(model.variogram), list(model.coefficients.index)) == (
        expected["variogram"],
        expected["terms"],
    )
    assert len(model.samples) == 155 and len(model.candidates) == 1 and model.crs == "EPSG:28992"


def test_refusals(meuse, tmp_path):
    text = meuse.save(tmp_path / "m.json").read_text()
    with pytest.raises(gk.OutputError, match="overwrite"):
        meuse.save(tmp_path / "m.json")
    with pytest.raises(gk.InputError, match="function"):
        gk.fit(MEUSE, "log_zinc", variogram=SPHERICAL, covariates=lambda x, y: x).save(tmp_path / "f.json")
    for damaged, message in (
        (text[:-99], "damaged"),
        (text.replace("181072", "181073"), "damaged"),
        (text.replace('"version": 4', '"version": 5'), "newer"),
        ("[]", "not a geokrige model"),
    ):
        (tmp_path / "m.json").write_text(damaged)
        with pytest.raises(gk.InputError, match=message):
            gk.load(tmp_path / "m.json")


JSON = st.recursive(
    st.none() | st.integers() | st.floats() | st.text(max_size=5),
    lambda inner: st.lists(inner, max_size=2) | st.dictionaries(st.text(max_size=3), inner, max_size=2),
    max_leaves=4,
)


@settings(max_examples=300)
@given(st.data())
def test_any_model_file_is_read_or_refused(tmp_path, data):
    document = json.loads(VERSION_1.read_text())
    document["files"] = {name: {"absolute": str(BANDS)} for name in document["files"]}
    node = document
    while True:
        key = data.draw(st.sampled_from(list(node) if isinstance(node, dict) else range(len(node))))
        if not (isinstance(node[key], dict | list) and node[key] and data.draw(st.booleans())):
            break
        node = node[key]
    node[key] = data.draw(JSON)
    (tmp_path / "m.json").write_bytes(
        data.draw(st.just(json.dumps(document).encode()) | st.binary(max_size=20))
    )
    with contextlib.suppress(gk.GeokrigeError):
        assert gk.load(tmp_path / "m.json").predict(TARGETS).prediction.notna().all()
