"""The variograms and the cross-validation of a stack, each on one pair of axes."""

import numpy as np
import pytest
from drawn import DRY, EMPTY, daily_rain
from matplotlib.figure import Figure
from support import MEUSE, close

import geokrige as gk

pytestmark = pytest.mark.filterwarnings("ignore::geokrige.GeokrigeWarning")


@pytest.fixture
def ax():
    return Figure().subplots()


@pytest.fixture(scope="module")
def metals():
    return gk.fit(MEUSE, ["zinc", "om", "lead"], variogram="nugget + spherical")


def test_different_quantities_are_drawn_relative_to_their_variances(metals, ax):
    assert metals.plot_variogram(ax=ax) is ax
    assert [text.get_text() for text in ax.get_legend().get_texts()] == list(metals)
    for name, line, dots in zip(metals, ax.lines, ax.collections, strict=True):
        variance = gk.read_points(MEUSE)[name].var(ddof=0)
        close(line.get_ydata(), metals[name].variogram(line.get_xdata()) / variance)
        empirical = metals[name].empirical_variogram()
        close(dots.get_offsets(), np.column_stack([empirical.lags, empirical.semivariances / variance]))


@pytest.mark.parametrize("pooled", [False, True])
def test_many_dates_keep_their_units_and_have_a_median(pooled, ax):
    stack = gk.fit(daily_rain(12), "rain", time="date", variogram="exponential", pooled=pooled)
    stack.plot_variogram(ax=ax)
    *curves, median = ax.lines
    assert [line.get_label() for line in curves] == [name for name in stack if name not in (DRY, EMPTY)]
    for line in curves:
        close(line.get_ydata(), stack[line.get_label()].variogram(line.get_xdata()))
    close(median.get_ydata(), np.median([line.get_ydata() for line in curves], axis=0))
    assert DRY in ax.get_title() and len(ax.get_legend().get_texts()) == 2


def test_a_stack_of_dry_days_has_no_curve_and_says_so(ax):
    gk.fit(daily_rain(2).assign(rain=0.0), "rain", time="date").plot_variogram(ax=ax)
    assert not ax.lines and ax.get_title() == f"No variation to draw: 2020-01-01, {DRY}"


def test_the_validation_of_dates_is_drawn_in_their_units(ax):
    result = gk.fit(daily_rain(9), "rain", time="date", variogram="exponential").cross_validate()
    (dots,) = result.plot(ax=ax).collections
    close(dots.get_offsets(), result.points[["prediction", "observed"]])


def test_the_validation_of_different_quantities_is_standardised(metals, ax):
    result = metals.cross_validate()
    for name, dots in zip(metals, result.plot(ax=ax).collections, strict=True):
        points = metals[name].cross_validate().points[["prediction", "observed"]]
        close(dots.get_offsets(), (points - points.observed.mean()) / points.observed.std())
    assert "standardised" in ax.get_xlabel()
