"""The places at which several variables were measured, and which of them matter near some other places.

A site has every reading at one place. The sites fall into strata by the sparsest variable that each has, so
that a few cores among a sensor's readings are searched by themselves and never crowded out.
"""

from __future__ import annotations

from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.spatial import cKDTree

from geokrige.aliases import Array
from geokrige.solvers.interface import SampleArrays
from geokrige.solvers.vecchia import Group, in_order_of_arrival, make_groups

_COMPANIONS = 3  # sites of each denser stratum beside a sparser one's


def nearest(tree: cKDTree, probes: Array, count: int) -> Array:
    """Up to `count` rows of a tree: each probe's nearest, then each one's second, and so on."""
    count, depth = min(count, tree.n), max(2 * count // len(probes), 2)
    while True:
        ranked = tree.query(probes, np.arange(1, min(depth, tree.n) + 1))[1]
        rows = in_order_of_arrival(ranked.T.ravel())
        if len(rows) >= count:
            return rows[:count]
        depth *= 3


def distinct_places(points: Array) -> tuple[Array, Array]:
    """The first row at each distinct place, in rising order, and each row's place."""
    order = np.lexsort(points.T)
    starts = np.concatenate([[True], np.diff(points[order], axis=0).any(axis=1)])
    first = order[starts]
    place = np.empty(len(points), int)
    place[order] = np.searchsorted(np.sort(first), first)[np.cumsum(starts) - 1]
    return np.sort(first), place


class Members:
    """The rows that belong to each of some owners."""

    def __init__(self, owners: Array) -> None:
        self._order = np.argsort(owners, kind="stable")
        self.counts = np.bincount(owners)
        self._starts = np.cumsum(self.counts) - self.counts

    def __getitem__(self, owners: Array) -> Array:
        counts = self.counts[owners]
        return self._order[
            np.repeat(self._starts[owners] - np.cumsum(counts) + counts, counts) + np.arange(counts.sum())
        ]


class Stratum(NamedTuple):
    sites: Array
    tree: cKDTree
    readings: float  # to a site


class Sites:
    def __init__(self, samples: SampleArrays, metric: Array) -> None:
        self.samples = samples
        self.first, self.of_row = distinct_places(samples.points)
        self.points = samples.points[self.first]
        self.rows = Members(self.of_row)
        self._origin = self.points[0]
        self._metric = metric
        self.places = self.place(self.points)
        labels = self._labels()
        self.strata = [  # the sparsest first
            Stratum(
                own,
                cKDTree(self.places[own], balanced_tree=False, compact_nodes=False),
                float(self.rows.counts[own].mean()),
            )
            for own in (np.flatnonzero(labels == label) for label in np.unique(labels))
        ]
        self._stratum = np.unique(labels, return_inverse=True)[1]

    def place(self, points: Array) -> Array:
        return (points - self._origin) @ self._metric.T

    @cached_property
    def index(self) -> cKDTree:
        return cKDTree(self.points, balanced_tree=False, compact_nodes=False)

    def _labels(self) -> Array:
        kinds = self.samples.kinds
        labels = np.full(len(self.points), -1)
        for label, kind in enumerate(np.argsort(np.bincount(kinds), kind="stable")):
            own = self.of_row[kinds == kind]
            new = own[labels[own] < 0]
            known = labels[own][labels[own] >= 0]
            # A few missing values make no stratum of their own.
            labels[new] = label if len(new) >= 0.1 * len(own) else np.bincount(known).argmax()
        return labels

    def with_companions(self, sites: Array, each: int = _COMPANIONS) -> Array:
        """A sparse variable's reading tells little without what the denser ones read beside it."""
        found = [sites]
        for index, (own, tree, _) in enumerate(self.strata):
            if len(sparser := sites[self._stratum[sites] < index]):
                found.append(
                    own[tree.query(self.places[sparser], np.arange(1, min(each, tree.n) + 1))[1].ravel()]
                )
        return in_order_of_arrival(np.concatenate(found))

    def around(self, probes: Array, scale: float, inside: Array | None = None) -> Array:
        """The rows to krige some places from: about 250 × `scale`, beside those of the sites `inside`."""
        found = [] if inside is None else [inside]
        last = len(self.strata) - 1
        for index, (own, tree, readings) in enumerate(self.strata):
            count = scale * (22 / last**0.5 if index < last else 64) / readings**0.6
            within = 0 if inside is None else int((self._stratum[inside] == index).sum())
            found.append(own[nearest(tree, probes, int(count) + min(within, int(count)))])
        for own, tree in self._thinned:  # which bring in the far side of a gap
            found.append(own[nearest(tree, probes, int(12 * scale / self.strata[-1].readings))])
        return self.rows[self.with_companions(np.concatenate(found), 2 + (scale > 1.5))]

    @cached_property
    def _thinned(self) -> list[tuple[Array, cKDTree]]:
        own, tree, _ = self.strata[-1]
        subsets = [own[tree.indices[::step]] for step in (8, 64) if len(own) > 50 * step]
        return [(subset, cKDTree(self.places[subset])) for subset in subsets]

    def groups(self, most: int) -> list[Group]:
        """A grouped Vecchia approximation: the densest stratum first, and each other given those before it.

        A level of the sparsest has up to `most` groups, and one of the others half as many.
        """
        groups = []
        for index, (own, _, readings) in enumerate(self.strata):
            denser = self.strata[index + 1 :]
            share = readings + sum(2 * other.readings for other in denser) / 2
            size, given = (
                int(np.clip(whole / share, least, top)) for whole, least, top in ((64, 8, 48), (96, 12, 56))
            )
            layout = {"first": size + given, "coarse": size + given, "own": size, "given": given}
            trend = self.samples.trend[self.first[own]]
            for rows, count in make_groups(
                self.places[own], trend, **layout, per_level=most // (1 + bool(index))
            ):
                sites = own[rows]
                probes = self.places[own[rows[::-1]]]
                beside = [
                    other.sites[
                        nearest(other.tree, probes, int((2 * len(rows) - count) / len(denser) ** 0.5))
                    ]
                    for other in denser
                ]
                known = self.rows[np.concatenate([*beside, sites[:count]])]
                groups.append(Group(np.concatenate([known, self.rows[sites[count:]]]), len(known)))
        return groups
