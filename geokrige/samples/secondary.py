"""A secondary variable, as it is asked for."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass

from geokrige.aliases import ColumnLike, FeaturesLike
from geokrige.errors import InputError
from geokrige.gis.rasters.coordinate_names import Labelled
from geokrige.inference.transforms.choice import TransformChoice
from geokrige.variogram.joint import MOST_SECONDARIES


@dataclass(frozen=True, eq=False)
class Secondary:
    """A variable for co-kriging, from another layer.

    Parameters
    ----------
    points : path, GeoDataFrame, DataFrame or (n, 2) array
        In any CRS, and at any places. None stands for the primary variable's own layer. With `time`, its
        dates are in a column of the same name, or in ``date`` or ``time``. Without any, it serves every date.
    value : str or array
        A column or its numbers.
    transform : str, optional
        As in `fit`. By default it is of the primary's kind, fitted to this variable's own values.
    """

    points: FeaturesLike | Labelled | None
    value: ColumnLike
    _: KW_ONLY
    transform: str | None = None

    def __post_init__(self) -> None:
        TransformChoice.parse(self.transform)


SecondariesLike = str | Secondary | Sequence[str | Secondary]


def as_secondaries(given: SecondariesLike | None) -> tuple[Secondary, ...]:
    """Return the variables that the option `secondary` names."""
    if given is None:
        return ()
    items: Sequence[object] = given if isinstance(given, list | tuple) else [given]
    secondaries = tuple(map(_as_secondary, items))
    if len(secondaries) > MOST_SECONDARIES:
        raise InputError(
            f"secondary has {len(secondaries)} variables; the limit is {MOST_SECONDARIES}. Keep those that "
            "are best correlated with the value."
        )
    return secondaries


def _as_secondary(item: object) -> Secondary:
    """Return the variable that a column's name stands for, or the one that is given."""
    if isinstance(item, str):
        return Secondary(None, item)
    if isinstance(item, Secondary):
        return item
    raise InputError(
        "secondary takes names of the points' columns, or Secondary(points, value) for another layer."
    )
