"""The covariates as one set of samples uses them, which is what the steps made of the trend's options."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field, replace

import numpy as np
from pyproj import CRS

from geokrige.aliases import Array
from geokrige.gis.covariates import Covariate, files_of
from geokrige.samples.dated_covariates import steps_at
from geokrige.samples.options import TrendOptions


@dataclass(frozen=True, eq=False)
class Regressors:
    """What is read at samples and targets for the trend.

    Attributes
    ----------
    options : TrendOptions
        As they were given.
    sampled : tuple of Covariate
        The covariates, and then a mean that varies. For a layer of one date, a dated covariate is that date's
        step. For downscaling, a covariate of classes is one for each class's share of a cell.
    labels : mapping
        By covariate, the words for its classes, where it has words.
    step_dates : mapping
        By covariate, the date of the step that was taken.
    flat : set of str
        The covariates that do not vary at the samples, and so have no term.
    """

    options: TrendOptions
    sampled: tuple[Covariate, ...]
    labels: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    step_dates: Mapping[str, np.datetime64] = field(default_factory=dict)
    flat: frozenset[str] = frozenset()

    @property
    def covariates(self) -> tuple[Covariate, ...]:
        """Those that have coefficients, which a known mean has not."""
        return self.sampled if self.options.mean is None else ()

    @property
    def columns(self) -> list[str]:
        """The names of the covariates that only a table can give."""
        return [covariate.name for covariate in self.sampled if covariate.source is None]

    @property
    def files(self) -> list[str]:
        """The files of all the covariates, at all their dates."""
        return files_of((*self.sampled, *self.options.sampled))

    @property
    def key(self) -> Hashable:
        """A value that is equal for regressors whose terms are the same everywhere."""
        return tuple(covariate.key for covariate in self.sampled), self.flat

    def class_names(self, covariate: Covariate, classes: Array) -> list[str]:
        """Return the words for some of a covariate's classes, or else their numbers as text."""
        labels = self.labels.get(covariate.name)
        return [labels[int(number)] if labels else f"{number:.15g}" for number in classes]

    def at_steps(self, steps: Mapping[str, int]) -> Regressors:
        """Return these regressors with one step, given by its position, of each dated covariate."""
        sampled = []
        step_dates = {}
        for covariate in self.sampled:
            if covariate.steps:
                step = steps[covariate.name]
                step_dates[covariate.name] = covariate.steps[step].time
                covariate = covariate.at_step(step)
            sampled.append(covariate)
        return replace(self, sampled=tuple(sampled), step_dates={**self.step_dates, **step_dates})

    def on(self, date: np.datetime64 | None) -> Regressors:
        """Return these regressors as they are on a date. A covariate without a step for it has no value."""
        dated = [covariate for covariate in self.sampled if covariate.steps]
        if date is None or not dated:
            return self
        return self.at_steps({c.name: int(steps_at(c, np.array([date]))[0]) for c in dated})

    def at(self, x: Array, y: Array, crs: CRS | None, from_table: Array | None = None) -> Array:
        """Return the (places, sampled) values. Those of `columns` are taken `from_table`, of that shape."""
        values = np.empty((len(self.sampled), len(x)))
        if not len(x):
            return values.T
        for index, covariate in enumerate(self.sampled):
            if covariate.source is not None:
                values[index] = covariate.at(x, y, crs)
            else:
                assert from_table is not None
                values[index] = from_table[..., index]
        return values.T
