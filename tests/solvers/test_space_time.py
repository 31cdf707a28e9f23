"""Space-time kriging with given models, against gstat and against its definition."""

import json

import numpy as np
import pandas as pd
import pytest
import rasterio
import xarray as xr
from joint_oracle import dated, krige_in_time, network, solve, sum_metric
from shapely import box
from support import ROOT, UTM, centres, close, layer, read

import geokrige as gk

REFERENCE = ROOT / "tests/reference"
PARTS = {
    "space": "nugget(0.3) + spherical(psill=1, range=500, angle=60, ratio=0.5)",
    "time": "nugget(0.2) + exponential(psill=1, scale=4)",
    "joint": "nugget(0.1) + exponential(psill=1, scale=300)",
}
MODEL = gk.SpaceTime(**PARTS, speed=200)
POINTS, VALUES, GAPS = network(MODEL, 25, 12)
TARGETS = np.vstack(
    [np.random.default_rng(1).uniform(0, 1, (20, 3)).round(2) * (1000, 1000, 14), GAPS[:9], POINTS[:3]]
)


def fit(points=POINTS, values=VALUES, model=MODEL, **options):
    return gk.fit(dated(points, v=values), "v", time="date", variogram=model, crs=UTM, **options)


def at(maps, day):
    return np.column_stack([centres(maps), np.full(maps.x.size * maps.y.size, day)])


def test_gstat_s_figures_also_after_saving(tmp_path):
    given = gk.SpaceTime(**json.loads((REFERENCE / "joint_models.json").read_text())["space_time"])
    expected = pd.read_csv(REFERENCE / "space_time_gstat.csv")
    model = gk.fit(REFERENCE / "space_time_samples.csv", "value", time="date", variogram=given)
    for own in (model, gk.load(model.save(tmp_path / "m.json"))):
        assert own.variogram == given
        close(
            own.predict(expected[["x", "y", "date"]])[["prediction", "variance"]],
            expected[["prediction", "variance"]],
            1e-7,
        )


@pytest.mark.parametrize("without", [None, "space", "time"])
def test_points_weights_and_covariance(without):
    given = gk.SpaceTime(**{name: text for name, text in PARTS.items() if name != without}, speed=200)
    model = fit(model=given, trend="linear")
    mean, covariance, weights = krige_in_time(
        given, POINTS, VALUES, TARGETS, lambda p: np.c_[p[:, 0] ** 0, p[:, :2]]
    )
    close(model.predict(dated(TARGETS))[["prediction", "variance"]].T, [mean, covariance.diagonal()], 1e-8)
    close(model.covariance(dated(TARGETS)), covariance, 1e-8)
    close(model.weights(dated(TARGETS)).weights, weights, 1e-8)


def test_maps_in_memory_lazily_and_in_files(tmp_path):
    model = fit()
    options = {"resolution": 4, "bounds": (0, 0, 1000, 1000), "times": ["2020-01-03", "2020-01-02T12:00"]}
    maps = model.to_xarray(**options)
    for index, day in enumerate((2, 1.5)):
        mean, covariance, _ = krige_in_time(MODEL, POINTS, VALUES, at(maps, day)[::211])
        close(
            maps[["prediction", "variance"]].to_array()[:, index].values.reshape(2, -1)[:, ::211],
            [mean, covariance.diagonal()],
            4e-5,
        )
    xr.testing.assert_equal(model.to_xarray(**options, chunks=100).compute(), maps)
    paths = model.to_geotiff(tmp_path / "o", **options)
    close(read(paths["prediction"]), maps.prediction, 1e-5)
    with rasterio.open(paths["variance"]) as file:
        assert file.descriptions == ("2020-01-03T00:00", "2020-01-02T12:00")
    assert model.to_xarray(resolution=500).time.dt.day.values.tolist() == list(range(1, 13))


