"""The space-time fit, its inputs and its refusals."""

import numpy as np
import pandas as pd
import pytest
from joint_oracle import dated, krige_in_time, network, sum_metric
from networks import gauges, radar
from support import UTM, cli, close, read

import geokrige as gk

TRUTH = gk.SpaceTime(
    "nugget(0.5) + exponential(psill=1, scale=200)",
    "exponential(psill=2, scale=3)",
    "nugget(0.1) + exponential(psill=1, scale=300)",
    150,
)
POINTS, VALUES, GAPS = network(TRUTH, 25, 24)
TABLE = dated(POINTS, v=VALUES)


def test_the_fit_maximises_the_restricted_likelihood():
    def deviance(model):
        inverse = np.linalg.inv(matrix := sum_metric(model, POINTS, POINTS))
        left = VALUES - inverse.sum(axis=0) @ VALUES / inverse.sum()
        return np.linalg.slogdet(matrix)[1] + np.log(inverse.sum()) + left @ inverse @ left

    template = gk.SpaceTime("nugget + exponential(scale=200)", "exponential", "nugget + exponential")
    fitted = gk.fit(TABLE, "v", time="date", variogram=template).variogram
    others = [
        gk.SpaceTime(fitted.space, fitted.time, fitted.joint, fitted.speed * factor) for factor in (0.8, 1.25)
    ]
    assert fitted.space.structures[1].scale == 200 and deviance(fitted) < min(map(deviance, [TRUTH, *others]))


@pytest.mark.parametrize(
    "truth", [TRUTH, gk.SpaceTime(joint="nugget(0.05) + matern(psill=1, scale=150, nu=1.5)", speed=40)]
)
def test_the_automatic_fit_predicts_as_the_true_model_does(truth):
    points, values, _ = network(truth, 50, 45)
    table, held = dated(points, v=values), points[:, 2] // 5 % 4 == points[:, 0] // 1 % 4
    found, best = (
        gk.fit(table[~held], "v", time="date", space_time=True, variogram=given).predict(table[held])
        for given in ("auto", truth)
    )
    assert (found.prediction - found.v).std() < 1.04 * (best.prediction - best.v).std()
    assert 0.85 < (abs(found.prediction - found.v) < 1.645 * found.variance**0.5).mean() < 0.95


def test_a_station_array_and_the_command_line(tmp_path):
    options = {"variogram": TRUTH, "crs": UTM, "resolution": 100, "times": ["2020-01-02", "2020-01-09T06:00"]}
    expected = gk.krige(TABLE, "v", time="date", **options)
    wide = TABLE.pivot(index=["x", "y"], columns="date", values="v")
    array = (
        wide.stack(future_stack=True).rename("v").reset_index().assign(site=lambda t: t.groupby("x").ngroup())
    )
    array = (
        array.set_index(["site", "date"])
        .v.to_xarray()
        .assign_coords({k: ("site", wide.index.get_level_values(k)) for k in "xy"})
    )
    close(array.krige(**options).prediction, expected.prediction)
    assert array.krige(**options).time.equals(expected.time)
    TABLE.to_csv(table := tmp_path / "a.csv")
    given = [table, "--value=v", "--time=date", "--points-crs", UTM, "--variogram", TRUTH]
    cli(
        "krige",
        *given,
        "--resolution=100",
        "--times=2020-01-02,2020-01-09T06:00",
        "-o",
        tmp_path / "o",
        "--report",
        tmp_path / "r.html",
    )
    close(read(tmp_path / "o_prediction.tif"), expected.prediction, 1e-5)
    assert "at each time lag" in (tmp_path / "r.html").read_text(encoding="utf-8")
    assert "runs of 5 days" in cli("validate", *given, "--days=5").stdout
    cli("fit", *given, "-o", tmp_path / "m.json")
    dated(GAPS).to_csv(tmp_path / "t.csv")
    cli("predict", tmp_path / "m.json", tmp_path / "t.csv", "--points-crs", UTM, "-o", tmp_path / "p.csv")
    close(pd.read_csv(tmp_path / "p.csv").prediction, krige_in_time(TRUTH, POINTS, VALUES, GAPS)[0], 1e-8)


