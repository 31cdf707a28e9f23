"""Where samples enter: what is read, refused, dropped and merged."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from geokrige.arrays import Array
from geokrige.engine.survey import Setup, Survey, same_place
from geokrige.errors import InputError, choice, listing, notice, number
from geokrige.gis import crs as systems
from geokrige.gis.columns import fold
from geokrige.gis.covariates import DECLARE_RASTER, Covariate, as_covariates
from geokrige.gis.points import MULTIPOINT, POINT, Features, refuse_other_shapes
from geokrige.inference.transforms import make_transform
from geokrige.inference.trend import DEGREES

MOST_SAMPLES = 20_000_000
_LIKELY_CODES = (
    -99,
    -99.9,
    -99.99,
    -999,
    -999.9,
    -999.25,
    -9999,
    -99999,
    -999999,
    -32768,
    -32767,
    9999,
    99999,
    65535,
)


class NoSamples(InputError):
    """A layer that cannot be kriged for want of samples, which need not stop other layers."""


@dataclass(frozen=True, eq=False)
class Column:
    name: str
    values: Array  # one to each row of the features
    units: str | None = None


def check_count(count: int) -> None:
    if count > MOST_SAMPLES:
        raise InputError(
            f"There are {count:,} samples; the limit is {MOST_SAMPLES:,}. Thin them, or work region by "
            "region."
        )


def _known_mean(mean: Any) -> float | Covariate | None:
    if mean is None or (np.isscalar(mean) and not isinstance(mean, str)):
        return None if mean is None else number("mean", mean)
    found = as_covariates({"mean": mean})
    if len(found) != 1 or found[0].categorical:
        raise InputError("mean must be one number, one function or one band, and not a categorical one.")
    return found[0]


def heights(features: Features, xyz: Array, rows: Array, z: Any) -> tuple[Array, str]:
    """The third coordinate of each point, and the name under which targets will carry theirs."""
    named = isinstance(z, str) and fold(z) != "geometry"
    if named and (fold(z) != "z" or "z" in map(fold, features.table.columns)):
        values, name = features.column(z, "z")
        return values[rows], name
    if not isinstance(z, str | bool):
        return features.column(z, "z")[0][rows], "z"
    if len(xyz) and np.isnan(xyz[:, 2]).all():
        raise InputError(
            f"z={z!r} asks for the points' own Z, but {features.source} has none. Name a column instead."
        )
    return xyz[:, 2], "geometry"


class Intake:
    """The features' places and covariates, read once for all their columns."""

    def __init__(
        self,
        features: Features,
        columns: list[Column],
        *,
        covariates: Any = None,
        trend: str = "constant",
        mean: Any = None,
        prior: Any = None,
        error_variance: Any = None,
        transform: str | None = None,
        crs: Any = None,
        z: Any = None,
        duplicates: str = "mean",
    ) -> None:
        self.features, self.transform = features, transform
        self.duplicates, trend = (
            choice("duplicates", duplicates, ["mean", "error"]),
            choice("trend", trend, DEGREES),
        )
        make_transform(transform, np.array([1.0, 2.0]), "")
        covariates, mean, requested = as_covariates(covariates), _known_mean(mean), systems.as_crs(crs)
        clashing = {"trend": trend != "constant", "covariates": bool(covariates), "prior": prior is not None}
        if mean is not None and any(clashing.values()):
            names = listing(name for name, given in clashing.items() if given)
            raise InputError(
                f"mean makes the trend known, so it cannot be combined with {names}. Leave one out."
            )
        if features.shapes is not None:
            refuse_other_shapes(
                features.shapes, (POINT, MULTIPOINT), features.source, "Samples must be points"
            )
        check_count(len(features))
        xyz, self.rows = features.coordinates()
        name = None
        if z is not None and z is not False:
            xyz[:, 2], name = heights(features, xyz, self.rows, z)
        elif features.bare is not None and features.bare.shape[1] == 3:
            raise InputError(
                "The points' array has three columns. Pass z='geometry' to krige in three dimensions, or "
                "drop one."
            )
        else:
            xyz[:, 2] = 0
        self.placeless = len(features) - len(np.unique(self.rows))
        valued = np.any([np.isfinite(column.values) for column in columns], axis=0)[self.rows]
        if not valued.any():
            raise InputError(
                f"{features.source} has no usable sample of {listing(repr(c.name) for c in columns)}: of "
                f"{len(features):,} rows, none has both a value and a place. At least 1 is needed."
            )
        _suspect_strays(xyz[valued, :2], self.rows[valued], systems.full_turn(features.crs))
        if requested is not None:
            systems.require_both(
                features.crs, features.source, features.remedy, requested, "the option crs", ""
            )
        frame = systems.choose_frame(xyz[valued, 0], xyz[valued, 1], features.crs, requested)
        if name and frame.chords:
            raise InputError(
                "z cannot be combined with chords through the Earth, which these samples need. Pass a "
                "projected crs."
            )
        self.setup = setup = Setup(
            frame, features.source, features.remedy, covariates, mean, trend, prior, name
        )
        for field in setup.fields:
            if field.raster:
                systems.require_both(
                    features.crs,
                    features.source,
                    features.remedy,
                    field.raster.grid.crs,
                    f"the raster {field.name!r}",
                    DECLARE_RASTER,
                )
        for crs in (frame.crs, *(field.raster.grid.crs for field in setup.fields if field.raster)):
            systems.warn_if_datums_are_unrelated(features.crs, crs)
        if frame.crs is None:
            notice(
                "No input has a CRS, so coordinates are taken as they are, on a plane, and the output has "
                "no CRS."
            )
        xyz[:, 0], xyz[:, 1] = systems.Reprojection(features.crs, frame.crs)(xyz[:, 0], xyz[:, 1])
        self.xyz, self.placed = xyz, np.isfinite(xyz).all(axis=1)
        if np.abs(xyz[valued & self.placed]).max(initial=0) > 1e30:
            raise InputError(
                f"{features.source} has coordinates beyond 1e30. List their no-data code in missing "
                "(--missing)."
            )
        self.fields = np.full((len(xyz), len(setup.fields)), np.nan)
        needed = valued & self.placed
        for index, field in enumerate(setup.fields):
            if field.column is None:
                self.fields[needed, index] = field.at(xyz[needed, 0], xyz[needed, 1], frame.crs)
            else:
                self.fields[:, index] = features.column(field.column, "column")[0][self.rows]
            self._check_field(field, self.fields[needed, index], xyz[needed])
        self.noise = self._noise(error_variance)

    def _check_field(self, field: Covariate, values: Array, xyz: Array) -> None:
        if len(values) and not np.isfinite(values).any():
            if field.column is not None or field.raster is None:
                raise InputError(
                    f"Covariate {field.name!r} has no value at any sample. Check its column or function."
                )
            grid = field.raster.grid
            x, y = systems.Reprojection(self.setup.frame.crs, grid.crs)(xyz[:, 0], xyz[:, 1])
            samples, raster = (
                ", ".join(f"{side:.8g}" for side in box)
                for box in ((x.min(), y.min(), x.max(), y.max()), grid.bounds)
            )
            raise InputError(
                f"Every sample is outside the raster {field.name!r} or on its nodata. In "
                f"{systems.label(grid.crs)}, the samples' extent is ({samples}) and the raster's is "
                f"({raster}). Check the CRS of both."
            )
        if not field.categorical:
            _suspect_codes(values[np.isfinite(values)], f"covariate {field.name!r}", "declare it as nodata")

    def _noise(self, given: Any) -> Array:
        if given is None or (np.ndim(given) == 0 and not isinstance(given, str)):
            return np.full(len(self.rows), 0.0 if given is None else number("error_variance", given, least=0))
        noise = self.features.column(given, "error_variance")[0][self.rows]
        if (noise < 0).any():
            raise InputError(
                f"error_variance is negative in {(noise < 0).sum():,} rows. A variance is at least 0."
            )
        return noise

    def survey(self, column: Column) -> Survey:
        values = column.values[self.rows]
        keep, dropped = np.ones(len(values), bool), {"no place": self.placeless}
        for cause, usable in (
            ("no value", np.isfinite(values)),
            ("no place", self.placed),
            ("no covariate value (outside a raster, or on nodata)", np.isfinite(self.fields).all(axis=1)),
            ("no error variance", np.isfinite(self.noise)),
        ):
            dropped[cause] = dropped.get(cause, 0) + int((keep & ~usable).sum())
            keep &= usable
        read, dropped = (
            len(values) + self.placeless,
            {cause: count for cause, count in dropped.items() if count},
        )
        causes = listing(f"{count:,} with {cause}" for cause, count in dropped.items())
        if not keep.any():
            raise NoSamples(f"{column.name!r} has no usable sample: {causes}. At least 1 is needed.")
        if dropped.keys() - ({"no value"} if self.features.gaps else set()):
            notice(f"Dropped {sum(dropped.values()):,} of {read:,} samples of {column.name!r}: {causes}.")
        _suspect_codes(values[keep], repr(column.name), "list it in missing (--missing)")
        make_transform(
            self.transform, values[keep], repr(column.name)
        )  # before averaging can hide a bad value
        xyz, values, noise, fields, rows = self._merge(
            *(a[keep] for a in (self.xyz, values, self.noise, self.fields, self.rows))
        )
        counts = {"read": read, "merged": int(keep.sum()) - len(values), **dropped}
        transform = make_transform(self.transform, values, repr(column.name)).name
        return Survey(
            self.setup, column.name, column.units, xyz, values, noise, fields, rows, transform, counts
        )

    def _merge(
        self, xyz: Array, values: Array, noise: Array, fields: Array, rows: Array
    ) -> tuple[Array, ...]:
        """Average the samples that share a place, by their precision where they have errors."""
        points = self.setup.frame.points(*xyz.T)
        keys = np.rint((points - points[0]) / same_place(points))
        order = np.lexsort(keys.T)
        starts = np.concatenate([[True], np.diff(keys[order], axis=0).any(axis=1)])
        if starts.all():
            return xyz, values, noise, fields, rows
        repeated = np.sort(rows[order[~starts | ~np.append(starts[1:], True)]])
        if self.duplicates == "error":
            raise InputError(
                f"{len(repeated):,} samples are duplicates, sharing a place with another: rows "
                f"{listing(repeated + 1, 8)}, counting from 1. Remove them, or pass duplicates='mean'."
            )
        first, place = order[starts], np.empty(len(order), int)
        place[order] = np.searchsorted(np.sort(first), first)[np.cumsum(starts) - 1]
        first = np.sort(first)
        notice(
            f"{len(repeated):,} samples share a place with another; these duplicates were averaged, leaving "
            f"{len(first):,} samples."
        )
        least = np.full(len(first), np.inf)
        np.minimum.at(least, place, noise)
        weights = np.divide(least[place], noise, out=np.ones(len(noise)), where=noise > 0)
        total = np.bincount(place, weights)
        merged = fields[first]
        for index, field in enumerate(self.setup.fields):
            if not field.categorical:
                merged[:, index] = np.bincount(place, weights * fields[:, index]) / total
        return xyz[first], np.bincount(place, weights * values) / total, least / total, merged, rows[first]


