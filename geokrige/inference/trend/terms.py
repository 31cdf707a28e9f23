"""The trend's terms: an intercept, a polynomial in the coordinates, and covariates."""

from __future__ import annotations

import itertools
from collections.abc import Collection, Mapping, Sequence

import numpy as np

from geokrige.aliases import Array, PriorLike
from geokrige.errors import InputError, listing
from geokrige.inference.trend.curves import CURVE_TERMS, Curve

DEGREES = {"constant": 0, "linear": 1, "quadratic": 2}
MOST_CLASSES = 200


class Trend:
    """Builds F, with every column centred and scaled, and converts coefficients back to natural units.

    `covariates` maps each name to whether it is categorical. A categorical one becomes an indicator
    for each class but its first. On the globe, z² is left out: x² + y² + z² is all but constant.

    The `curved` covariates have the columns of a `Curve` too, after all others. Those that are `held` count
    as no farther outside their sampled range than half its width. The `idle` ones have no class, and so no
    column.
    """

    def __init__(
        self,
        degree: int,
        axes: int,
        covariates: dict[str, bool],
        points: Array,
        values: Array,
        globe: bool = False,
        curved: Sequence[str] = (),
        held: Collection[str] = (),
        labels: Mapping[str, Sequence[str]] | None = None,
        idle: Collection[str] = (),
    ) -> None:
        self.powers = [
            power
            for order in range(1, degree + 1)
            for power in itertools.combinations_with_replacement(range(axes), order)
            if not (globe and power == (2, 2))
        ]
        self.origin = points.mean(axis=0)
        self.classes = [
            column[:0] if name in idle else np.unique(column) if kind else None
            for (name, kind), column in zip(covariates.items(), values.T)
        ]
        self.names = ["intercept", *(_label(power) for power in self.powers)]
        self.terms_of: dict[str, Array] = {}  # each covariate's own columns, its curve aside
        for name, classes in zip(covariates, self.classes):
            if classes is not None and len(classes) > MOST_CLASSES:
                raise InputError(
                    f"Covariate {name!r} has {len(classes):,} classes; the limit is {MOST_CLASSES}. "
                    "Merge classes, or leave out categorical."
                )
            words = (labels or {}).get(name)
            first = len(self.names)
            self.names += (
                [name]
                if classes is None
                else [f"{name}={words[int(k)] if words else f'{k:.15g}'}" for k in classes[1:]]
            )
            self.terms_of[name] = np.arange(first, len(self.names))
        self.covariates = list(covariates)
        self.straight_terms = len(self.names)
        self.curves = {index: Curve(values[:, index]) for index in map(self.covariates.index, curved)}
        self.names += [f"{name} curve {k + 1}" for name in curved for k in range(CURVE_TERMS)]
        self.ranges = {
            index: (float(values[:, index].min()), float(values[:, index].max()))
            for index, name in enumerate(covariates)
            if name in held and not covariates[name] and name not in idle
        }
        raw = self._columns(points, values)
        self.centres = raw.mean(axis=1)
        spreads = raw.std(axis=1)
        self.flat = spreads <= 1e-12 * np.abs(raw).max(axis=1)
        extent = np.ptp(points, axis=0).max()
        for index, power in enumerate(self.powers, 1):
            self.flat[index] |= spreads[index] <= 1e-9 * extent ** len(power)
        self.centres[0], self.spreads = 0.0, np.where(self.flat, 1.0, spreads)
        self.centres[self.straight_terms :] = 0
        self.spreads[self.straight_terms :] = 1

    def _columns(self, points: Array | None, values: Array) -> Array:
        columns = np.empty((len(self.names), len(values)))
        row = 1 + len(self.powers)
        columns[0] = 1
        if self.powers:
            assert points is not None
            offsets = (points - self.origin).T
            for index, power in enumerate(self.powers, 1):
                columns[index] = (
                    offsets[power[0]] * offsets[power[1]] if len(power) == 2 else offsets[power[0]]
                )
        for index, (classes, column) in enumerate(zip(self.classes, values.T)):
            block = column[None] if classes is None else column == classes[1:, None]
            if index in self.ranges:
                low, high = self.ranges[index]
                block = block.clip(low - (high - low) / 2, high + (high - low) / 2)
            columns[row : row + len(block)] = block
            row += len(block)
        for index, curve in self.curves.items():
            curve.columns(values[:, index], columns[row : row + CURVE_TERMS])
            row += CURVE_TERMS
        return columns

    def matrix(self, points: Array | None, values: Array) -> Array:
        """F for some points, which only a polynomial needs, and their (t, covariates) values."""
        columns = self._columns(points, values)
        straight = slice(1, self.straight_terms)
        columns[straight] -= self.centres[straight, None]
        columns[straight] /= self.spreads[straight, None]
        return columns.T

    def unseen(self, values: Array) -> Array:
        """Which rows are in a class that no sample falls in."""
        result = np.zeros(len(values), bool)
        for classes, column in zip(self.classes, values.T):
            if classes is not None and len(classes):
                result |= np.isfinite(column) & ~np.isin(column, classes)
        return result

    def beyond(self, values: Array) -> dict[str, Array]:
        """For each held covariate, the rows that are clearly outside its sampled range."""
        return {
            self.covariates[index]: np.abs(values[:, index] - (low + high) / 2) > 0.55 * (high - low)
            for index, (low, high) in self.ranges.items()
            if high > low
        }

    def check(self, matrix: Array, shrunk: Collection[str] = ()) -> None:
        """Refuse terms that these samples cannot tell apart. `matrix` may hold only the first of them."""
        n, terms = matrix.shape
        if n < terms:
            raise InputError(
                f"The trend has {terms} terms ({listing(self.names[:terms])}), so it needs at least "
                f"{terms} samples; there are {n}. Use a lower trend, fewer covariates, or shrink=True."
            )
        for name, classes in zip(self.covariates, self.classes):
            if classes is not None and len(classes) == 1 and name not in shrunk:
                raise InputError(
                    f"Covariate {name!r} is constant: every sample is in one class. Leave it out."
                )
        r = np.asarray(np.linalg.qr(matrix, mode="r"))
        for index in range(1, terms):
            if not self.flat[index] and abs(r[index, index]) > 1e-6 * n**0.5:
                continue
            name = self.names[index]
            if index <= len(self.powers):
                kind, shape = (
                    ("linear", "one line or plane")
                    if len(self.powers[index - 1]) == 1
                    else ("quadratic", "one curve")
                )
                raise InputError(
                    f"The samples lie on {shape}, which rules out a {kind} trend (its term {name}). Use a "
                    "lower trend."
                )
            if self.flat[index]:
                raise InputError(
                    f"Covariate {name!r} is constant at the samples, so it explains nothing. Leave it out."
                )
            mix = np.abs(np.linalg.solve(r[:index, :index], r[:index, index]))
            others = listing(repr(self.names[k]) for k in np.flatnonzero(mix > 1e-4))
            raise InputError(
                f"Covariate {name!r} is collinear with {others} at the samples. Leave one of them out, "
                "or pass shrink=True (--shrink)."
            )

    def to_natural(self) -> Array:
        """T, with Tβ the coefficients of the raw coordinates and covariates."""
        matrix = np.diag(1 / self.spreads)
        matrix[0, 1:] = -self.centres[1:] / self.spreads[1:]
        shift = np.eye(len(matrix))
        place = {power: index for index, power in enumerate(self.powers, 1)}
        for power, index in place.items():
            shift[0, index] = np.prod(-self.origin[list(power)])
            for own, other in (power, power[::-1]) if len(power) == 2 else ():
                shift[place[(own,)], index] -= self.origin[other]
        return shift @ matrix

    def prior(self, prior: PriorLike) -> tuple[Array, Array]:
        """The mean of a prior (b, B) and the root R of its precision, for the scaled columns."""
        terms = len(self.names)
        usage = (
            f"prior must be (b, B) for the trend's {terms} terms ({listing(self.names)}): "
            "their means, and their variances or their covariance matrix."
        )
        try:
            mean, covariance = (np.array(part, dtype=float) for part in prior)
        except (TypeError, ValueError):
            raise InputError(usage) from None
        if covariance.shape in ((), (terms,)):
            covariance = np.eye(terms) * covariance
        if (
            mean.size != terms
            or covariance.shape != (terms, terms)
            or not np.isfinite(mean.sum() + covariance.sum())
        ):
            raise InputError(usage)
        try:
            if not np.allclose(covariance, covariance.T, rtol=1e-8, atol=0):
                raise np.linalg.LinAlgError
            lower = np.linalg.cholesky(covariance)
        except np.linalg.LinAlgError:
            raise InputError(
                "The prior's B must be symmetric and positive definite. For a known trend, use mean."
            ) from None
        natural = self.to_natural()
        return np.linalg.solve(natural, mean.ravel()), np.linalg.solve(lower, natural)


def _label(power: tuple[int, ...]) -> str:
    letters = ["xyz"[axis] for axis in power]
    return f"{letters[0]}^2" if len(set(letters)) < len(letters) else "*".join(letters)
