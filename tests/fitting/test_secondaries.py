"""Co-kriging's fit, its inputs and its refusals."""

import numpy as np
import pytest
from joint_oracle import cross, draw_variables
from scipy.linalg import block_diag
from support import BANDS, MEUSE, UTM, cli, close, layer, read

import geokrige as gk
from geokrige.model.facts import facts

TRUTH = gk.Coregionalization(
    [("nugget", [[0.1, 0.5], [0.5, 10]]), ("exponential(scale=150)", [[1, -8], [-8, 100]])]
)
XY = np.random.default_rng(0).uniform(0, 1000, (400, 2))
PRIMARY, OTHER = draw_variables(TRUTH, [XY, XY])
NOISE = draw_variables(TRUTH, [XY, XY], 7)[0]
POINTS = layer(XY, v=np.where(np.arange(400) < 70, PRIMARY, np.nan), w=OTHER, idle=NOISE)


def rmse(model):
    return np.sqrt(np.mean((model.predict(XY[70:]).prediction - PRIMARY[70:]) ** 2))


def test_the_fit_maximises_the_restricted_likelihood():
    places, values = [XY[:70], XY], np.concatenate([PRIMARY[:70], OTHER])
    trend = block_diag(np.ones((70, 1)), np.ones((400, 1)))

    def deviance(model):
        inverse = np.linalg.inv(matrix := cross(model, places, places))
        normal = trend.T @ inverse @ trend
        left = values - trend @ np.linalg.solve(normal, trend.T @ inverse @ values)
        return np.linalg.slogdet(matrix)[1] + np.linalg.slogdet(normal)[1] + left @ inverse @ left

    fitted = gk.fit(POINTS, "v", secondary="w", variogram="nugget + exponential").variogram
    (nugget, a), (structure, b) = fitted.structures
    others = [TRUTH] + [
        gk.Coregionalization([(nugget, np.multiply(a, p)), (structure, np.multiply(b, q))])
        for p, q in ((1, 0.9), (1, 1.1), (0.8, 1), (1.2, 1))
    ]
    assert deviance(fitted) < min(map(deviance, others))


def test_a_telling_secondary_helps_and_an_idle_one_is_left_out():
    with pytest.warns(gk.GeokrigeWarning, match="Left out.*'idle'"):
        model = gk.fit(POINTS, "v", secondary=["idle", "w"])
    best, alone = gk.fit(POINTS, "v", secondary="w", variogram=TRUTH), gk.fit(POINTS, "v")
    assert rmse(model) < min(1.15 * rmse(best), 0.9 * rmse(alone))
    about = facts(model._fitted)["secondaries"]
    assert about["idle"]["gain"] is None and about["w"]["gain"]["known"] > about["w"]["gain"]["unknown"] > 0
    close(about["w"]["gain"]["known"], 1 - model.cross_validate().rmse / alone.cross_validate().rmse, 1e-6)
    assert "known, and unknown" in str(model)
    close(
        gk.fit(POINTS, "v", secondary=["idle", "w"], variogram=model.variogram).predict(XY).prediction,
        model.predict(XY).prediction,
    )
    close(gk.fit(POINTS, "v", secondary="idle").predict(XY).prediction, alone.predict(XY).prediction)


def test_another_file_in_another_crs_and_the_command_line(tmp_path):
    points = POINTS.set_geometry(POINTS.translate(5e5, 45e5))
    points.dropna().to_file(cores := tmp_path / "cores.gpkg")
    points.to_crs(4326).to_file(sensor := tmp_path / "sensor.gpkg")
    options = {"variogram": TRUTH, "resolution": 50}
    expected = gk.krige(points, "v", secondary="w", **options)
    close(
        gk.krige(cores, "v", secondary=gk.Secondary(sensor, "w"), **options).prediction,
        expected.prediction,
        1e-7,
    )
    close(
        expected.prediction.krige(points, "v", secondary=["w"], variogram=TRUTH).prediction,
        expected.prediction,
    )
    cli(
        "krige",
        cores,
        "--value=v",
        "--secondary",
        f"{sensor}:w",
        "--variogram",
        TRUTH,
        "--resolution=50",
        "-o",
        tmp_path / "o",
    )
    close(read(tmp_path / "o_prediction.tif"), expected.prediction, 1e-5)


@pytest.mark.parametrize(
    "options", [{"transform": "log"}, {"adaptive": True, "covariates": gk.Band(BANDS, 1)}]
)
def test_transforms_and_adaptive_through_every_output(options, tmp_path):
    points = gk.read_points(MEUSE)
    truth, hidden = points.lead, np.arange(len(points)) % 3 > 0
    points["lead"] = truth.mask(hidden)
    model, alone = (
        gk.fit(points, "lead", secondary=names, **options) for names in (["zinc", "copper"], None)
    )
    found = model.predict(points[hidden], quantiles=[0.05, 0.95])
    assert (found.prediction - truth).std() < 0.7 * (alone.predict(points[hidden]).prediction - truth).std()
    assert 0.75 < truth[hidden].between(found["quantile_0.05"], found["quantile_0.95"]).mean() < 0.99
    again, grid = gk.load(model.save(tmp_path / "m.json")), {"resolution": 200, "mask": "hull"}
    assert str(again) == str(model)
    close(
        again.to_xarray(**grid, block=True, chunks=5).prediction,
        model.to_xarray(**grid, block=True).prediction,
        equal_nan=True,
    )
    assert (model.simulate(**grid, seed=0).fillna(1) >= 0).all()
    close(
        *(m.prediction for m in (model.predict(points[hidden][:3].buffer(0.01)), found[:3])),
        0.3 * found.prediction[:3].max(),
    )
    assert "Cross-variograms" in model.report(tmp_path / "r.html", resolution=200).read_text(encoding="utf-8")


