"""Stacks, space-time models and secondaries on the command line, against the Python API."""

import json

import geopandas
import numpy as np
import pandas as pd
import pytest
import rasterio
import rioxarray
from support import EXPONENTIAL, MEUSE, SPHERICAL, UTM, cli, close, field, layer, read, write_raster

import geokrige as gk

DATES = ["2024-03-01", "2024-03-02", "2024-03-03"]
SCORES = ("rmse", "mae", "bias", "r2", "crps", "coverage")
STRUCTURES = "nugget + exponential(scale=150)"
SPACE_TIME = gk.SpaceTime(joint=gk.Variogram.parse(EXPONENTIAL), speed=100)
RAIN = ("rain.gpkg", "--value=rain", "--time=day")
XY = field(30)[0]


def readings(dates=DATES):
    """Return two correlated variables at 30 stations on each date, in no order and with some gaps."""
    random = np.random.default_rng(1)
    count = 30 * len(dates)
    rain = np.tile(field(30)[1], len(dates)) + random.normal(5, 0.3, count)
    table = layer(
        np.tile(XY, (len(dates), 1)),
        station=np.tile([f"s{number}" for number in range(30)], len(dates)),
        day=np.repeat(dates, 30),
        rain=np.where(random.random(count) < 0.2, np.nan, rain),
        cloud=2 * rain + random.normal(0, 0.3, count),
    )
    return table.sample(frac=1, random_state=0).reset_index(drop=True)


