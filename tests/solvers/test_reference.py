"""Agreement with gstat."""

import json

import numpy as np
import pandas as pd
import pytest
import shapely
from support import DATA, ROOT, close

import geokrige as gk

FOLDER = ROOT / "tests/reference"
CASES = {case["name"]: case for case in json.loads((FOLDER / "cases.json").read_text())}


def model_of(case):
    options = dict(case["fit"])
    options["covariates"] = {
        name: gk.Band(**band | {"path": DATA / band["path"]})
        for name, band in options.get("covariates", {}).items()
    }
    if "nearest" in case:
        options["neighborhood"] = gk.Nearest(**case["nearest"])
    return gk.fit(DATA / case["points"], case["value"], **options)


@pytest.mark.parametrize("name", CASES)
def test_agrees_with_gstat(name):
    case = CASES[name]
    expected = pd.read_csv(FOLDER / f"{name}.csv")
    model = model_of(case)
    half = case.get("square_side", 0) / 2
    if case.get("leave_one_out"):
        found = model.cross_validate().points
    elif half:
        found = model.predict(
            shapely.box(expected.x - half, expected.y - half, expected.x + half, expected.y + half)
        )
    else:
        found = model.predict(expected[["x", "y"]].to_numpy())
    for column in ("prediction", "variance"):
        close(
            found[column],
            expected[column],
            (1e-2 if half else 1e-7) * np.abs(expected[column]).max(),
            equal_nan=True,
        )


def test_block_cells_agree_with_gstat():
    model = model_of(CASES["block"])
    expected = pd.read_csv(FOLDER / "block.csv")
    for x, y, prediction, variance in expected.to_numpy()[::6]:
        cell = model.to_xarray(bounds=(x - 50, y - 50, x + 50, y + 50), resolution=100, block=True)
        close(cell.prediction, prediction, 1e-2 * expected.prediction.max())
        close(cell.variance, variance, 1e-2 * expected.variance.max())