def test_a_secondary_takes_a_transform_of_its_own():
    points = POINTS.assign(v=np.exp(POINTS.v))
    with pytest.raises(gk.InputError, match="of 'w'.*transform of its own"):
        gk.fit(points, "v", secondary="w", transform="log", variogram=TRUTH)
    found = gk.fit(
        points, "v", secondary=gk.Secondary(None, "w", transform="none"), transform="log", variogram=TRUTH
    )
    expected = gk.fit(POINTS, "v", secondary="w", variogram=TRUTH).predict(XY)
    close(np.log(found.predict(XY, quantiles=0.5)["quantile_0.5"]), expected.prediction)


@pytest.mark.parametrize(
    ("structures", "message"),
    [
        ([("nugget", [[1, 2], [2, 1]])], "nugget is not positive semi-definite"),
        ([("nugget", [[1, 0.9, -0.9], [0.9, 1, 0.9], [-0.9, 0.9, 1]])], "positive semi-definite"),
        ([("nugget", [[0, 0.1], [0.1, 1]])], "positive semi-definite"),
        ([("nugget", [[1, 0.2], [0.3, 1]])], "not symmetric"),
        ([("nugget", np.eye(2)), ("cubic(range=9)", np.eye(3))], "differ in size"),
        ([("spherical", np.eye(2))], "needs its scale"),
        ([("spherical(psill=2, range=9)", np.eye(2))], "Leave out psill"),
        ([("linear", np.eye(2))], "levels off"),
        ("nugget", "pairs"),
    ],
)
def test_invalid_models(structures, message):
    with pytest.raises(gk.InputError, match=message):
        gk.Coregionalization(structures)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"secondary": gk.Secondary(layer(XY + 5000, w=OTHER), "w")}, "'w' does not overlap 'v'"),
        ({"secondary": gk.Secondary(layer(XY, None, w=OTHER), "w")}, "no CRS"),
        ({"secondary": ["w", "w"]}, "twice"),
        ({"secondary": "zinc"}, "'zinc' is not in"),
        ({"secondary": list("abcdefghi")}, "limit is 8"),
        ({"secondary": gk.Secondary(XY, XY[:, 0] * 0), "crs": UTM}, "constant"),
        ({"secondary": ["w", "idle"], "variogram": TRUTH}, "of 2 variables"),
        ({"secondary": None, "variogram": TRUTH}, "of 2 variables"),
        ({"variogram": "nugget(1) + spherical"}, "pass a Coregionalization"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(gk.InputError, match=message):
        gk.fit(POINTS, "v", **{"secondary": "w"} | options)


def test_a_copy_of_a_secondary_changes_nothing():
    with pytest.warns(gk.GeokrigeWarning, match="Left out.*'fahrenheit'"):
        model = gk.fit(POINTS.assign(fahrenheit=1.8 * OTHER + 32), "v", secondary=["w", "fahrenheit"])
    close(rmse(model), rmse(gk.fit(POINTS, "v", secondary="w")), 1e-6)


def test_shared_places_survive_a_datum_shift(tmp_path):
    whole, given = gk.read_points(MEUSE), gk.Coregionalization([("nugget", [[1, 0.9], [0.9, 1]])])
    model, expected = (
        gk.fit(whole[::3], "lead", secondary=gk.Secondary(own, "zinc"), variogram=given)
        for own in (whole.to_crs(4326), whole)
    )
    close(
        gk.load(model.save(tmp_path / "m.json")).predict(whole).prediction,
        expected.predict(whole).prediction,
        1e-6,
    )


def test_a_reading_right_beside_the_site_counts_as_its_own():
    given = gk.Coregionalization([("exponential(scale=150)", [[1, -8], [-8, 100]])])
    gains = [
        facts(
            gk.fit(
                POINTS, "v", secondary=gk.Secondary(layer(XY + shift, w=OTHER), "w"), variogram=given
            )._fitted
        )["gain"]
        for shift in (0, 0.01)
    ]
    close(gains[0]["unknown"], gains[1]["unknown"], 0.01)


def test_a_secondary_s_outlier_and_its_code_on_the_command_line(tmp_path):
    table = POINTS.assign(w=np.where(np.arange(400) == 200, -9999, OTHER))
    table.to_file(path := tmp_path / "a.gpkg")
    command = ["fit", path, "--value=v", "--secondary", f"{path}:w"]
    assert "'w' has a gross outlier" in cli(*command).stderr
    assert "w: 399 samples; gains" in cli(*command, "--missing=-9999").stdout


def test_a_secondary_that_is_left_out_keeps_its_columns_of_weights():
    with pytest.warns(gk.GeokrigeWarning, match="Left out.*'idle'"):
        model = gk.fit(POINTS, "v", secondary="idle")
    weights = model.weights(XY[70:73]).weights
    assert weights.shape == (3, 70 + 400) and not weights[:, 70:].any()
    close(weights[:, :70] @ PRIMARY[:70], model.predict(XY[70:73]).prediction)
