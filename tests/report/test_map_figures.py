"""`plot` draws what `to_xarray` gives, for every layer, time and level that it has room for."""

import numpy as np
import pandas as pd
import pytest
from drawn import DRY, EMPTY, cells, daily_rain, maps_of, marked_places
from matplotlib import pyplot
from support import EXPONENTIAL, MEUSE, close, field, layer

import geokrige as gk

pytestmark = pytest.mark.filterwarnings("ignore::geokrige.GeokrigeWarning")
OUTPUTS = ("prediction", "variance")


@pytest.fixture(autouse=True)
def close_figures():
    yield
    pyplot.close("all")


@pytest.fixture(scope="module")
def month():
    return gk.fit(daily_rain(30), "rain", time="date", variogram="exponential")


def test_each_quantity_has_its_own_maps_samples_and_colours_on_the_grid_of_all():
    points = gk.read_points(MEUSE)
    points.loc[points.geometry.y > 332_000, "om"] = np.nan  # so that its own grid would be smaller
    stack = gk.fit(points, ["om", "zinc", "lead"], variogram="nugget + spherical")
    expected = stack.to_xarray(resolution=100)
    figure = stack.plot(resolution=100)
    maps = maps_of(figure)
    assert len(maps) == 6 and not figure.get_supxlabel()
    for name in stack:
        for output in OUTPUTS:
            ax = maps[f"{name} {output}"]
            values = expected[output].sel(layer=name).to_numpy()
            close(cells(ax) / values.max(), values / values.max())
            close(marked_places(ax), stack[name].samples.get_coordinates(), 1e-5)
            assert ax.images[0].colorbar is not None
            np.testing.assert_allclose(ax.images[0].get_clim(), np.quantile(values, [0.02, 0.98]), rtol=0.05)


def test_many_dates_are_thinned_evenly_and_share_their_colours(month):
    expected = month.to_xarray(resolution=100)
    figure = month.plot(resolution=100)
    assert "12 of 29 dates" in figure.get_supxlabel() and EMPTY in figure.get_supxlabel()
    maps = maps_of(figure)
    dates = sorted({title.split()[0] for title in maps})
    assert (len(dates), dates[0], dates[-1]) == (12, "2020-01-01", "2020-01-30")
    assert pd.to_datetime(dates).diff().max().days <= 4
    for output in OUTPUTS:
        for date in dates:
            close(cells(maps[f"{date} {output}"]), expected[output].sel(time=date))
        (limits,) = {maps[f"{date} {output}"].images[0].get_clim() for date in dates}
        np.testing.assert_allclose(limits, expected[output].sel(time=dates).quantile([0.02, 0.98]), rtol=0.05)


def test_times_picks_dates_of_a_stack_in_the_order_given(month):
    expected = month.to_xarray(resolution=100)
    figure = month.plot(resolution=100, times=[pd.Timestamp("2020-01-20"), DRY, EMPTY])
    maps = maps_of(figure)
    assert list(maps) == [f"{date} {output}" for date in ("2020-01-20", DRY) for output in OUTPUTS]
    assert EMPTY in figure.get_supxlabel()
    close(cells(maps["2020-01-20 prediction"]), expected.prediction.sel(time="2020-01-20"))
    assert not cells(maps[f"{DRY} prediction"]).any()
    assert list(maps_of(month.plot(resolution=100, times=DRY))) == [f"{DRY} {output}" for output in OUTPUTS]


@pytest.mark.parametrize(
    ("times", "message"),
    [
        (
            ["2020-01-01", "2021-05-05"],
            "no layer for 2021-05-05. Its dates run from 2020-01-01 to 2020-01-30",
        ),
        (EMPTY, f"{EMPTY} had too few samples"),
        ([DRY, DRY], "each given once"),
        ([], "one or more dates"),
    ],
)
def test_a_date_that_cannot_be_drawn_is_refused(month, times, message):
    with pytest.raises(gk.InputError, match=message):
        month.plot(times=times)


def test_times_is_refused_where_the_layers_are_not_dates():
    stack = gk.fit(daily_rain(1), ["rain", "radar"], variogram=EXPONENTIAL)
    with pytest.raises(gk.InputError, match="layers are rain, radar"):
        stack.plot(times=DRY)


def test_a_space_time_model_is_drawn_at_each_time_with_that_times_samples():
    readings = daily_rain(5, gauges=12)
    model = gk.fit(readings, "rain", time="date", space_time=True)
    times = ["2020-01-03", EMPTY, "2020-01-05"]
    expected = model.to_xarray(resolution=100, times=times)
    maps = maps_of(model.plot(resolution=100, times=times))
    assert len(maps) == 6
    for time in times:
        for output in OUTPUTS:
            close(cells(maps[f"rain, {time}, {output}"]), expected[output].sel(time=time))
    on_the_day = readings[readings.date == times[0]].get_coordinates()
    close(marked_places(maps[f"rain, {times[0]}, prediction"]), on_the_day, 1e-6)
    assert not maps[f"rain, {EMPTY}, prediction"].collections
    assert len(model.plot(resolution=100).axes) == len(model.plot(resolution=100, times=DRY).axes) == 2


def test_a_dry_day_is_not_the_default_time_though_it_has_the_most_samples():
    readings = daily_rain(3, gauges=12).iloc[2:-1]
    model = gk.fit(readings, "rain", time="date", space_time=True)
    assert "rain, 2020-01-03, prediction" in maps_of(model.plot(resolution=100))


def test_each_level_of_each_layer_is_drawn():
    xy, values = field()
    points = layer(xy, a=values, b=100 * values[::-1], depth=np.linspace(0, 200, len(xy)))
    stack = gk.fit(points, ["a", "b"], z="depth", variogram=EXPONENTIAL)
    expected = stack.to_xarray(resolution=100, levels=[20, 150])
    maps = maps_of(stack.plot(resolution=100, levels=[20, 150]))
    assert len(maps) == 8
    scales = {}
    for name in stack:
        for level in (20, 150):
            ax = maps[f"{name} prediction at z = {level}"]
            close(cells(ax), expected.prediction.sel(layer=name, z=level))
            scales[name, level] = ax.images[0].get_clim()
    assert scales["a", 20] == scales["a", 150] != scales["b", 20] == scales["b", 150]
    assert list(maps_of(stack["a"].plot(resolution=100))) == [f"a {output} at z = 100" for output in OUTPUTS]
    assert "12 of 40 levels" in stack["a"].plot(resolution=250, levels=np.arange(40.0)).get_supxlabel()
