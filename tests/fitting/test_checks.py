"""Doubtful samples and maps get a notice that names the rows and a remedy, once. Clean ones get none."""

import json
import warnings

import numpy as np
import pandas as pd
import pytest
import rasterio
import shapely
import xarray as xr
from support import (
    BANDS,
    ELEVATION,
    EXPONENTIAL,
    MEUSE,
    OZONE,
    STATIONS,
    UTM,
    cli,
    field,
    layer,
    write_raster,
)

import geokrige as gk

XY, Z = field()
WIDE = "nugget(0.1) + exponential(psill=1, scale=30000)"


def notices(call):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        call()
    return [str(warning.message) for warning in caught if warning.category is gk.GeokrigeWarning]


def matching(words, call):
    return [text for text in notices(call) if words in text]


def fitted(values, xy=XY, name="v", crs=UTM, **options):
    return lambda: gk.fit(layer(xy, crs, **{name: values}), name, **{"variogram": EXPONENTIAL} | options)


@pytest.mark.parametrize(
    ("values", "code"),
    [
        (np.linspace(0, 8000, 60).round(), -9999),
        (np.linspace(-4000, -20, 60).round(1), -999),
        (np.linspace(-40, 900, 60).round(2), -99.9),
        (np.linspace(100, 30_000, 60).round(), 9999),
        (Z, np.float32(-3.4e38)),
    ],
)
def test_a_code_among_wide_values_is_named_by_row(values, code):
    values = np.where(np.isin(np.arange(60), [6, 40]), code, values)
    (text,) = matching("no-data code", fitted(values))
    assert "rows 7, 41" in text and "missing" in text


def test_two_codes_and_codes_in_other_columns():
    assert len(matching("no-data code", fitted(np.r_[-999, -9999, Z[2:] * 400]))) == 2
    assert matching("error_variance is 9999", fitted(Z, error_variance=np.r_[9999, np.full(59, 0.1)]))
    assert matching("z is -999", fitted(Z, z=np.r_[-999, XY[1:, 0] / 100]))


def test_a_code_s_number_may_be_a_true_value():
    depths = np.random.default_rng(0).integers(-1100, -900, 60)
    assert not notices(fitted(np.r_[-999, depths[1:]]))


def test_a_code_in_a_cell_beside_a_sample_and_its_remedy(tmp_path):
    cells = np.add.outer(np.arange(50), np.arange(50)).astype("int16") * 30
    xy = np.vstack([(512, 490), XY[1:]])
    cells[25, 26] = -32768
    path = write_raster(tmp_path / "dem.tif", cells)
    (text,) = matching("-32768", fitted(Z, xy, covariates=path))
    assert "row 1," in text
    with rasterio.open(path, "r+") as file:
        file.nodata = -32768
    assert not notices(fitted(Z, xy, covariates=path))


def test_a_station_at_0_0_or_with_a_lost_sign():
    world = np.vstack([XY[1:] * (0.3, 0.1) - (150, 50), (0, 0)])
    assert "row 60," in matching("0, 0", fitted(Z, world, crs=4326, variogram=WIDE))[0]
    state = XY / 200 + (-107, 36)
    state[3, 0] *= -1
    assert "row 4," in matching("far from all", fitted(Z, state, crs=4326, variogram=WIDE))[0]
    mesh = np.mgrid[-3:3, -5:5].reshape(2, -1).T * 0.1
    assert not notices(fitted(Z, mesh, crs=4326, variogram=WIDE))
    assert not notices(fitted(Z, np.vstack([XY[1:], (0, 0)])))


@pytest.mark.parametrize(("name", "wrap"), [("v", 0), ("v", 180), ("WindDir", 0), ("aspect_deg", 0)])
def test_compass_directions(name, wrap):
    bearings = (XY[:, 0] / 12 - 40 + 6 * Z) % 360 - wrap
    assert matching("sine and cosine", fitted(bearings, name=name))


def test_values_that_only_span_360_are_no_directions():
    assert not notices(fitted(np.interp(Z, (Z.min(), Z.max()), (1, 359))))
    assert not notices(fitted(XY[:, 0] / 3, name="direct_radiation"))


def test_contours_but_not_rounded_soundings():
    turns, radii = np.meshgrid(np.linspace(0, 2 * np.pi, 150, endpoint=False), np.arange(1, 7) * 80.0)
    rings = np.column_stack([(radii * f(turns)).ravel() for f in (np.cos, np.sin)]) + 2000
    assert matching("contour", fitted(radii.ravel() / 8, rings))
    tracks = np.mgrid[0:1000:5, 100:1000:200].reshape(2, -1).T + 1.0
    assert not notices(fitted(np.round(tracks[:, 0] / 120 + tracks[:, 1] / 400), tracks))


def test_a_range_in_degrees():
    (text,) = notices(fitted(Z, XY / 500 + (10, 50), crs=4326, variogram="spherical(psill=1, range=0.8)"))
    assert "in metre" in text


def test_degrees_without_a_crs():
    assert matching("EPSG:4326", fitted(Z, XY / 500 + (10, 50), crs=None))
    assert not matching("EPSG:4326", fitted(Z, crs=None))


