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
_CLEARLY_BEYOND = 0.55  # of a covariate's sampled range, from the middle of that range

Monomial = tuple[int, ...]  # the axes that are multiplied, as (0, 1) for x·y


class Trend:
    """The builder of the trend matrix F, whose columns are centred and scaled.

    The columns are the intercept, the polynomial's terms, the covariates' straight terms, and last the
    curves'. A categorical covariate has an indicator for each class but its first.

    Parameters
    ----------
    degree, axes : int
        The polynomial's degree, and the number of coordinates that it is in.
    covariates : dict
        Whether each covariate is categorical, by name.
    points, values : ndarray
        The samples' places, and their (samples, covariates) values.
    globe : bool
        Whether the points are from the Earth's centre. Then z² is left out: x² + y² + z² is all but constant.
    curved : sequence of str
        The covariates that have the columns of a `Curve` too.
    clamped : collection of str
        Those that count as no farther outside their sampled range than half its width.
    labels : mapping, optional
        The words for a covariate's classes, by their codes.
    unused : collection of str
        Those that get no column.

    Attributes
    ----------
    names : list of str
        One for each column.
    powers : list of tuple
        The polynomial's terms.
    classes : list
        For each covariate, its sampled classes. They are None for a continuous one, and empty for one unused.
    terms_of : dict
        The columns of each covariate's straight terms.
    straight_terms : int
        The number of columns before the curves'.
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
        clamped: Collection[str] = (),
        labels: Mapping[str, Sequence[str]] | None = None,
        unused: Collection[str] = (),
    ) -> None:
        self.origin = points.mean(axis=0)
        self.powers = _monomials(degree, axes, globe)
        self.names = ["intercept", *map(_monomial_name, self.powers)]
        self.covariates = list(covariates)
        self.classes: list[Array | None] = []
        self.terms_of: dict[str, Array] = {}
        # These two go by the covariate's position.
        self._ranges: dict[int, tuple[float, float]] = {}
        self._curves: dict[int, Curve] = {}

        for index, (name, column) in enumerate(zip(covariates, values.T)):
            classes = column[:0] if name in unused else _sampled_classes(name, covariates[name], column)
            term_names = _term_names(name, classes, (labels or {}).get(name))
            self.classes.append(classes)
            self.terms_of[name] = len(self.names) + np.arange(len(term_names))
            self.names += term_names
            if classes is None and name in clamped:
                self._ranges[index] = (float(column.min()), float(column.max()))
        self.straight_terms = len(self.names)

        for name in curved:
            index = self.covariates.index(name)
            self._curves[index] = Curve(values[:, index])
            self.names += [f"{name} curve {k + 1}" for k in range(CURVE_TERMS)]
        self._find_scaling(points, values)

    def _find_scaling(self, points: Array, values: Array) -> None:
        """Find each column's centre and spread at the samples, and whether it is constant there."""
        columns = self._raw_columns(points, values)
        spreads = columns.std(axis=1)
        self._constant = spreads <= 1e-12 * np.abs(columns).max(axis=1)
        extent = np.ptp(points, axis=0).max()
        for term, monomial in enumerate(self.powers, 1):
            self._constant[term] |= spreads[term] <= 1e-9 * extent ** len(monomial)

        # The intercept and the curves stay as they are.
        scaled = slice(1, self.straight_terms)
        self._centres = np.zeros(len(columns))
        self._centres[scaled] = columns.mean(axis=1)[scaled]
        self._spreads = np.ones(len(columns))
        self._spreads[scaled] = np.where(self._constant, 1.0, spreads)[scaled]

    def _raw_columns(self, points: Array | None, values: Array) -> Array:
        """Return Fᵀ before it is centred and scaled. The polynomial is about the samples' mean place."""
        columns = np.empty((len(self.names), len(values)))
        columns[0] = 1
        if self.powers:
            assert points is not None
            offsets = (points - self.origin).T
            for term, monomial in enumerate(self.powers, 1):
                columns[term] = offsets[monomial[0]]
                for axis in monomial[1:]:
                    columns[term] *= offsets[axis]

        term = 1 + len(self.powers)
        for index in range(len(self.covariates)):
            block = self._straight_columns(index, values[:, index])
            columns[term : term + len(block)] = block
            term += len(block)
        for index, curve in self._curves.items():
            curve.columns(values[:, index], columns[term : term + CURVE_TERMS])
            term += CURVE_TERMS
        return columns

    def _straight_columns(self, index: int, column: Array) -> Array:
        """Return one covariate's straight terms as rows: its classes' indicators, or else its values."""
        classes = self.classes[index]
        if classes is not None:
            return column == classes[1:, None]
        if index in self._ranges:
            low, high = self._ranges[index]
            margin = (high - low) / 2
            column = column.clip(low - margin, high + margin)
        return column[None]

    def matrix(self, points: Array | None, values: Array) -> Array:
        """Return F for some points, which only a polynomial needs, and their (t, covariates) values."""
        columns = self._raw_columns(points, values)
        scaled = slice(1, self.straight_terms)
        columns[scaled] -= self._centres[scaled, None]
        columns[scaled] /= self._spreads[scaled, None]
        return columns.T

    def unseen(self, values: Array) -> Array:
        """Return whether each row of values is in a class that no sample falls in."""
        unseen = np.zeros(len(values), bool)
        for classes, column in zip(self.classes, values.T):
            if classes is not None and len(classes):
                unseen |= np.isfinite(column) & ~np.isin(column, classes)
        return unseen

    def beyond(self, values: Array) -> dict[str, Array]:
        """Return, for each clamped covariate, whether each row is clearly outside its sampled range."""
        outside = {}
        for index, (low, high) in self._ranges.items():
            if high > low:
                from_middle = np.abs(values[:, index] - (low + high) / 2)
                outside[self.covariates[index]] = from_middle > _CLEARLY_BEYOND * (high - low)
        return outside

    def check(self, matrix: Array, shrunk: Collection[str] = ()) -> None:
        """Refuse terms that these samples cannot tell apart. `matrix` may hold only F's first columns."""
        count, terms = matrix.shape
        if count < terms:
            raise InputError(
                f"The trend has {terms} terms ({listing(self.names[:terms])}), so it needs at least "
                f"{terms} samples; there are {count}. Use a lower trend, fewer covariates, or shrink=True."
            )
        for name, classes in zip(self.covariates, self.classes):
            if classes is not None and len(classes) == 1 and name not in shrunk:
                raise InputError(
                    f"Covariate {name!r} is constant: every sample is in one class. Leave it out."
                )
        # With F = QR, the diagonal of R is the length of what is new in each column. A whole one's is √n.
        r = np.asarray(np.linalg.qr(matrix, mode="r"))
        for term in range(1, terms):
            is_new = abs(r[term, term]) > 1e-6 * count**0.5
            if self._constant[term] or not is_new:
                raise InputError(self._why_redundant(term, r))

    def _why_redundant(self, term: int, r: Array) -> str:
        """Return the message for a term that adds nothing to those before it. `r` is R of F = QR."""
        name = self.names[term]
        if term <= len(self.powers):
            linear = len(self.powers[term - 1]) == 1
            kind = "linear" if linear else "quadratic"
            shape = "one line or plane" if linear else "one curve"
            return (
                f"The samples lie on {shape}, which rules out a {kind} trend (its term {name}). Use a "
                "lower trend."
            )
        if self._constant[term]:
            return f"Covariate {name!r} is constant at the samples, so it explains nothing. Leave it out."
        coefficients = np.linalg.solve(r[:term, :term], r[:term, term])
        others = listing(repr(self.names[other]) for other in np.flatnonzero(np.abs(coefficients) > 1e-4))
        return (
            f"Covariate {name!r} is collinear with {others} at the samples. Leave one of them out, "
            "or pass shrink=True (--shrink)."
        )

    def to_natural(self) -> Array:
        """Return T, with Tβ the coefficients of the raw coordinates and covariates."""
        unscale = np.diag(1 / self._spreads)
        unscale[0, 1:] = -self._centres[1:] / self._spreads[1:]
        # About the origin (a, b), the term (x − a)(y − b) is xy − bx − ay + ab.
        unshift = np.eye(len(unscale))
        terms = {monomial: term for term, monomial in enumerate(self.powers, 1)}
        for monomial, term in terms.items():
            unshift[0, term] = np.prod(-self.origin[list(monomial)])
            if len(monomial) == 2:
                first, second = monomial
                unshift[terms[(first,)], term] -= self.origin[second]
                unshift[terms[(second,)], term] -= self.origin[first]
        return unshift @ unscale

    def prior(self, prior: PriorLike) -> tuple[Array, Array]:
        """Return the mean of a prior (b, B) and the root R of its precision, for the scaled columns."""
        mean, covariance = _read_prior(prior, self.names)
        lower = _prior_factor(covariance)
        natural = self.to_natural()
        return np.linalg.solve(natural, mean), np.linalg.solve(lower, natural)


