"""A secondary variable, as it is asked for."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any

from geokrige.aliases import ColumnLike, FeaturesLike
from geokrige.errors import InputError
from geokrige.gis.rasters.coordinates import Labelled
from geokrige.inference.transforms.choice import TransformChoice
from geokrige.variogram.joint import MOST_SECONDARIES


@dataclass(frozen=True, eq=False)
class Secondary:
    """A variable for co-kriging, from another layer.

    Parameters
    ----------
    points : path, GeoDataFrame, DataFrame or (n, 2) array
        In any CRS, and at any places. None stands for the primary variable's own layer.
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
    items: Sequence[Any] = () if given is None else given if isinstance(given, list | tuple) else [given]
    if not all(isinstance(item, str | Secondary) for item in items):
        raise InputError(
            "secondary takes names of the points' columns, or Secondary(points, value) for another layer."
        )
    if len(items) > MOST_SECONDARIES:
        raise InputError(
            f"secondary has {len(items)} variables; the limit is {MOST_SECONDARIES}. Keep the most "
            "telling ones."
        )
    return tuple(Secondary(None, item) if isinstance(item, str) else item for item in items)
