"""Plots of a cross-validation: observed against predicted, the intervals' coverage, and scores over time."""

from __future__ import annotations

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, PercentFormatter

from geokrige.model.validation.calibration import LEVELS, Calibration
from geokrige.model.validation.cross_validation import CrossValidation
from geokrige.report.plots import (
    COLOURS,
    MARKERS,
    MOST_DOTS,
    axes_over_time,
    blank_figure,
    literal,
    plain_axes,
)

_FIFTHS = ["lowest", "second", "middle", "fourth", "highest"]


def validation_plot(result: CrossValidation, ax: Axes | None) -> Axes:
    """Draw observed against predicted values, about the line on which they would be equal.

    Layers that are not dates may be different quantities, so each of those is standardised.
    """
    ax = plain_axes(ax)
    points = result.points
    layer_count = len(result.layers)
    has_a_layer_for_each_date = "time" in points and points["time"].nunique() == layer_count
    if layer_count > 1 and not has_a_layer_for_each_date:
        points = _standardised(points)
        ax.set(xlabel="predicted, standardised by layer", ylabel="observed, standardised by layer")
        ax.set_title(result.method)
    else:
        ax.set(xlabel="predicted", ylabel="observed", title=f"{result.method}: RMSE {result.rmse:.3g}")
    if len(points) > MOST_DOTS:  # at random, since every nth row could be the same few stations
        points = points.sample(MOST_DOTS, random_state=0)
    if 1 < layer_count <= len(COLOURS):
        _draw_by_layer(points, list(result.layers), ax)
    else:
        ax.scatter(points["prediction"], points["observed"], 14, COLOURS[0], alpha=0.6, linewidths=0)
    middle = points["observed"].mean()
    ax.axline((middle, middle), slope=1, color="0.3", linewidth=1)
    return ax


def _standardised(points: pd.DataFrame) -> pd.DataFrame:
    """Return the values less their layer's observed mean, over its standard deviation if it has one."""
    observed = points.groupby("layer")["observed"]
    mean = observed.transform("mean").to_numpy()
    deviation = observed.transform("std").replace(0, 1).to_numpy()
    return points.assign(
        observed=(points["observed"] - mean) / deviation, prediction=(points["prediction"] - mean) / deviation
    )


def _draw_by_layer(points: pd.DataFrame, names: list[str], ax: Axes) -> None:
    """Draw each layer's samples in a colour and a marker of its own."""
    dots = []
    for name, colour, marker in zip(names, COLOURS, MARKERS):
        rows = points[points["layer"] == name]
        dots.append(
            ax.scatter(
                rows["prediction"], rows["observed"], 14, colour, marker=marker, alpha=0.6, linewidths=0
            )
        )
    ax.legend(dots, list(map(literal, names)), frameon=False, loc="upper left", fontsize="small")


def coverage_figure(calibration: Calibration) -> Figure:
    """Draw the share of the samples within their intervals, by the interval's level and by the prediction.

    The grey is where chance alone would put 95 of 100 such shares: p ± 2·√(p(1 − p)/n), for intervals of
    level p and n samples.
    """
    figure = blank_figure((11, 3.6))
    by_level, by_fifth = figure.subplots(1, 2)

    margin = 2 * np.sqrt(LEVELS * (1 - LEVELS) / calibration.samples)
    by_level.fill_between(LEVELS, LEVELS - margin, np.minimum(LEVELS + margin, 1), color="0.88", linewidth=0)
    by_level.plot(LEVELS, LEVELS, color="0.3", linewidth=1)
    by_level.plot(LEVELS, calibration.by_level, "o-", color=COLOURS[0])
    by_level.set(xlabel="level of the interval", ylabel="samples within it", title="Coverage by level")
    by_level.xaxis.set_major_formatter(PercentFormatter(1, 0))

    level = 0.9
    margin = 2 * np.sqrt(level * (1 - level) / (calibration.samples / len(_FIFTHS)))
    by_fifth.axhspan(level - margin, min(level + margin, 1), color="0.88", linewidth=0)
    by_fifth.axhline(level, color="0.3", linewidth=1)
    by_fifth.plot(_FIFTHS, calibration.by_fifth, "o-", color=COLOURS[0])
    by_fifth.set(xlabel="fifth of the predictions", title="Coverage of the 90% interval, by prediction")
    by_fifth.set_ylim(min(calibration.by_fifth.min() - 0.05, 0.6), 1.02)

    for ax in (by_level, by_fifth):
        plain_axes(ax).yaxis.set_major_formatter(PercentFormatter(1, 0))
    return figure


def scores_over_time_plot(scores: pd.DataFrame) -> Axes:
    """Draw each date's errors, coverage, mean and number of samples, and return the topmost axes.

    `scores` has a row for each date, as `results.scores_by_date` gives. A date without scores leaves a gap.
    """
    errors, coverage, mean, samples = axes_over_time(4)

    def draw(ax: Axes, column: str, label: str, style: int = 0) -> None:
        ax.plot(
            scores.index,
            scores[column],
            color=COLOURS[style],
            marker=MARKERS[style],
            markersize=4 if len(scores) < 100 else 2,
            linewidth=0.8,
            label=label,
        )
        ax.set_ylabel(label)

    errors.axhline(0, color="0.3", linewidth=0.6)
    draw(errors, "rmse", "RMSE")
    draw(errors, "bias", "bias", style=1)
    errors.set_ylabel("error")
    errors.legend(frameon=False, loc="lower right", bbox_to_anchor=(1, 0.95), ncols=2)
    coverage.axhline(0.95, color="0.3", linewidth=0.6)
    draw(coverage, "coverage", "95% coverage")
    coverage.yaxis.set_major_formatter(PercentFormatter(1, 0))
    draw(mean, "mean", "observed mean")
    draw(samples, "samples", "samples")
    samples.set_ylim(0, 1.1 * scores["samples"].max())
    samples.yaxis.set_major_locator(MaxNLocator(4, integer=True))
    return errors