def _monomials(degree: int, axes: int, globe: bool) -> list[Monomial]:
    """Return a polynomial's terms but the intercept, the linear ones first."""
    monomials: list[Monomial] = []
    for order in range(1, degree + 1):
        monomials += itertools.combinations_with_replacement(range(axes), order)
    return [monomial for monomial in monomials if not (globe and monomial == (2, 2))]


def _monomial_name(monomial: Monomial) -> str:
    """Return a name such as x, x*y or x^2."""
    letters = ["xyz"[axis] for axis in monomial]
    if len(set(letters)) < len(letters):
        return f"{letters[0]}^2"
    return "*".join(letters)


def _sampled_classes(name: str, categorical: bool, column: Array) -> Array | None:
    """Return the classes in a covariate's sampled values, or None if it is continuous."""
    if not categorical:
        return None
    classes = np.unique(column)
    if len(classes) > MOST_CLASSES:
        raise InputError(
            f"Covariate {name!r} has {len(classes):,} classes; the limit is {MOST_CLASSES}. "
            "Merge classes, or leave out categorical."
        )
    return classes


def _term_names(name: str, classes: Array | None, labels: Sequence[str] | None) -> list[str]:
    """Return the names of a covariate's straight terms."""
    if classes is None:
        return [name]
    if labels:
        return [f"{name}={labels[int(code)]}" for code in classes[1:]]
    return [f"{name}={code:.15g}" for code in classes[1:]]