@pytest.mark.parametrize(
    "wrap", [np.asarray, shapely.points, lambda xy: pd.DataFrame(xy, columns=["x", "y"])]
)
def test_bare_targets_in_degrees_are_recognised(wrap):
    lonlat = XY / 500 + (140, -30)
    model = gk.fit(lonlat, Z, crs=4326, variogram=WIDE)
    with pytest.warns(gk.GeokrigeWarning, match="taken as longitude and latitude"):
        found = model.predict(wrap(lonlat))
    np.testing.assert_allclose(found.prediction, Z)
    assert found.crs == 4326
    assert not notices(lambda: model.predict(model.samples.get_coordinates().to_numpy()))
    assert matching("x before y", lambda: model.predict(wrap(lonlat[:, ::-1])))


def test_a_map_mostly_far_from_the_samples():
    model, wide = fitted(Z)(), {"bounds": (-3000, -3000, 4000, 4000), "resolution": 100}
    for chunks in (None, 30):
        assert matching("bounds", lambda chunks=chunks: model.to_xarray(chunks=chunks, **wide))
    assert not notices(lambda: model.to_xarray(mask=shapely.box(0, 0, 1200, 1200), **wide))
    two_fields = np.vstack([XY[:30], XY[30:] + 50_000])
    assert matching("far from any sample", lambda: fitted(Z, two_fields)().to_xarray(resolution=1000))


def test_every_front_gives_the_same_notices_once(tmp_path):
    table = pd.DataFrame(XY / 1e4 + (5, 45), columns=["lon", "lat"]).assign(
        v=np.where(XY[:, 0] < 500, 90.0, 1.0)
    )
    table.to_csv(path := tmp_path / "a.csv", index=False)
    options = {"variogram": "nugget(1) + gaussian(psill=2000, range=3500)"}
    grid = gk.krige(path, "v", resolution=100, **options).prediction
    python = notices(lambda: gk.krige(path, "v", resolution=100, **options))
    assert len(python) == 2 and "WGS 84" in python[0] and "transform=" in python[1]
    assert notices(lambda: xr.zeros_like(grid).krige(path, "v", **options)) == python
    assert notices(lambda: gk.krige(path, "v", resolution=100, chunks=40, **options).compute())[1:]
    flags = [
        "--variogram",
        options["variogram"],
        "--resolution",
        100,
        "--report",
        tmp_path / "a.html",
        "--json",
    ]
    run = cli("krige", path, "--value", "v", "-o", tmp_path / "a", *flags)
    assert json.loads(run.stdout)["notices"] == python
    assert run.stderr.splitlines() == [f"warning: {text}" for text in python]
    assert (tmp_path / "a.html").read_text(encoding="utf-8").count("<li>") == 2
    assert gk.fit(gk.read_points(path), "v", **options).notices == (python[0],)
    rooted = {"transform": "sqrt", "variogram": "nugget(0.01) + gaussian(psill=20, range=3500)"}
    # The root ends the negative values. But a Gaussian model overshoots this step fourfold, and that is said.
    said = notices(lambda: gk.krige(path, "v", resolution=100, **rooted))
    assert len(said) == 2 and said[0] == python[0] and "to 382, far outside the samples' 1 to 90" in said[1]
    rooted["variogram"] = "nugget(0.01) + exponential(psill=20, range=3500)"
    assert notices(lambda: gk.krige(path, "v", resolution=100, **rooted)) == python[:1]


@pytest.mark.parametrize("seed", range(40))
def test_clean_random_surveys_get_no_notice(seed):
    random = np.random.default_rng(seed)
    xy, z = field(random.integers(25, 400), seed, clustered=seed % 3 == 0)
    values = ((z + random.choice([0, 10])) * 10.0 ** random.integers(0, 4)).round(random.integers(0, 3))
    points = layer(xy + np.array([5e5, 5e6]), v=values).to_crs(UTM if seed % 2 else 4326)
    assert not notices(lambda: gk.krige(points, "v", variogram=EXPONENTIAL, resolution=25))


def test_the_sample_data_get_no_notice_but_plain_facts():
    found = notices(lambda: gk.krige(MEUSE, "log_zinc", covariates=gk.Band(BANDS)))
    found += notices(lambda: gk.krige(STATIONS, "tmax", covariates=ELEVATION))
    found += notices(lambda: gk.krige(OZONE, ["1987-06-18", "1987-07-01"], resolution=2e4))
    plain_facts = ("Dropped", "has no CRS", "The fitted")
    assert [text for text in found if not any(words in text for words in plain_facts)] == []


def test_degrees_are_recognised_in_a_crs_centred_on_the_samples():
    places = XY / 1000 * (22, 11) + (-5, 42)
    model = gk.fit(layer(places, 4326, v=Z), "v", variogram="exponential(psill=1, scale=300000)")
    with pytest.warns(gk.GeokrigeWarning, match="taken as longitude and latitude"):
        assert np.allclose(model.predict(places[:5]).prediction, Z[:5], atol=1e-5)


def test_names_and_values_that_only_look_doubtful():
    assert not notices(fitted((180 + 50 * Z).clip(40, 350), name="bearing_capacity"))
    pressures = np.append(np.random.default_rng(0).normal(1005, 6, 59).round(1), 999.0)
    assert not matching("no-data code", fitted(pressures))


def test_realisations_may_pass_the_samples_range():
    model = gk.fit(
        layer(XY, v=np.exp(1.5 * Z)), "v", transform="log", variogram="exponential(psill=4, scale=50)"
    )
    assert not matching("The map of", lambda: model.simulate(count=5, resolution=20, seed=0))
