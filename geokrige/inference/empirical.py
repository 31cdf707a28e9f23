"""The empirical variogram, and the classical weighted least-squares fit to it."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from geokrige.arrays import Array
from geokrige.errors import InputError, choice, number, whole_number
from geokrige.inference.fitting import Candidate, say_weaknesses
from geokrige.inference.parameters import Parameters, Units
from geokrige.threads import slices
from geokrige.variogram.models import Variogram

ALL_PAIRS_UP_TO = 4_000


@dataclass(frozen=True, eq=False)
class EmpiricalVariogram:
    """Semivariances by lag, with a row for each lag bin and direction that holds a pair.

    Attributes
    ----------
    lags, semivariances, counts : ndarray
        The mean distance, the estimate, and the number of pairs behind it.
    directions : ndarray
        Degrees clockwise from north; NaN where all directions are pooled.
    unit : str
        The unit of the lags.
    """

    lags: Array
    semivariances: Array
    counts: Array
    directions: Array
    unit: str

    def to_dataframe(self) -> Any:
        """The rows as a pandas DataFrame."""
        import pandas as pd

        columns = {"direction": self.directions, "lag": self.lags, "semivariance": self.semivariances}
        return pd.DataFrame(columns | {"count": self.counts})

    def __repr__(self) -> str:
        return self.to_dataframe().dropna(axis=1, how="all").to_string(index=False)

    def plot(self, variogram: Variogram | None = None, *, ax: Any = None) -> Any:
        """Draw the points, and a model over them. Returns the matplotlib axes."""
        from geokrige.report.plots import variogram_plot

        return variogram_plot(self, variogram, ax)

    def fit(self, variogram: Variogram | str = "nugget + spherical") -> Variogram:
        """Fit the parameters left out by least squares, with gstat's default weights, pairs / lag²."""
        from scipy.optimize import least_squares

        template = variogram if isinstance(variogram, Variogram) else Variogram.parse(variogram)
        if not len(self.lags) or not self.semivariances.any():
            raise InputError("The empirical variogram is empty or zero, so there is nothing to fit.")
        length, variance = 3 * float(self.lags.max()), float(self.semivariances.max())
        parameters = Parameters(template, Units(length, variance, self.lags.min() / length, None), False)
        names, angles = {slot.name for slot in parameters.slots}, np.unique(self.directions)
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
            model, curve = parameters.variogram(vector), np.empty(len(lags))
            for angle in angles:
                rows = np.isnan(self.directions) | (self.directions == angle)
                curve[rows] = model(lags[rows], angle=None if np.isnan(angle) else angle)
            return (curve - self.semivariances / variance) * weights / weights.max()

        bounds = np.array(parameters.bounds).T
        best = min(
            (least_squares(misfit, x, bounds=bounds, gtol=1e-12) for x in parameters.starts()),
            key=lambda r: r.cost,
        )
        found = Candidate(parameters.result(best.x, 1.0), parameters.count, 0.0, best.status > 0)
        say_weaknesses(parameters, best.x, found, self.unit)
        return found.variogram


def _subsets(points: Array, edges: Array) -> list[tuple[Array, float, float]]:
    """Rows whose pairs serve a span of distances: (rows, beyond, up to).

    A large layer gives its long lags by a random subset. Short lags come from compact clusters,
    in which such pairs are plentiful.
    """
    n = len(points)
    if n <= ALL_PAIRS_UP_TO:
        return [(np.arange(n), 0.0, np.inf)]
    from scipy.spatial import cKDTree

    order = np.lexsort(points.T)[np.random.default_rng(0).permutation(n)]
    subsets, upper, size = [], np.inf, ALL_PAIRS_UP_TO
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
        rows, upper = list(order[near]), split
    return subsets + [(part, 0.0, upper) for part in rows]


def estimate(
    points: Array,
    values: Array,
    unit: str,
    *,
    bins: Any = 15,
    max_lag: float | None = None,
    estimator: str = "matheron",
    directions: Any = None,
    angle_tolerance: float | None = None,
) -> EmpiricalVariogram:
    robust = (
        choice(
            "estimator",
            estimator.replace("_", "-") if isinstance(estimator, str) else estimator,
            ["matheron", "cressie", "cressie-hawkins"],
        )
        != "matheron"
    )
    if len(points) < 2:
        raise InputError(f"An empirical variogram needs at least 2 samples, and there is {len(points)}.")
    if np.ndim(bins) == 0:
        longest = (
            np.linalg.norm(np.ptp(points, axis=0)) / 3
            if max_lag is None
            else number("max_lag", max_lag, above=0)
        )
        edges = np.linspace(0, longest, whole_number("bins", bins, 1, 1000) + 1)
    else:
        edges = np.array([number("each edge in bins", edge, least=0) for edge in bins])
        if max_lag is not None or len(edges) < 2 or (np.diff(edges) <= 0).any():
            raise InputError("bins must be a count, or rising edges without max_lag.")
    if directions is None and angle_tolerance is not None:
        raise InputError("angle_tolerance needs directions.")
    angles = (
        [np.nan]
        if directions is None
        else [number("each direction", d) for d in np.ravel(directions).tolist()]
    )
    if not angles:
        raise InputError("directions is empty. Give angles clockwise from north, or leave it out.")
    width = (
        min(90 / len(angles), 45)
        if angle_tolerance is None
        else number("angle_tolerance", angle_tolerance, above=0)
    )
    sums = np.zeros((3, len(angles), len(edges) + 1))
    for rows, beyond, upto in _subsets(points, edges):
        at, z = points[rows].T, values[rows]
        for run in slices(len(rows), 2**18 // len(rows)):
            offsets = at[:, run, None] - at[:, None, : run.stop]
            distances = np.sqrt(np.einsum("cij,cij->ij", offsets, offsets))
            pairs = (
                np.tri(len(distances), run.stop, run.start - 1, bool)
                & (distances > beyond)
                & (distances <= min(upto, edges[-1]))
            )
            lags, gaps = distances[pairs], np.abs(z[run, None] - z[: run.stop])[pairs]
            terms, index = np.sqrt(gaps) if robust else gaps**2, np.searchsorted(edges, lags)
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