def _read_prior(prior: PriorLike, names: Sequence[str]) -> tuple[Array, Array]:
    """Return a prior's b as a vector and its B as a matrix, or refuse them if they do not suit the terms."""
    terms = len(names)
    usage = (
        f"prior must be (b, B) for the trend's {terms} terms ({listing(names)}): "
        "their means, and their variances or their covariance matrix."
    )
    try:
        given_mean, given_covariance = prior
        mean = np.array(given_mean, dtype=float).ravel()
        covariance = np.array(given_covariance, dtype=float)
    except (TypeError, ValueError):
        raise InputError(usage) from None
    if covariance.shape in ((), (terms,)):
        covariance = np.eye(terms) * covariance
    if mean.size != terms or covariance.shape != (terms, terms):
        raise InputError(usage)
    if not np.isfinite(mean.sum() + covariance.sum()):
        raise InputError(usage)
    return mean, covariance


def _prior_factor(covariance: Array) -> Array:
    """Return the lower Cholesky factor of a prior's B, or refuse a B that has none."""
    message = "The prior's B must be symmetric and positive definite. For a known trend, use mean."
    if not np.allclose(covariance, covariance.T, rtol=1e-8, atol=0):
        raise InputError(message)
    try:
        return np.linalg.cholesky(covariance)
    except np.linalg.LinAlgError:
        raise InputError(message) from None
