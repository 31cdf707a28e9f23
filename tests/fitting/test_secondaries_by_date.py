"""Co-kriging on each date, and with a known mean, a prior or a moving window, against the bordered system."""

import numpy as np
import pandas as pd
import pytest
import rioxarray  # noqa: F401
import xarray as xr
from joint_oracle import cokrige, cross, draw_variables
from support import UTM, cli, close, layer, no_notices

import geokrige as gk

TRUTH = gk.Coregionalization(
    [("nugget", [[0.05, 0.02], [0.02, 0.05]]), ("exponential(scale=200)", [[1, 0.9], [0.9, 1]])]
)
ALONE = "nugget(0.05) + exponential(psill=1, scale=200)"
XY = np.random.default_rng(3).uniform(0, 1000, (70, 2))
TARGETS = np.vstack([np.random.default_rng(4).uniform(0, 1000, (6, 2)), XY[[2, 40]]])
DATES = ["2020-01-01", "2020-01-02", "2020-01-03", "2020-01-04"]
MEASURED = 25  # the value is known at the first so many stations, and the secondary at all
DAYS = [draw_variables(TRUTH, [XY, XY], seed) for seed in range(len(DATES))]
TABLE = pd.concat(
    pd.DataFrame(
        {
            "x": XY[:, 0],
            "y": XY[:, 1],
            "day": date,
            "v": np.where(np.arange(70) < MEASURED, v, np.nan),
            "w": w,
        }
    )
    for date, (v, w) in zip(DATES, DAYS)
).sample(frac=1, random_state=0, ignore_index=True)
GIVEN = {"time": "day", "variogram": TRUTH, "crs": UTM}


def expected(day, model=TRUTH, secondary=None):
    v, w = DAYS[day]
    values = [v[:MEASURED], w if secondary is None else secondary]
    prediction, covariance, _ = cokrige(model, [XY[:MEASURED], XY], values, TARGETS)
    return np.column_stack([prediction, covariance.diagonal()])


def found(stack, day):
    return stack.predict(TARGETS)[[f"{DATES[day]}_prediction", f"{DATES[day]}_variance"]]


def stations():
    cube = TABLE.assign(site=pd.factorize(TABLE.x, sort=True)[0], time=pd.to_datetime(TABLE.day))
    data = cube.set_index(["time", "site"])[["v", "w"]].to_xarray()
    return data.assign_coords(cube.groupby("site")[["x", "y"]].first().to_xarray()).rio.write_crs(UTM)


@pytest.mark.parametrize("source", ["column", "table", "date column", "degrees", "stations"])
def test_each_date_is_co_kriged_with_the_secondary_of_that_date(source, tmp_path):
    other = layer(TABLE[["x", "y"]].to_numpy(), day=TABLE.day, w=TABLE.w)[::-1]
    secondary = {
        "column": "w",
        "table": gk.Secondary(other, "w"),
        "date column": gk.Secondary(other.rename(columns={"day": "date"}), "w"),
        "degrees": gk.Secondary(other.to_crs(4326), "w"),
        "stations": gk.Secondary(stations().isel(time=[2, 0, 3, 1]), "w"),
    }[source]
    with no_notices():
        stack = gk.fit(TABLE, "v", secondary=secondary, **GIVEN)
    for model in (stack, gk.load(stack.save(tmp_path / "m.json"))):
        for day in range(len(DATES)):
            close(found(model, day), expected(day), 1e-6)
    assert "co-kriging" in str(stack) and "with 70 samples of w" in str(stack)


def test_a_dataset_s_other_variable_through_the_accessor():
    options = {"secondary": "w", "variogram": TRUTH, "resolution": 250, "bounds": (0, 0, 1000, 1000)}
    maps = stations().krige("v", **options)
    close(maps.prediction, gk.krige(TABLE, "v", time="day", crs=UTM, **options).prediction)


def test_a_secondary_without_dates_serves_every_date_and_every_value():
    lasting = gk.Secondary(layer(XY, w=DAYS[0][1]), "w")
    close(found(gk.fit(TABLE, "v", secondary=lasting, **GIVEN), 2), expected(2, secondary=DAYS[0][1]))
    wide = layer(XY[:MEASURED], **{date: v[:MEASURED] for date, (v, _) in zip(DATES, DAYS)})
    close(
        found(gk.fit(wide, DATES, secondary=lasting, variogram=TRUTH), 1), expected(1, secondary=DAYS[0][1])
    )


