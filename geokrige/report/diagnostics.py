"""The report's pictures of coverage and of the covariates' effects."""

from __future__ import annotations

import math

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from geokrige.model.effects import Effect
from geokrige.model.validation.calibration import LEVELS, Calibration
from geokrige.report.plots import COLOURS, literal


def coverage_figure(found: Calibration) -> Figure:
    """The grey is where chance alone would put 95 of 100 such shares."""
    figure = Figure(figsize=(11, 3.6), layout="constrained")
    levels, fifths = figure.subplots(1, 2)
    chance = 2 * np.sqrt(LEVELS * (1 - LEVELS) / found.samples)
    levels.fill_between(LEVELS, LEVELS - chance, np.minimum(LEVELS + chance, 1), color="0.88", linewidth=0)
    levels.plot(LEVELS, LEVELS, color="0.3", linewidth=1)
    levels.plot(LEVELS, found.by_level, "o-", color=COLOURS[0])
    levels.set(xlabel="level of the interval", ylabel="samples within it", title="Coverage by level")
    levels.xaxis.set_major_formatter(PercentFormatter(1, 0))
    chance = 2 * np.sqrt(0.09 * 5 / found.samples)
    fifths.axhspan(0.9 - chance, min(0.9 + chance, 1), color="0.88", linewidth=0)
    fifths.axhline(0.9, color="0.3", linewidth=1)
    fifths.plot(["lowest", "second", "middle", "fourth", "highest"], found.by_fifth, "o-", color=COLOURS[0])
    fifths.set(xlabel="fifth of the predictions", title="Coverage of the 90% interval, by prediction")
    fifths.set_ylim(min(found.by_fifth.min() - 0.05, 0.6), 1.02)
    for ax in (levels, fifths):
        ax.yaxis.set_major_formatter(PercentFormatter(1, 0))
        ax.spines[["top", "right"]].set_visible(False)
    return figure


def effects_figure(effects: list[Effect]) -> Figure:
    columns = min(len(effects), 4)
    rows = math.ceil(len(effects) / columns)
    figure = Figure(figsize=(1 + 2.8 * columns, 2.7 * rows), layout="constrained")
    panels = figure.subplots(rows, columns, sharey=True, squeeze=False)
    for ax, (name, values, labels, effect, error, sampled) in zip(panels.flat, effects):
        if labels is None:
            ax.fill_between(
                values, effect - 2 * error, effect + 2 * error, color=COLOURS[0], alpha=0.2, linewidth=0
            )
            ax.plot(values, effect, color=COLOURS[0])
            ax.plot(
                sampled, 0.02 + 0 * sampled, "|", color="0.3", alpha=0.3, transform=ax.get_xaxis_transform()
            )
        else:
            ax.errorbar(list(map(literal, labels)), effect, 2 * error, fmt="o", color=COLOURS[0])
            ax.tick_params("x", labelrotation=90 * (sum(map(len, labels)) > 24))
        ax.set_xlabel(literal(name))
        ax.spines[["top", "right"]].set_visible(False)
    for ax in panels.flat[len(effects) :]:
        ax.set_visible(False)
    for ax in panels[:, 0]:
        ax.set_ylabel("effect")
    return figure
