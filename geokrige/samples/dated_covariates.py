"""Which step of a dated covariate belongs to each date."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np

from geokrige.aliases import Array
from geokrige.errors import InputError, listing
from geokrige.gis.covariates import NO_STEP, Covariate
from geokrige.gis.dates import date_names
from geokrige.gis.rasters.times import match_steps
from geokrige.notices import collect_notices, notice


@dataclass(frozen=True, eq=False)
class StepMatches:
    """The step that each dated covariate has for each date of the readings."""

    dates: Array  # distinct, and in rising order
    steps: dict[str, Array]  # by covariate, the step's position for each date, or NO_STEP

    def at(self, name: str, times: Array) -> Array:
        """Return one covariate's step for each of some of the dates."""
        return self.steps[name][np.searchsorted(self.dates, times)]

    def lacking(self, times: Array) -> dict[str, Array]:
        """Return, by covariate, which of some dates have no step of it. A date counts for the first only."""
        covered = np.ones(len(times), bool)
        gaps = {}
        for name in self.steps:
            missing = covered & (self.at(name, times) == NO_STEP)
            if missing.any():
                gaps[name] = missing
                covered &= ~missing
        return gaps


def undated_if_timeless(covariate: Covariate, dates: Array | None) -> Covariate:
    """Take a covariate's only step for all dates, if it is of none of them, as a DEM's may be."""
    if len(covariate.steps) != 1 or dates is None:
        return covariate
    if covariate.times.astype("M8[D]")[0] in dates.astype("M8[D]"):
        return covariate
    notice(
        f"Covariate {covariate.name!r} has one step, of {date_names(covariate.times)[0]}, and that serves "
        "for every date."
    )
    return covariate.at_step(0)


def match_dates(covariates: Sequence[Covariate], dates: Array | None, continuous: bool) -> StepMatches:
    """Find each dated covariate's steps. In `continuous` time, a day's one step serves all of its times."""
    if dates is None:
        return StepMatches(np.empty(0, "M8[s]"), {})
    distinct, first = np.unique(dates, return_index=True)
    steps = {c.name: _matched(c, dates, continuous)[first] for c in covariates if c.steps}
    return StepMatches(distinct, steps)


def _matched(covariate: Covariate, dates: Array, continuous: bool) -> Array:
    """Return a covariate's step for each date, and refuse one that has none at all."""
    times = covariate.times
    steps = match_steps(dates, times, covariate.name)
    if continuous:
        steps = np.where(steps == NO_STEP, steps_at(covariate, dates), steps)
    if (steps == NO_STEP).all():
        first, last = date_names(np.array([np.nanmin(times), np.nanmax(times)]))
        raise InputError(
            f"Covariate {covariate.name!r} has no step for {listing(date_names(dates), 5)}. Its steps run "
            f"from {first} to {last}. Pass a raster with those dates, or use one step for all with "
            "Band(path, time=...)."
        )
    return steps


def steps_at(covariate: Covariate, dates: Array) -> Array:
    """Return the position of each date's own step, or of the one for its day or month, or NO_STEP."""
    times = covariate.times
    exact = {time: position for position, time in enumerate(times.tolist()) if time is not None}

    @cache
    def step_of_period(day: np.datetime64, at_midnight: bool) -> int:
        time = np.array([day], "M8[s]") + (0 if at_midnight else 1)
        with collect_notices(silent=True):
            return int(match_steps(time, times, covariate.name)[0])

    distinct, inverse = np.unique(dates, return_inverse=True)
    steps = []
    for time, day in zip(distinct.tolist(), distinct.astype("M8[D]")):
        if time in exact:
            steps.append(exact[time])
        else:
            steps.append(step_of_period(day, bool(day == np.datetime64(time))))
    return np.array(steps, int)[inverse]


def by_step(covariate: Covariate, steps: Array) -> Iterator[tuple[Covariate, Array]]:
    """Yield each step that some places have, as a covariate without dates, and the rows of those places."""
    order = np.argsort(steps, kind="stable")
    order = order[steps[order] != NO_STEP]
    if len(order):
        for rows in np.split(order, np.flatnonzero(np.diff(steps[order])) + 1):
            yield covariate.at_step(steps[rows[0]]), rows