@pytest.mark.parametrize("absent", [np.nan, 0.0])
def test_a_date_whose_secondary_is_missing_or_constant_is_kriged_alone(absent, tmp_path):
    table = TABLE.assign(w=TABLE.w.mask(TABLE.day == DATES[0], absent))
    with pytest.warns(gk.GeokrigeWarning, match="'w' is missing, constant.*2020-01-01.*kriged without it"):
        stack = gk.load(gk.fit(table, "v", secondary="w", **GIVEN).save(tmp_path / "m.json"))
    alone = gk.fit(XY[:MEASURED], DAYS[0][0][:MEASURED], variogram=ALONE, crs=UTM).predict(TARGETS)
    close(found(stack, 0), alone[["prediction", "variance"]])
    close(found(stack, 1), expected(1))


def test_one_of_two_secondaries_may_be_missing_on_a_date():
    three = gk.Coregionalization(
        [
            ("nugget", [[0.05, 0, 0.02], [0, 1, 0], [0.02, 0, 0.05]]),
            ("exponential(scale=200)", [[1, 0.5, 0.9], [0.5, 2, 0.5], [0.9, 0.5, 1]]),
        ]
    )
    table = TABLE.assign(u=np.sin(TABLE.x).mask(TABLE.day == DATES[3]))
    close(found(gk.fit(table, "v", secondary=["u", "w"], **GIVEN | {"variogram": three}), 3), expected(3))


@pytest.mark.parametrize("options", [{}, {"pooled": True}])
def test_a_fitted_model_uses_the_secondary_and_beats_each_date_alone(options):
    together, alone = (gk.fit(TABLE, "v", time="day", crs=UTM, secondary=w, **options) for w in ("w", None))
    truth = np.array([v[MEASURED:] for v, _ in DAYS]).T
    errors = [
        (s.predict(XY[MEASURED:]).filter(like="prediction") - truth).to_numpy().std()
        for s in (together, alone)
    ]
    assert errors[0] < 0.8 * errors[1]
    assert len(set(together.variogram.values())) == (1 if options else len(DATES))
    close(found(together, 1), expected(1, together.variogram[DATES[1]]), 1e-7)


def test_a_dry_day_stays_dry():
    table = TABLE.assign(v=TABLE.v * (TABLE.day != DATES[1]))
    close(found(gk.fit(table, "v", time="day", secondary="w", crs=UTM), 1), 0)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (
            lambda t: t.rename(columns={"day": "sampled_on"}),
            "differ in 'sampled_on'.*Rename that column to 'day'",
        ),
        (lambda t: t.assign(day=t.day + "T07:00"), "has none of the value's dates"),
        (lambda t: t.assign(w=1.0), "constant"),
    ],
)
def test_a_secondary_that_cannot_be_paired_is_refused(change, message):
    with pytest.raises(gk.InputError, match=message):
        gk.fit(TABLE, "v", secondary=gk.Secondary(change(TABLE), "w"), **GIVEN)


@pytest.mark.parametrize("neighborhood", ["global", gk.Nearest(70)])
@pytest.mark.parametrize(("options", "spread"), [({"mean": 0.7}, 0), ({"prior": ([0.7], [[0.2]])}, 0.2)])
def test_a_known_mean_or_a_prior_is_the_primary_s_alone(options, spread, neighborhood, tmp_path):
    (v, w), places = DAYS[0], [XY[:MEASURED], XY]
    primary = np.arange(MEASURED + 70) < MEASURED
    # A prior's variance is one more covariance among the primary's values. The secondary's mean is free.
    matrix = cross(TRUTH, places, places) + spread * np.outer(primary, primary)
    c = np.vstack([cross(TRUTH, places, [TARGETS]) + spread * primary[:, None], np.zeros(len(TARGETS))])
    weights = np.linalg.solve(np.block([[matrix, ~primary[:, None]], [~primary, 0]]), c)
    prediction = 0.7 + np.concatenate([v[:MEASURED] - 0.7, w]) @ weights[:-1]
    variance = 1.05 + spread - (weights * c).sum(axis=0)
    day = TABLE[TABLE.day == DATES[0]]
    model = gk.fit(day, "v", secondary="w", variogram=TRUTH, crs=UTM, neighborhood=neighborhood, **options)
    for own in (model, gk.load(model.save(tmp_path / "m.json"))):
        close(own.predict(TARGETS)[["prediction", "variance"]].T, [prediction, variance], 1e-8)


def test_a_moving_window_takes_the_nearest_of_each_variable():
    v, w = DAYS[0]
    day = TABLE[TABLE.day == DATES[0]]
    model = gk.fit(day, "v", secondary="w", variogram=TRUTH, crs=UTM, neighborhood=gk.Nearest(7))
    for target, result in zip(TARGETS, model.predict(TARGETS)[["prediction", "variance"]].to_numpy()):
        own, others = (np.argsort(np.hypot(*(xy - target).T))[:7] for xy in (XY[:MEASURED], XY))
        prediction, variance, _ = cokrige(TRUTH, [XY[own], XY[others]], [v[own], w[others]], target[None])
        close(result, [prediction[0], variance[0, 0]], 1e-8)