def test_cells_on_stations_have_their_offsets():
    points = np.column_stack([POINTS[:, :2] // 10 * 10 + 5, POINTS[:, 2]])
    maps = fit(points).to_xarray(resolution=10, bounds=(0, 0, 1000, 1000), times="2020-01-05")
    stations = np.unique(points * (1, 1, 0), axis=0) + np.array([0, 0, 4])
    x, y = (stations[:, :2].T // 10).astype(int)
    mean, covariance, _ = krige_in_time(MODEL, points, VALUES, stations)
    close(
        [maps.prediction.values[0, 99 - y, x], maps["variance"].values[0, 99 - y, x]],
        [mean, covariance.diagonal()],
        4e-5,
    )


def test_blocks_and_polygons():
    pieces = np.stack(np.meshgrid(np.arange(302, 500, 4.0), np.arange(302, 500, 4.0), 3), 3).reshape(-1, 3)
    smooth = gk.SpaceTime(PARTS["space"][14:], PARTS["time"], PARTS["joint"][14:], 200)
    c = sum_metric(smooth, POINTS, pieces).mean(axis=1, keepdims=True)
    own = sum_metric(smooth, pieces, pieces).mean()
    mean, variance, _ = solve(
        sum_metric(MODEL, POINTS, POINTS), np.ones((len(POINTS), 1)), VALUES, c, np.ones((1, 1)), own
    )
    shape = layer([(0, 0)], date=["2020-01-04"]).set_geometry([box(300, 300, 500, 500)], crs=UTM)
    for found in (
        fit().predict(shape),
        fit().to_xarray(resolution=200, bounds=(300, 300, 500, 500), block=True, times="2020-01-04"),
    ):
        close(np.ravel(found["prediction"]), mean, 0.005)
        close(np.ravel(found["variance"]) / variance.item(), 1, 0.015)


@pytest.mark.parametrize(
    ("options", "size"), [({}, 1), ({"stations": True}, 12), ({"days": 4}, 4), ({"days": 4, "folds": 3}, 120)]
)
def test_cross_validation(options, size):
    points = fit().cross_validate(**options).points
    held = (points.fold == points.fold.iloc[0]).to_numpy()
    assert size / 2 <= points.fold.value_counts().max() <= size
    mean, covariance, _ = krige_in_time(MODEL, POINTS[~held], VALUES[~held], POINTS[held])
    close(points[held][["prediction", "variance"]].T, [mean, covariance.diagonal()], 1e-8)


@pytest.mark.parametrize(
    ("stations", "days", "speed"), [(25, 200, 200), (300, 17, 200), (300, 17, 8), (4500, 1, 0)]
)
def test_windows_are_close_to_one_system(stations, days, speed):
    given = gk.SpaceTime(**PARTS, speed=speed or 200)
    random = np.random.default_rng(2)
    points, values, gaps = network(given, stations, days)
    if days == 1:  # every reading at a place and a time of its own
        points[:, 2] = random.integers(0, 432_000, len(points)) / 86400
        gaps = gaps[:0]
        days = 5
        values = np.linalg.cholesky(sum_metric(given, points, points)) @ random.normal(size=len(points))
    windows, whole = (
        fit(points, values, given, neighborhood=name, trend="linear") for name in ("patches", "global")
    )
    targets = dated(np.vstack([random.uniform(0, 1, (100, 3)).round(2) * (1000, 1000, days), gaps[::7]]))
    options = {"resolution": 20, "times": "2020-01-04"}
    for found, expected in (
        (windows.predict(targets), whole.predict(targets)),
        (windows.to_xarray(**options), whole.to_xarray(**options)),
    ):
        squares = (found.prediction - expected.prediction) ** 2 / expected["variance"]
        excess = found["variance"] / expected["variance"] - 1
        assert squares.mean() ** 0.5 < 0.1 and excess.min() > -0.02 and excess.mean() < 0.02
    close(windows.cross_validate().rmse / whole.cross_validate().rmse, 1, 0.02)
