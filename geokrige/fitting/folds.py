"""What cross-validation leaves out at a time."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from geokrige.aliases import Array
from geokrige.errors import InputError, listing
from geokrige.fitting.samples import Samples
from geokrige.option_checks import flag, number, whole_number
from geokrige.solvers.sites import distinct_places

_DEFAULT_FOLDS = 10


@dataclass(frozen=True)
class Folds:
    count: int | None = None
    block_size: float | None = None
    seed: int | None = None
    stations: bool = False
    days: float | None = None

    def _units(self, samples: Samples) -> tuple[Array, str]:
        """Which samples stay together, and what those sets are called."""
        places = samples.points if samples.frame.chords else samples.points[:, :2]
        given = {
            "block_size": self.block_size is not None,
            "stations": flag("stations", self.stations),
            "days": self.days is not None,
        }
        asked = [name for name, value in given.items() if value]
        if asked[1:]:
            raise InputError(f"{listing(asked)} cannot be combined. Leave one out.")
        if asked and asked != ["block_size"] and not samples.frame.time:
            raise InputError(
                f"{asked[0]} applies to a space-time model. Fit with space_time=True, or leave it out."
            )
        if self.block_size is not None:
            squares = np.floor((places - places.min(axis=0)) / number("block_size", self.block_size, above=0))
            return np.unique(squares, axis=0, return_inverse=True)[
                1
            ].ravel(), f"blocks of {self.block_size:g} {samples.frame.unit}"
        if self.days is not None:
            runs = np.floor(samples.points[:, 2] / number("days", self.days, above=0) + 1e-9)
            return distinct_places(np.column_stack([places, runs]))[1], f"runs of {self.days:g} days"
        return (
            (distinct_places(places)[1], "stations")
            if self.stations
            else (np.arange(len(samples)), "samples")
        )

    def deal(self, samples: Samples, cheap: bool) -> tuple[Array | None, str]:
        """A fold for each sample, or None for leave-one-out, and the method's name.

        If folds are `cheap`, each station or run of days is one by default.
        """
        units, kind = self._units(samples)
        count = int(units.max()) + 1
        if self.count is None and self.block_size is None and (cheap or kind == "samples"):
            if self.seed is not None:
                raise InputError(
                    "seed has no effect on leave-one-out. Give folds or block_size, or leave it out."
                )
            return (None, "Leave-one-out") if kind == "samples" else (units, f"Leave-one-out in {kind}")
        folds = (
            max(min(count, _DEFAULT_FOLDS), 2) if self.count is None else whole_number("folds", self.count, 2)
        )
        if folds > count:
            raise InputError(
                f"{folds} folds need at least {folds} {kind.partition(' of')[0]}, and there are {count}. "
                "Use fewer folds or a "
                "smaller block_size."
            )
        random = np.random.default_rng(0 if self.seed is None else whole_number("seed", self.seed, 0))
        return (random.permutation(count) % folds)[units], f"{folds}-fold" + f" in {kind}" * (
            kind != "samples"
        )