def test_gaps_are_filled_with_another_variable_of_the_dataset():
    axis = np.arange(25, 1000, 50.0)
    cells = np.column_stack([own.ravel() for own in np.meshgrid(axis, axis)])
    v, w = (values.reshape(20, 20) for values in draw_variables(TRUTH, [cells, cells]))
    gap = np.add.outer(np.abs(axis - 500), np.abs(axis - 500)) < 300
    data = xr.Dataset(
        {"v": (("y", "x"), np.where(gap, np.nan, v)), "w": (("y", "x"), w)}, {"y": axis, "x": axis}
    )
    filled = data.rio.write_crs(UTM).krige(value="v", secondary="w", variogram=TRUTH).prediction.to_numpy()
    truth = cokrige(TRUTH, [cells[~gap.ravel()], cells], [v[~gap], w.ravel()], cells[gap.ravel()])[0]
    close(filled[gap], truth, 1e-4)


@pytest.mark.parametrize("neighborhood", ["global", gk.Nearest(70)])
def test_leaving_out_stations_takes_their_secondaries_too(neighborhood):
    v, w = DAYS[1]
    errors = [
        cokrige(
            TRUTH,
            [np.delete(XY[:MEASURED], k, 0), np.delete(XY, k, 0)],
            [np.delete(v[:MEASURED], k), np.delete(w, k)],
            XY[[k]],
        )[0][0]
        - v[k]
        for k in range(MEASURED)
    ]
    options = {"secondary": "w", "neighborhood": neighborhood}
    stack = gk.fit(TABLE, "v", **options, **GIVEN)
    single = gk.fit(TABLE[TABLE.day == DATES[1]], "v", variogram=TRUTH, crs=UTM, **options)
    for result in (
        stack.cross_validate(stations=True).layers[DATES[1]],
        single.cross_validate(stations=True),
    ):
        close(result.rmse, np.mean(np.square(errors)) ** 0.5, 1e-8)
    assert single.cross_validate().rmse < 0.8 * result.rmse


def test_the_report_and_the_command_say_that_the_secondaries_stay(tmp_path):
    stack = gk.fit(TABLE, "v", secondary="w", **GIVEN)
    page = stack.report(tmp_path / "r.html", resolution=250).read_text("utf-8")
    path = stack.save(tmp_path / "m.json")
    assert "secondaries keep their readings" in page
    assert "secondaries keep their readings" in cli("validate", path).stdout
    assert "secondaries keep" not in cli("validate", path, "--stations").stdout


def test_readings_of_a_secondary_on_other_dates_are_counted():
    other = TABLE.assign(day=TABLE.day.mask(TABLE.x > 700, "2020-01-09"))
    count = (TABLE.x > 700).sum()
    with pytest.warns(gk.GeokrigeWarning, match=f"{count} of 280 readings of the secondary 'w'.*2020-01-09"):
        gk.fit(TABLE, "v", secondary=gk.Secondary(other, "w"), **GIVEN)
    with pytest.warns(gk.GeokrigeWarning, match="of the secondary 'w' share a place.*does not reach"):
        gk.fit(
            TABLE[TABLE.day == DATES[0]], "v", secondary=gk.Secondary(TABLE, "w"), variogram=TRUTH, crs=UTM
        )


@pytest.mark.parametrize("options", [{"mean": 60}, {"mean": 25}, {"prior": ([60], [[1]])}])
@pytest.mark.parametrize("secondary", [None, "w"])
def test_a_mean_on_another_scale_gets_a_notice(options, secondary):
    day = TABLE[TABLE.day == DATES[0]].assign(v=lambda table: 60 * np.exp(table.v))
    with pytest.warns(gk.GeokrigeWarning, match="far from every sample of 'v'.*transform, log"):
        gk.fit(day, "v", transform="log", secondary=secondary, crs=UTM, **options)
    with no_notices():
        gk.fit(day.dropna(), "v", transform="log", variogram=ALONE, crs=UTM, prior=([60], [[3600]]))


def test_sills_of_another_scale_get_a_notice():
    with pytest.warns(gk.GeokrigeWarning, match="gives 'w' a sill of 1.05, but its samples have a variance"):
        gk.fit(TABLE.assign(w=100 * TABLE.w), "v", secondary="w", **GIVEN)
