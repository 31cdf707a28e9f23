"""A report holds the figures that the model's own calls give."""

import numpy as np
import pytest
from drawn import DRY, EMPTY, daily_rain, rows, sections, table
from support import BANDS, MEUSE, cli, close

import geokrige as gk
from geokrige.mapping.options import RegionOptions
from geokrige.mapping.preview import LOCAL_SPREAD, preview_local_variance
from geokrige.report.results import scores_by_date
from geokrige.report.validation_plots import scores_over_time_plot
from geokrige.report.variogram_plots import cross_variogram_figure
from geokrige.report.variograms import cross_variograms

pytestmark = pytest.mark.filterwarnings("ignore::geokrige.GeokrigeWarning")
SCORES = {"RMSE": "rmse", "MAE": "mae", "Bias": "bias", "R²": "r2", "CRPS": "crps", "Coverage": "coverage"}


def check_scores(shown, result):
    for label, name in SCORES.items():
        value = float(shown[label].rstrip("%")) / (100 if label == "Coverage" else 1)
        assert value == pytest.approx(getattr(result, name), rel=5e-3, abs=6e-4)


def overall_scores(page):
    return {label: text for label, text, _ in rows(page["Cross-validation"])}


@pytest.fixture(scope="module")
def week():
    return gk.fit(daily_rain(7), "rain", time="date", variogram="exponential")


def test_a_page_of_dates_has_each_ones_scores_and_those_of_all(week, tmp_path):
    page = sections(week.report(tmp_path / "a.html", resolution=100))
    assert [*page][:6] == ["Notices", "Maps", "Model", "Cross-validation", "Scores over time", "Layers"]
    check_scores(overall_scores(page), week.cross_validate())
    layers = table(page["Layers"])
    assert list(layers.index) == list(week) and len(rows(page["Model"])) == 3
    for date in set(week) - {DRY, EMPTY}:
        check_scores(layers.loc[date], week[date].cross_validate())
        assert list(layers.loc[date, ["Samples", "Variogram"]]) == ["24", f"{week[date].variogram:.3g}"]
    assert list(layers.loc[DRY, ["RMSE", "R²", "CRPS"]]) == ["0", "undefined", "0"]
    assert list(layers.loc[EMPTY, ["Samples", "RMSE"]]) == ["empty", ""]
    assert page["Notices"].count("<li>") >= len(week.notices) > 0


def test_the_scores_over_time_are_each_dates_own_with_a_gap_at_an_empty_one(week):
    result = week.cross_validate()
    figure = scores_over_time_plot(scores_by_date(week._fitted, result)).figure
    lines = {line.get_label(): line for ax in figure.axes for line in ax.lines}
    for label, name in {"RMSE": "rmse", "bias": "bias", "95% coverage": "coverage"}.items():
        expected = [np.nan if date == EMPTY else getattr(result.layers[date], name) for date in week]
        np.testing.assert_array_equal(lines[label].get_ydata(), expected)
        np.testing.assert_array_equal(lines[label].get_xdata(), np.array(list(week), "M8[s]"))
    assert list(lines["samples"].get_ydata()) == [24, 24, 24, 0, 24, 24, 24]


def test_a_page_of_quantities_leads_with_the_table_and_escapes_their_names(tmp_path):
    odd = "_<b>$a&b$"
    points = gk.read_points(MEUSE).rename(columns={"om": odd})
    stack = gk.fit(
        points, ["zinc", odd], transform="log", covariates=gk.Band(BANDS, 1), variogram="spherical"
    )
    path = stack.report(tmp_path / "a.html")
    page = sections(path)
    assert [*page][:3] == ["Notices", "Layers", "Maps"] and "Scores over time" not in page
    assert "mean little" in page["Cross-validation"] and "<b>" not in path.read_text("utf-8")
    for name in stack:
        row = table(page["Layers"]).loc[name]
        check_scores(row, stack[name].cross_validate())
        assert row["Transform and choices"] == "log"
        shown = [list(map(float, cell.split(" ± "))) for cell in table(page["Coefficients"]).loc[name]]
        np.testing.assert_allclose(shown, stack[name].coefficients, rtol=5e-3)