@pytest.fixture(autouse=True)
def rain(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    table = readings()
    table.to_file("rain.gpkg")
    return table


def summary(*arguments):
    return json.loads(cli(*arguments, "--json").stdout)


def bands(realisations):
    """Return realisations in the order of a GeoTIFF's bands."""
    values = realisations.transpose(..., "realization", "y", "x").to_numpy()
    return values.reshape(-1, *values.shape[-2:])


@pytest.mark.parametrize("suffix", ["csv", "gpkg", "parquet", "geojson"])
@pytest.mark.parametrize("saved", [False, True])
def test_validate_scores_all_dates_and_each(rain, saved, suffix):
    source = (*RAIN, "--variogram", EXPONENTIAL)
    if saved:
        cli("fit", *source, "-o", "m.json")
        source = ("m.json",)
    facts = summary("validate", *source, "--rows", "-o", f"each.{suffix}")
    expected = gk.fit(rain, "rain", time="day", variogram=EXPONENTIAL).cross_validate()
    close([facts[name] for name in SCORES], [getattr(expected, name) for name in SCORES])
    for date in DATES:
        close(facts["layers"][date]["rmse"], expected.layers[date].rmse)
        assert f"{date}: RMSE {expected.layers[date].rmse:.4g}" in facts["summary"]

    reader = {"csv": pd.read_csv, "parquet": pd.read_parquet}.get(suffix, geopandas.read_file)
    table = reader(f"each.{suffix}")
    close(table.prediction, expected.points.prediction)
    originals = rain.iloc[table.row - 1]
    close(table.observed, originals.rain)
    assert table.layer.astype(str).tolist() == originals.day.tolist()
    assert pd.to_datetime(table.time).dt.strftime("%F").tolist() == originals.day.tolist()


def test_rows_count_in_the_file_whatever_is_selected(rain):
    flags = ("--variogram", EXPONENTIAL, f"--where=day={DATES[0]}", f"--where=day={DATES[2]}", "--rows")
    cli("validate", *RAIN, *flags, "-o", "dates.csv")
    table = pd.read_csv("dates.csv")
    close(table.observed, rain.rain[table.row - 1])
    cli("fit", *RAIN, *flags[:-1], "-o", "kept.json")
    cli("validate", "kept.json", "--rows", "-o", "saved.csv")
    close(pd.read_csv("saved.csv").row, table.row)
    cli("validate", *RAIN[:2], *flags[:3], "--rows", "-o", "one.csv")
    table = pd.read_csv("one.csv")
    close(table.observed, rain.rain[table.row - 1])
    cli("validate", "rain.gpkg", "--value=rain", "--value=cloud", *flags[:3], "--rows", "-o", "values.csv")
    table = pd.read_csv("values.csv")
    assert set(table.layer) == {"rain", "cloud"} and "time" not in table
    close(table.observed, [rain[name][row - 1] for name, row in zip(table.layer, table.row)])


def test_a_long_stack_is_cut_short_in_text_only():
    readings([f"2024-03-{day:02}" for day in range(1, 26)]).to_file("long.gpkg")
    facts = summary("validate", "long.gpkg", *RAIN[1:], "--variogram", EXPONENTIAL)
    assert facts["summary"].count(": RMSE") == 20 and "and 5 more" in facts["summary"]
    assert sum("rmse" in scores for scores in facts["layers"].values()) == 25


def test_a_stack_has_a_report(tmp_path):
    flags = ("--variogram", SPHERICAL, "--resolution=200", "--report=r.html", "-o", "a")
    cli("krige", MEUSE, "--value=log_zinc", "--value=om", *flags)
    assert "<img" in (tmp_path / "r.html").read_text("utf-8")


def test_simulate_a_stack(rain):
    stack = gk.fit(rain, "rain", time="day", variogram=EXPONENTIAL)
    command = ("simulate", *RAIN, "--variogram", EXPONENTIAL, "--count=2", "--seed=3")
    cli(*command, "--resolution=200", "-o", "s")
    close(read("s_simulation.tif"), bands(stack.simulate(count=2, seed=3, resolution=200)), 1e-5)

    targets = layer(XY[:4] + 9)
    targets.to_file("targets.gpkg")
    cli(*command, "--targets=targets.gpkg", "-o", "s.csv")
    table = pd.read_csv("s.csv")
    expected = stack.simulate(targets, count=2, seed=3)
    for date in DATES:
        close(table[[f"{date}_realization_0", f"{date}_realization_1"]].T, expected.sel(time=date))


@pytest.mark.parametrize("saved", [False, True])
def test_simulate_in_space_and_time(rain, saved):
    model = gk.fit(rain, "rain", time="day", variogram=SPACE_TIME)
    source = [model.save("m.json")] if saved else [*RAIN, "--variogram", SPACE_TIME]
    command = ("simulate", *source, "--count=2", "--seed=3")
    times = ["2024-03-01T12:00", "2024-03-03"]
    cli(*command, "--resolution=200", "--times", ",".join(times), "-o", "s")
    close(read("s_simulation.tif"), bands(model.simulate(count=2, seed=3, resolution=200, times=times)), 1e-5)

    targets = layer(XY[:3] + 9, day=DATES)
    targets.to_file("targets.gpkg")
    cli(*command, "--targets=targets.gpkg", "-o", "s.csv")
    close(pd.read_csv("s.csv").filter(like="realization").T, model.simulate(targets, count=2, seed=3))


@pytest.mark.parametrize(
    ("flags", "options"),
    [
        (["--space-time", "--adaptive"], {"space_time": True, "adaptive": True}),
        (
            ["--variogram", SPACE_TIME, "--neighbors=12"],
            {"variogram": SPACE_TIME, "neighborhood": gk.Nearest(12)},
        ),
        (["--secondary=cloud", "--pooled"], {"secondary": "cloud", "pooled": True}),
        (
            ["--secondary=cloud", "--variogram", STRUCTURES, "--mean=5", "--neighbors=12"],
            {"secondary": "cloud", "variogram": STRUCTURES, "mean": 5, "neighborhood": gk.Nearest(12)},
        ),
    ],
)
def test_dates_with_other_options(rain, flags, options):
    cli("krige", *RAIN, *flags, "--resolution=200", "-o", "a")
    close(
        read("a_prediction.tif"),
        gk.krige(rain, "rain", time="day", resolution=200, **options).prediction,
        1e-5,
    )


@pytest.fixture
def joined(rain):
    """Write the readings and their stations as separate tables, and return the flags that join them."""
    rain[["station", "day", "rain", "cloud"]].to_csv("rain.csv", index=False)
    stations = pd.DataFrame({"id": [f"s{number}" for number in range(30)], "u": XY[:, 0], "v": XY[:, 1]})
    stations.to_csv("stations.csv", index=False)
    places = ("--locations=stations.csv", "--on=station=id", "--x=u", "--y=v", f"--points-crs={UTM}")
    return ("rain.csv", *RAIN[1:], *places, "--variogram", STRUCTURES, "--resolution=200", "-o", "a")


@pytest.mark.parametrize("secondary", ["cloud", "cloud.csv:cloud", "cloud.gpkg:cloud"])
def test_a_secondary_with_dates_and_locations(rain, joined, secondary):
    rain[["station", "day", "cloud"]].to_csv("cloud.csv", index=False)
    rain[["day", "cloud", "geometry"]].to_file("cloud.gpkg")  # which has no key, and needs none
    result = cli("krige", *joined, "--secondary", secondary)
    expected = gk.krige(rain, "rain", time="day", secondary="cloud", variogram=STRUCTURES, resolution=200)
    close(read("a_prediction.tif"), expected.prediction, 1e-4)
    assert "co-kriging" in result.stdout


def test_a_secondary_s_table_without_the_key_is_refused(rain, joined):
    rain[["day", "cloud"]].to_csv("cloud.csv", index=False)
    message = cli("krige", *joined, "--secondary=cloud.csv:cloud", status=2).stderr
    assert "station" in message and "joined to --locations" in message


@pytest.fixture
def cloudy():
    """Write a raster with a band for each date and a gap in the second, and return it as an array."""
    surface = np.add.outer(np.sin(np.arange(10) / 3), np.cos(np.arange(10) / 4))
    values = surface + np.random.default_rng(0).normal(0, 0.1, (3, 10, 10))
    values[1, 2:7, 3:8] = np.nan
    with rasterio.open(write_raster("cloudy.tif", values, nodata=np.nan), "r+") as file:
        file.descriptions = DATES
    array = rioxarray.open_rasterio("cloudy.tif").load()
    return array.rename(band="time").assign_coords(time=pd.to_datetime(DATES)).drop_attrs(deep=False)


@pytest.mark.parametrize(
    ("flags", "options"),
    [
        (["--space-time"], {"space_time": True}),
        (
            ["--secondary=cloud.gpkg:cloud", "--variogram", STRUCTURES],
            {"secondary": gk.Secondary("cloud.gpkg", "cloud"), "variogram": STRUCTURES},
        ),
    ],
)
def test_fill_borrows_from_other_dates_or_from_points(rain, cloudy, flags, options):
    rain.rename(columns={"day": "date"}).to_file("cloud.gpkg")
    cli("fill", "cloudy.tif", *flags, "-o", "a")
    close(read("a_prediction.tif"), cloudy.krige(**options).prediction, 1e-4)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("fill", "cloudy.tif", "--secondary=cloud"), "--secondary FILE:COLUMN"),
        (("fill", "plain.tif", "--space-time"), "describe each"),
        (("krige", *RAIN, "--space-time", "--secondary=cloud"), "cannot be combined with secondary"),
        (("simulate", *RAIN, "--times=2024-03-01", "--variogram", EXPONENTIAL), "needs a space-time model"),
        (("simulate", *RAIN, "--times=2024-03-01", "--targets=rain.gpkg"), "--times cannot be used with"),
        (("simulate", "m.json", "--time=day", "--space-time"), "cannot be used with a saved model"),
    ],
)
def test_flags_that_would_have_no_effect_are_refused(cloudy, arguments, message):
    write_raster("plain.tif", cloudy.to_numpy(), nodata=np.nan)
    assert message in cli(*arguments, "-o", "a", status=2).stderr
