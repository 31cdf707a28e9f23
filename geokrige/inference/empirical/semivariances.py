"""The empirical variogram, and the classical weighted least-squares fit to it."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.optimize import least_squares
from scipy.spatial import cKDTree

from geokrige.aliases import Array
from geokrige.errors import InputError
from geokrige.inference.reml.parameters import Parameters, Units
from geokrige.inference.reml.weaknesses import notice_weaknesses
from geokrige.threads import slices
from geokrige.variogram.models import Variogram, as_variogram

ALL_PAIRS_UP_TO = 4_000


@dataclass(frozen=True)
class Binning:
    """How pairs of samples are gathered into an empirical variogram."""

    bins: int | tuple[float, ...] = 15  # a count, or the edges
    max_lag: float | None = None
    robust: bool = False  # Cressie and Hawkins's estimator, in place of Matheron's
    directions: tuple[float, ...] | None = None
    angle_tolerance: float | None = None

    def edges(self, points: Array) -> Array:
        if isinstance(self.bins, tuple):
            return np.array(self.bins)
        return np.linspace(0, self.max_lag or np.linalg.norm(np.ptp(points, axis=0)) / 3, self.bins + 1)


@dataclass(frozen=True, eq=False)
class EmpiricalVariogram:
    """Semivariances by lag and direction. `geokrige.EmpiricalVariogram` describes them, and adds `plot`."""

    lags: Array
    semivariances: Array
    counts: Array
    directions: Array
    unit: str

    def to_dataframe(self) -> pd.DataFrame:
        """The rows as a pandas DataFrame."""
        columns = {"direction": self.directions, "lag": self.lags, "semivariance": self.semivariances}
        return pd.DataFrame(columns | {"count": self.counts})

    def __repr__(self) -> str:
        return self.to_dataframe().dropna(axis=1, how="all").to_string(index=False)

    def fit(self, variogram: Variogram | str = "nugget + spherical") -> Variogram:
        """Fit the parameters left out by least squares, with gstat's default weights, pairs / lag²."""
        template = as_variogram(variogram)
        if not len(self.lags) or not self.semivariances.any():
            raise InputError("The empirical variogram is empty or zero, so there is nothing to fit.")
        length = 3 * float(self.lags.max())
        variance = float(self.semivariances.max())
        parameters = Parameters(template, Units(length, variance, self.lags.min() / length, None), False)
        names = {slot.name for slot in parameters.slots}
        angles = np.unique(self.directions)
        if "vertical" in names or (names & {"cosine", "angle", "ratio"} and len(angles) < 3):
            raise InputError(
                "Fitting anisotropy needs three or more directions=, and vertical needs geokrige.fit."
            )
        if len(self.lags) < len(parameters.slots):
            raise InputError(
                f"{len(self.lags)} lags cannot determine {len(parameters.slots)} parameters. Use more bins."
            )
        if not parameters.slots:
            return template
        lags, weights = self.lags / length, np.sqrt(self.counts) / self.lags

        def misfit(vector: Array) -> Array:
            model = parameters.variogram(vector)
            curve = np.empty(len(lags))
            for angle in angles:
                rows = np.isnan(self.directions) | (self.directions == angle)
                curve[rows] = model(lags[rows], angle=None if np.isnan(angle) else angle)
            return (curve - self.semivariances / variance) * weights / weights.max()

        bounds = np.array(parameters.bounds).T
        best = min(
            (least_squares(misfit, x, bounds=bounds, gtol=1e-12) for x in parameters.starts()),
            key=lambda r: r.cost,
        )
        found = parameters.result(best.x, 1.0)
        notice_weaknesses(parameters, best.x, found, best.status > 0, self.unit)
        return found


def _subsets(points: Array, edges: Array) -> list[tuple[Array, float, float]]:
    """Rows whose pairs serve a span of distances: (rows, beyond, up to).

    A large layer gives its long lags by a random subset. Short lags come from compact clusters,
    in which such pairs are plentiful.
    """
    n = len(points)
    if n <= ALL_PAIRS_UP_TO:
        return [(np.arange(n), 0.0, np.inf)]
    order = np.lexsort(points.T)[np.random.default_rng(0).permutation(n)]
    subsets = []
    upper = np.inf
    size = ALL_PAIRS_UP_TO
    rows = [order[:size]]
    while size < n:
        size = min(size * 8, n)
        tree = cKDTree(points[order[:size]], balanced_tree=False, compact_nodes=False)
        distances, near = tree.query(tree.data[:12], 600)
        # A cluster stands in only for lags well inside its own radius.
        split = edges[np.searchsorted(edges, 0.3 * np.median(distances[:, -1]), side="right") - 1]
        if split <= edges[0]:
            break
        subsets += [(part, split, upper) for part in rows]
        rows = list(order[near])
        upper = split
    return subsets + [(part, 0.0, upper) for part in rows]


def estimate_semivariances(points: Array, values: Array, unit: str, binning: Binning) -> EmpiricalVariogram:
    if len(points) < 2:
        raise InputError(f"An empirical variogram needs at least 2 samples, and there is {len(points)}.")
    edges = binning.edges(points)
    directions = binning.directions
    robust = binning.robust
    angles = directions or (np.nan,)
    width = binning.angle_tolerance or min(90 / len(angles), 45)
    sums = np.zeros((3, len(angles), len(edges) + 1))
    for rows, beyond, upto in _subsets(points, edges):
        at = points[rows].T
        z = values[rows]
        for run in slices(len(rows), 2**18 // len(rows)):
            offsets = at[:, run, None] - at[:, None, : run.stop]
            distances = np.sqrt(np.einsum("cij,cij->ij", offsets, offsets))
            pairs = (
                np.tri(len(distances), run.stop, run.start - 1, bool)
                & (distances > beyond)
                & (distances <= min(upto, edges[-1]))
            )
            lags = distances[pairs]
            gaps = np.abs(z[run, None] - z[: run.stop])[pairs]
            terms = np.sqrt(gaps) if robust else gaps**2
            index = np.searchsorted(edges, lags)
            bearings = (
                0 if directions is None else np.degrees(np.arctan2(offsets[0][pairs], offsets[1][pairs]))
            )
            for k, angle in enumerate(angles):
                keep = (
                    slice(None) if directions is None else np.abs((bearings - angle + 90) % 180 - 90) <= width
                )
                for total, weights in zip(sums[:, k], (None, lags[keep], terms[keep])):
                    total += np.bincount(index[keep], weights, len(total))
    filled = sums[0, :, 1:-1] > 0
    counts, lags, terms = sums[:, :, 1:-1][:, filled]
    semivariances = (terms / counts) ** 4 / (0.457 + 0.494 / counts) / 2 if robust else terms / counts / 2
    return EmpiricalVariogram(
        lags / counts, semivariances, counts.astype(int), np.array(angles)[np.nonzero(filled)[0]], unit
    )