def test_the_command_line_reports_on_dates_with_a_secondary(tmp_path):
    daily_rain(3).to_file(tmp_path / "rain.gpkg")
    flags = ["--value=rain", "--time=date", "--secondary=radar", "--resolution=100", "-o", tmp_path / "a"]
    cli("krige", tmp_path / "rain.gpkg", *flags, "--report", tmp_path / "a.html")
    assert "<h1>Co-kriging of rain on 3 dates, 2020-01-01 to 2020-01-03" in (tmp_path / "a.html").read_text(
        "utf-8"
    )
    page = sections(tmp_path / "a.html")
    assert table(page["Layers"]).loc["2020-01-01", "Secondaries"] == "radar (24)"
    assert page["Notices"].count("are equal") == 1


def test_a_year_fits_in_a_few_megabytes(tmp_path):
    stack = gk.fit(daily_rain(365, gauges=10), "rain", time="date", variogram="exponential", pooled=True)
    path = stack.report(tmp_path / "a.html", resolution=10)
    assert path.stat().st_size < 4e6 and len(table(sections(path)["Layers"])) == 365


def test_layers_of_one_sample_have_a_page_that_says_what_it_lacks(tmp_path):
    readings = daily_rain(3).groupby("date").head(1)
    stack = gk.fit(readings, "rain", time="date", variogram="exponential(psill=1, range=300)")
    page = sections(stack.report(tmp_path / "a.html", resolution=100, bounds=(0, 0, 1000, 1000)))
    assert "at least 2 samples" in page["Cross-validation"]
    assert list(table(page["Layers"])["Samples"]) == ["1", "1", "1"]


@pytest.mark.parametrize(
    "options", [{"mean": 7.0}, {"prior": ([7.0], [[1.0]])}, {"neighborhood": gk.Nearest(12)}]
)
def test_co_kriging_is_reported_with_any_mean_or_neighbourhood(options, tmp_path):
    model = gk.fit(daily_rain(1, gauges=40), "rain", secondary="radar", **options)
    page = sections(model.report(tmp_path / "a.html", resolution=100))
    check_scores(overall_scores(page), model.cross_validate())
    assert "<img" in page["Cross-variograms"]
    assert ("The mean is known" in page["Coefficients"]) == ("mean" in options)


def test_cross_variograms_of_all_directions_are_drawn_with_the_model_of_all_directions():
    model = gk.fit(MEUSE, "om", secondary="zinc")
    curve = cross_variogram_figure(cross_variograms(model._fitted.first)).axes[-1].lines[0]
    by_angle = np.array([model.variogram(curve.get_xdata(), angle=angle)[:, 0, 1] for angle in range(180)])
    assert np.ptp(by_angle, axis=0).max() > 0.2 * by_angle.max()
    np.testing.assert_allclose(curve.get_ydata(), by_angle.mean(axis=0), rtol=1e-3)


def test_a_local_variance_that_changes_in_time_is_shown_at_several_times(tmp_path):
    readings = daily_rain(12).dropna().query("date != @DRY")
    is_late = readings.date > "2020-01-07"
    readings["rain"] = 5 + readings.radar * np.where(is_late, 6, 1)
    model = gk.fit(readings, "rain", time="date", space_time=True, local_variance=True)
    panels = preview_local_variance(model._fitted, RegionOptions(resolution=100)).panels
    assert (len(panels), panels[0].date, panels[-1].date) == (4, "2020-01-01", "2020-01-12")
    plain = gk.fit(readings, "rain", time="date", space_time=True, variogram=model.variogram)
    for panel in panels:
        region = {"resolution": 100, "times": panel.date}
        ratio = model.to_xarray(**region).variance / plain.to_xarray(**region).variance
        close(panel.maps[LOCAL_SPREAD], np.sqrt(ratio[0]), 1e-3)
    assert panels[-1].maps[LOCAL_SPREAD].mean() > 2 * panels[0].maps[LOCAL_SPREAD].mean()
    assert "<img" in sections(model.report(tmp_path / "a.html", resolution=100))["Local variance"]
