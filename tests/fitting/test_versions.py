"""Model files that earlier releases wrote."""

import json
import shutil

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from support import ROOT, close, layer

import geokrige as gk

MODELS = ROOT / "tests/models"


def test_version_2_still_opens_whole():
    model, expected = (
        gk.load(MODELS / "version2.json"),
        json.loads((MODELS / "version2_expected.json").read_text()),
    )
    found = model.predict(pd.DataFrame(expected["targets"]), quantiles=0.9)
    close(found[["prediction", "variance", "quantile_0.9"]], expected["predictions"], 1e-7)
    assert str(model.variogram) == expected["variogram"] and "kind=rich" in model.coefficients.index
    assert len(model.samples) == 155 and "changes with place" in str(model)
    assert "zeros: have a probability" in str(model)


def test_version_1_with_an_angle_fitted_along_turned_axes_keeps_its_numbers():
    found = gk.load(MODELS / "version1_krovak.json").predict(
        layer([(-699500, -1049500), (-699800, -1049100)], 5514)
    )
    close(found[["prediction", "variance"]], [[-0.20490438, 0.58618855], [0.41566813, 0.51350656]], 1e-7)


def test_version_1_with_a_covariate_that_was_read_transposed(tmp_path):
    def write(factor):
        axis = np.arange(0.5, 20)
        coords = {
            "lon": ("lon", axis, {"units": "degrees_east"}),
            "lat": ("lat", axis, {"units": "degrees_north"}),
        }
        heights = xr.DataArray(factor * np.sin(axis[:, None] / 3) * axis, coords, ("lon", "lat"), "h")
        heights.to_netcdf(tmp_path / "h.nc", engine="scipy")

    path = shutil.copy(MODELS / "version1_misread.json", tmp_path)
    write(1)
    with pytest.warns(gk.GeokrigeWarning, match="misread"):
        model = gk.load(path)
    fresh = gk.fit(model.samples, "value", variogram=model.variogram, covariates=tmp_path / "h.nc")
    assert len(model.samples) == 30
    close(model.coefficients, fresh.coefficients)
    write(2)
    with pytest.raises(gk.InputError, match="has changed"):
        gk.load(path)


@pytest.mark.parametrize("name", ["steps", "cokriging", "space_time"])
def test_version_3_still_opens_whole(name):
    model, expected = (
        gk.load(MODELS / f"version3_{name}.json"),
        json.loads((MODELS / "version3_expected.json").read_text()),
    )
    found = model.predict(pd.DataFrame(expected["targets"]), quantiles=0.9)
    close(found.drop(columns=[*expected["targets"], "geometry"]), expected[name], 1e-7)


@pytest.mark.parametrize("name", ["secondaries_by_date", "adaptive_space_time"])
def test_version_4_still_opens_whole(name):
    model = gk.load(MODELS / f"version4_{name}.json")
    expected = json.loads((MODELS / "version4_expected.json").read_text())
    found = model.predict(pd.DataFrame(expected["targets"]), quantiles=0.9)
    close(found.drop(columns=[*expected["targets"], "geometry"]), expected[name], 1e-7)
