"""What cross-validation leaves out at a time."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from geokrige.aliases import Array
from geokrige.errors import InputError, listing
from geokrige.model.layer import Layer
from geokrige.option_checks import flag, number, whole_number
from geokrige.samples.samples import Samples, TooFewSamples
from geokrige.solvers.interface import SampleArrays
from geokrige.solvers.sites import distinct_places

_DEFAULT_FOLDS = 10


class Split(NamedTuple):
    """The samples, dealt to folds."""

    folds: Array | None  # each sample's, or None for leave-one-out
    method: str


class _Units(NamedTuple):
    """The sets of samples that stay together."""

    labels: Array  # each sample's set
    noun: str  # what the sets are called
    name: str  # and with their size


@dataclass(frozen=True)
class Folds:
    """The options of `cross_validate`."""

    count: int | None = None
    block_size: float | None = None
    seed: int | None = None
    stations: bool = False
    days: float | None = None

    def deal(self, layer: Layer, cheap: bool) -> Split:
        """Deal out a layer's samples. If folds are `cheap`, each station or run of days is one by default."""
        self._check(layer)
        units = self._units(layer.samples)
        single = units.noun == "samples"
        if self.count is None and self.block_size is None and (cheap or single):
            if self.seed is not None:
                raise InputError(
                    "seed has no effect on leave-one-out. Give folds or block_size, or leave it out."
                )
            return (
                Split(None, "Leave-one-out")
                if single
                else Split(units.labels, f"Leave-one-out in {units.name}")
            )
        available = int(units.labels.max()) + 1
        if self.count is None:
            count = max(min(available, _DEFAULT_FOLDS), 2)
        else:
            count = whole_number("folds", self.count, 2)
        if count > available:
            raise TooFewSamples(
                f"{count} folds need at least {count} {units.noun}, and there are {available}. Use fewer "
                "folds or a smaller block_size."
            )
        seed = 0 if self.seed is None else whole_number("seed", self.seed, 0)
        folds = (np.random.default_rng(seed).permutation(available) % count)[units.labels]
        return Split(folds, f"{count}-fold" if single else f"{count}-fold in {units.name}")

    def _units(self, samples: Samples) -> _Units:
        """Return the sets of samples that stay together."""
        places = _on_the_map(samples.points, samples)
        if self.block_size is not None:
            squares = np.floor((places - places.min(axis=0)) / number("block_size", self.block_size, above=0))
            labels = np.unique(squares, axis=0, return_inverse=True)[1].ravel()
            return _Units(labels, "blocks", f"blocks of {self.block_size:g} {samples.frame.unit}")
        if self.days is not None:
            assert samples.times is not None
            epoch = samples.frame.time.epoch if samples.frame.time else samples.times.min()
            days = (samples.times - epoch) / np.timedelta64(1, "D")
            runs = np.floor(days / number("days", self.days, above=0) + 1e-9)
            return _Units(
                distinct_places(np.column_stack([places, runs]))[1], "runs", f"runs of {self.days:g} days"
            )
        if self.stations:
            return _Units(distinct_places(places)[1], "stations", "stations")
        return _Units(np.arange(len(samples)), "samples", "samples")

    def _check(self, layer: Layer) -> None:
        """Refuse two ways of keeping samples together, and one that needs dates where there are none."""
        given = {
            "block_size": self.block_size is not None,
            "stations": flag("stations", self.stations),
            "days": self.days is not None,
        }
        asked = [name for name, is_given in given.items() if is_given]
        if len(asked) > 1:
            raise InputError(f"{listing(asked)} cannot be combined. Leave one out.")
        has_stations = self.stations and layer.secondaries
        if asked and self.block_size is None and layer.samples.times is None and not has_stations:
            raise InputError(
                f"{asked[0]} applies to a space-time model, or to a layer for each date. Fit with time, or "
                "leave it out."
            )


def with_whole_stations(folds: Array, readings: SampleArrays, samples: Samples) -> Array:
    """Return a fold for each of the readings. A secondary's is that of the sample at its place, or −1."""
    place = distinct_places(_on_the_map(readings.points, samples))[1]
    of_places = np.full(place.max() + 1, -1)
    of_places[place[: len(folds)]] = folds
    return of_places[place]


def _on_the_map(points: Array, samples: Samples) -> Array:
    """Return some points of the samples' frame without their depth or their time."""
    return points if samples.frame.chords else points[:, :2]
