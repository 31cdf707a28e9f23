"""Plots of the trend: each covariate's effect, and the coefficients from date to date."""

from __future__ import annotations

import math

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from geokrige.aliases import Array
from geokrige.model.effects import Coefficient, Effect
from geokrige.report.plots import COLOURS, axes_over_time, blank_figure, literal, plain_axes

_MOST_LETTERS_ACROSS = 24  # in all of a covariate's class names, beyond which they are turned upright


def effects_figure(effects: list[Effect]) -> Figure:
    """Draw each covariate's effect with two standard errors, all on one vertical scale."""
    columns = min(len(effects), 4)
    rows = math.ceil(len(effects) / columns)
    figure = blank_figure((1 + 2.8 * columns, 2.7 * rows))
    axes = figure.subplots(rows, columns, sharey=True, squeeze=False)
    for ax, effect in zip(axes.flat, effects):
        _draw_effect(effect, plain_axes(ax))
    for ax in axes.flat[len(effects) :]:
        ax.set_visible(False)
    for ax in axes[:, 0]:
        ax.set_ylabel("effect")
    return figure


def _draw_effect(effect: Effect, ax: Axes) -> None:
    """Draw a dot for each class, or else a curve above a rug of the sampled values."""
    ax.set_xlabel(literal(effect.name))
    margin = 2 * effect.error
    if effect.labels is not None:
        ax.errorbar(list(map(literal, effect.labels)), effect.effect, margin, fmt="o", color=COLOURS[0])
        if sum(map(len, effect.labels)) > _MOST_LETTERS_ACROSS:
            ax.tick_params("x", labelrotation=90)
        return
    ax.fill_between(
        effect.values,
        effect.effect - margin,
        effect.effect + margin,
        color=COLOURS[0],
        alpha=0.2,
        linewidth=0,
    )
    ax.plot(effect.values, effect.effect, color=COLOURS[0])
    rug_height = np.full(len(effect.sampled), 0.02)  # as a share of the axes
    ax.plot(effect.sampled, rug_height, "|", color="0.3", alpha=0.3, transform=ax.get_xaxis_transform())


def coefficients_over_time_plot(dates: Array, by_date: list[list[Coefficient]], terms: list[str]) -> Axes:
    """Draw some terms' estimates on each date, with two standard errors, and return the topmost axes."""
    column = axes_over_time(len(terms))
    for ax, term in zip(column, terms):
        rows = [(date, c) for date, of_date in zip(dates, by_date) for c in of_date if c.term == term]
        ax.errorbar(
            np.array([date for date, _ in rows]),
            [coefficient.estimate for _, coefficient in rows],
            [2 * coefficient.std_error for _, coefficient in rows],
            fmt="o",
            color=COLOURS[0],
            ecolor="0.7",
            elinewidth=0.8,
            markersize=3,
        )
        ax.set_ylabel(literal(term))
    return column[0]
