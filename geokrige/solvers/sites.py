"""The places at which several variables were measured, and which of them matter near some other places.

A site has every reading at one place. The sites fall into strata by the sparsest variable that each has, so
that a few cores among a sensor's readings are searched by themselves and never pushed out.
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
_OWN_STRATUM = 0.1  # the share of a variable's sites that must have no sparser one, for it to get a stratum


def nearest(tree: cKDTree, probes: Array, count: int) -> Array:
    """Return up to `count` rows of a tree: each probe's nearest, then each one's second, and so on."""
    depth = max(2 * count // len(probes), 2)
    count = min(count, tree.n)
    while True:
        ranked = tree.query(probes, np.arange(1, min(depth, tree.n) + 1))[1]
        rows = in_order_of_arrival(ranked.T.ravel())
        if len(rows) >= count:
            return rows[:count]
        depth *= 3


def distinct_places(points: Array) -> tuple[Array, Array]:
    """Return the first row at each distinct place, in rising order, and the place of each row."""
    order = np.lexsort(points.T)
    is_first = np.concatenate([[True], np.diff(points[order], axis=0).any(axis=1)])
    first_rows = order[is_first]
    rising = np.sort(first_rows)
    place_of_row = np.empty(len(points), int)
    place_of_row[order] = np.searchsorted(rising, first_rows)[np.cumsum(is_first) - 1]
    return rising, place_of_row


class RowsByOwner:
    """The rows that belong to each of some owners, such as sites or stations. Index it with owners."""

    def __init__(self, owner_of_row: Array) -> None:
        self.counts = np.bincount(owner_of_row)
        self._order = np.argsort(owner_of_row, kind="stable")
        self._starts = np.cumsum(self.counts) - self.counts

    def __getitem__(self, owners: Array) -> Array:
        """Return all rows of the first owner, then those of the second, and so on."""
        counts = self.counts[owners]
        starts_in_result = np.cumsum(counts) - counts
        shifts = np.repeat(self._starts[owners] - starts_in_result, counts)
        return self._order[shifts + np.arange(counts.sum())]


class Stratum(NamedTuple):
    """The sites that have the same sparsest variable."""

    sites: Array
    tree: cKDTree  # of their places
    readings: float  # to a site

    def near(self, probes: Array, count: int) -> Array:
        """Return up to `count` of these sites, the nearest to some probes first."""
        return self.sites[nearest(self.tree, probes, count)]


class Sites:
    """The distinct places of some readings.

    Attributes
    ----------
    points, places : ndarray
        Each site in working coordinates, and in the search metric.
    first, of_row : ndarray
        Each site's first reading, and each reading's site.
    rows : RowsByOwner
        The readings of any sites.
    strata : list of Stratum
        The sparsest comes first.
    """

    def __init__(self, samples: SampleArrays, metric: Array) -> None:
        self.samples = samples
        self.first, self.of_row = distinct_places(samples.points)
        self.points = samples.points[self.first]
        self.rows = RowsByOwner(self.of_row)
        self._metric = metric
        self.places = self.place(self.points)
        self._stratum_of_site = self._stratify()
        self.strata = []
        for index in range(self._stratum_of_site.max() + 1):
            sites = np.flatnonzero(self._stratum_of_site == index)
            tree = cKDTree(self.places[sites], balanced_tree=False, compact_nodes=False)
            self.strata.append(Stratum(sites, tree, float(self.rows.counts[sites].mean())))

    def place(self, points: Array) -> Array:
        """Return any points in the search metric."""
        return (points - self.points[0]) @ self._metric.T

    @cached_property
    def index(self) -> cKDTree:
        """The k-d tree of the sites in working coordinates."""
        return cKDTree(self.points, balanced_tree=False, compact_nodes=False)

    def _stratify(self) -> Array:
        """Return the stratum of each site."""
        kinds = self.samples.kinds
        labels = np.full(len(self.points), -1)
        for label, kind in enumerate(np.argsort(np.bincount(kinds), kind="stable")):
            sites = self.of_row[kinds == kind]
            is_new = labels[sites] < 0
            if is_new.sum() >= _OWN_STRATUM * len(sites):
                labels[sites[is_new]] = label
            else:  # a few missing values make no stratum of their own
                labels[sites[is_new]] = np.bincount(labels[sites[~is_new]]).argmax()
        return np.unique(labels, return_inverse=True)[1]

    def with_companions(self, sites: Array, each: int = _COMPANIONS) -> Array:
        """Return the sites, followed by the nearest few of every denser stratum to each of them.

        A sparse variable's reading tells little without what the denser ones read beside it.
        """
        chosen = [sites]
        for index, stratum in enumerate(self.strata):
            sparser = sites[self._stratum_of_site[sites] < index]
            if len(sparser):
                ranks = np.arange(1, min(each, len(stratum.sites)) + 1)
                chosen.append(stratum.sites[stratum.tree.query(self.places[sparser], ranks)[1].ravel()])
        return in_order_of_arrival(np.concatenate(chosen))

    def around(self, probes: Array, scale: float, inside: Array | None = None) -> Array:
        """Return the readings to krige some places from: about 250 × `scale`, and those of sites `inside`."""
        if inside is None:
            inside = np.arange(0)
        chosen = [inside]
        densest = len(self.strata) - 1
        for index, stratum in enumerate(self.strata):
            share = 64 if index == densest else 22 / densest**0.5
            count = int(scale * share / stratum.readings**0.6)
            # The nearest sites will partly be those inside, which are chosen already.
            already = int((self._stratum_of_site[inside] == index).sum())
            chosen.append(stratum.near(probes, count + min(already, count)))
        for subset in self._thinned:
            chosen.append(subset.near(probes, int(12 * scale / subset.readings)))
        companions = 3 if scale > 1.5 else 2
        return self.rows[self.with_companions(np.concatenate(chosen), companions)]

    @cached_property
    def _thinned(self) -> list[Stratum]:
        """Sparse subsets of the densest stratum, which bring in the far side of a gap."""
        densest = self.strata[-1]
        subsets = []
        for stride in (8, 64):
            if len(densest.sites) > 50 * stride:
                sites = densest.sites[densest.tree.indices[::stride]]
                subsets.append(Stratum(sites, cKDTree(self.places[sites]), densest.readings))
        return subsets

    def groups(self, most: int) -> list[Group]:
        """Return the groups of a Vecchia approximation, in which each stratum is given the denser ones.

        A level of the sparsest has up to `most` groups, and one of the others half as many.
        """
        groups = self._groups_of(0, most)
        for index in range(1, len(self.strata)):
            groups += self._groups_of(index, most // 2)
        return groups

    def all_groups(self) -> list[Group]:
        """Return the groups of a Vecchia approximation that leaves no reading out."""
        return self.groups(2 * len(self.samples))

    def _groups_of(self, index: int, per_level: int) -> list[Group]:
        """Return one stratum's groups of readings, each of which is also given the denser sites beside it."""
        stratum = self.strata[index]
        denser = self.strata[index + 1 :]
        readings_per_site = stratum.readings + sum(other.readings for other in denser)
        size = int(np.clip(64 / readings_per_site, 8, 48))
        given = int(np.clip(96 / readings_per_site, 12, 56))
        groups_of_sites = make_groups(
            self.places[stratum.sites],
            self.samples.trend[self.first[stratum.sites]],
            first=size + given,
            coarse=size + given,
            own=size,
            given=given,
            per_level=per_level,
        )
        groups = []
        for group in groups_of_sites:
            sites = stratum.sites[group.rows]
            probes = self.places[sites[::-1]]  # the group's own sites first
            wanted = 2 * len(sites) - group.given
            beside = [other.near(probes, int(wanted / len(denser) ** 0.5)) for other in denser]
            given_rows = self.rows[np.concatenate([*beside, sites[: group.given]])]
            own_rows = self.rows[sites[group.given :]]
            groups.append(Group(np.concatenate([given_rows, own_rows]), len(given_rows)))
        return groups