@pytest.mark.parametrize("in_file", [False, True])
def test_static_and_dated_covariates_under_a_transform(in_file, tmp_path):
    rain, table = radar(5), gauges(radar(5)).query("date != '2020-01-03'")
    rain.to_netcdf(tmp_path / "radar.nc")
    covariates = [tmp_path / "radar.nc" if in_file else rain, rain.x * rain.y + 0 * rain[0].drop_vars("time")]
    model = gk.fit(
        table, "rain", time="date", variogram=TRUTH, covariates=covariates, transform="sqrt", crs=UTM
    )

    def terms(p):
        seen = rain.values[p[:, 2].astype(int), 19 - (p[:, 1] // 50).astype(int), (p[:, 0] // 50).astype(int)]
        return np.c_[seen**0, seen, p[:, 0] * p[:, 1] / 1e6]

    points = np.c_[table.x, table.y, pd.to_datetime(table.date).dt.day - 1]
    targets = np.array([(25, 975, 2), (525, 475, 2.5), (525, 475, 4)])
    expected = krige_in_time(TRUTH, points, table.rain.to_numpy() ** 0.5, targets, terms)[0] ** 2
    for own in (model, gk.load(model.save(tmp_path / "m.json"))):
        close(own.predict(dated(targets), quantiles=0.5)["quantile_0.5"], expected, 1e-7)
        maps = own.to_xarray(times=dated(targets).date, quantiles=0.5)["quantile_0.5"]
        close([maps[k].sel(x=x, y=y) for k, (x, y, _) in enumerate(targets)], expected, 1e-5)
    with pytest.raises(gk.InputError, match="no step for 2020-01-09"):
        model.to_xarray(times="2020-01-09")
    with pytest.warns(gk.GeokrigeWarning, match="1 targets have no covariate"):
        assert model.predict(dated(targets + np.array([0, 0, 1]))).prediction.isna().tolist() == [
            False,
            False,
            True,
        ]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"time": None}, "one date for each reading"),
        ({"secondary": "x"}, "with secondary"),
        ({"pooled": True}, "pooled"),
        ({"variogram": "nugget + spherical"}, "no SpaceTime"),
        ({"variogram": TRUTH, "space_time": False}, "space_time=False"),
        ({"variogram": "space=linear(1)"}, "needs a sill"),
        ({"variogram": "time=spherical(ratio=0.5)"}, "no meaning"),
    ],
)
def test_refusals_of_the_fit(options, message):
    with pytest.raises(gk.InputError, match=message):
        gk.fit(TABLE, "v", **{"time": "date", "space_time": True} | options)


def test_refusals_of_the_model(meuse):
    model = gk.fit(TABLE, "v", time="date", variogram=TRUTH)
    for call, message in (
        (lambda: model.predict([(1, 1)]), "each target needs a date"),
        (lambda: model.predict(TABLE.assign(date="01/02/2020")), "ambiguous.*Write the targets' dates"),
        (lambda: model.to_xarray(times="soon"), "not a clear date"),
        (lambda: model.to_xarray(levels=1), "levels"),
        (lambda: model.cross_validate(stations=True, days=2), "cannot be combined"),
        (lambda: meuse.to_xarray(times="2020-01-01"), "times needs a space-time model"),
        (lambda: meuse.cross_validate(stations=True), "applies to a space-time model"),
    ):
        with pytest.raises(gk.InputError, match=message):
            call()
    with pytest.warns(gk.GeokrigeWarning, match="far outside the samples' period"):
        model.to_xarray(resolution=500, times="2002-01-01")
    with pytest.warns(gk.GeokrigeWarning, match="far outside the samples' period.*: 2002-01-01. "):
        model.predict(TABLE[:2].assign(date=["2020-01-02", "2002-01-01"]))


def test_a_slice_of_times_takes_the_samples_dates_within_it():
    model = gk.fit(TABLE, "v", time="date", variogram=TRUTH)
    days = ["2020-01-02", "2020-01-03", "2020-01-04"]
    found = model.to_xarray(resolution=500, times=slice(days[0], days[-1]))
    assert found.identical(model.to_xarray(resolution=500, times=days))
    month = model.to_xarray(resolution=500, times=slice(None, "2020-01"))
    assert len(month.time) == TABLE.date[TABLE.date < "2020-02"].nunique()
    for period, message in ((slice("2021", None), "holds none"), (slice("01/02/2020", None), "not a clear")):
        with pytest.raises(gk.InputError, match=message):
            model.to_xarray(resolution=500, times=period)


def test_a_bare_date_is_told_of_where_the_readings_are_daily_at_another_hour():
    model = gk.fit(TABLE.assign(date=TABLE.date + np.timedelta64(9, "h")), "v", time="date", variogram=TRUTH)
    with pytest.warns(gk.GeokrigeWarning, match="means its midnight.*T09:00"):
        model.predict(TABLE[:2])
    close(
        model.predict(TABLE[:2].assign(date=TABLE.date + np.timedelta64(9, "h"))).prediction,
        TABLE.v[:2],
        1e-8,
    )


def test_an_outlier_and_a_model_without_a_joint_part_are_named():
    with pytest.warns(gk.GeokrigeWarning, match="gross outlier.*900 in row 8"):
        gk.fit(TABLE.assign(v=TABLE.v.mask(TABLE.index == 7, 900)), "v", time="date", space_time=True)
    with pytest.raises(gk.InputError, match="Add joint='nugget'"):
        gk.fit(TABLE, "v", time="date", variogram=gk.SpaceTime(TRUTH.space, TRUTH.time))
    assert (
        gk.fit(
            TABLE, "v", time="date", variogram=gk.SpaceTime(TRUTH.space, TRUTH.time, "nugget")
        ).variogram.joint.nugget
        > 0.1
    )


def test_targets_dates_are_read_in_the_samples_order():
    model = gk.fit(TABLE.assign(date=TABLE.date.dt.strftime("%m.%d.%Y")), "v", time="date", variogram=TRUTH)
    close(*(model.predict(TABLE[:3].assign(date=text)).prediction for text in ("01.02.2020", "2020-01-02")))


def test_a_daily_covariate_serves_all_of_a_day_s_readings():
    table = pd.concat(
        [gauges(radar()).assign(date=lambda t, hour=hour: t.date + hour) for hour in ("T00:00", "T09:00")]
    )
    assert len(
        gk.fit(table, "rain", time="date", variogram=TRUTH, covariates=radar(), crs=UTM).samples
    ) == len(table)