def _suspect_codes(values: Array, name: str, remedy: str) -> None:
    """Warn of an extreme that is a customary no-data code and stands far from the other values."""
    for extreme in {values.min(), values.max()} if len(values) else ():
        if abs(extreme) > 1e30 or np.isclose(extreme, _LIKELY_CODES, rtol=1e-7).any():
            others = values[values != extreme]
            if len(others) and np.abs(others - extreme).min() > 0.5 * np.ptp(others) + 1:
                count = len(values) - len(others)
                notice(
                    f"{count:,} values of {name} are {extreme:g}, which looks like a no-data code. If it is "
                    f"one, {remedy}."
                )


def _suspect_strays(xy: Array, rows: Array, turn: float | None) -> None:
    """Warn of a few samples far from all the rest: a slipped digit, a zero for "unknown", a row of totals."""
    if len(xy) < 10:
        return
    offsets = xy - xy[np.argsort(xy[:, 0])[len(xy) // 2]]
    if turn:
        offsets[:, 0] = (offsets[:, 0] + turn / 2) % turn - turn / 2
    distances = np.abs(offsets - np.median(offsets, axis=0)).max(axis=1)
    ranked = np.sort(distances)[-max(len(xy) // 50, 2) - 1 :]
    if len(jumps := np.flatnonzero((ranked[1:] > 20 * ranked[:-1]) & (ranked[:-1] > 0))):
        strays = listing(rows[distances > ranked[jumps[0]]] + 1, 5)
        notice(
            f"A few samples lie far from all the others: rows {strays}, counting from 1. Check their "
            "coordinates."
        )
