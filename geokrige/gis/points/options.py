"""How a file is to be read."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from geokrige.aliases import CrsLike, StrPath
from geokrige.errors import InputError, listing
from geokrige.gis.points.numbers import Missing


@dataclass(frozen=True)
class ReadOptions:
    """The options of `read_points`, and what the rows are for."""

    layer: str | None = None
    x: str | None = None
    y: str | None = None
    crs: CrsLike | None = None
    encoding: str | None = None
    missing: Missing | None = None
    decimal: str | None = None
    where: Mapping[str, object] | None = None
    locations: StrPath | pd.DataFrame | None = None
    on: str | tuple[str, str] | None = None
    non_detects: str | None = None
    passing: bool = False  # the columns go on to an output, so integers, dates and keys stay what they are

    def refuse(self, path: Path, *names: str) -> None:
        """Refuse options that a format has no use for."""
        if given := [name for name in names if getattr(self, name) is not None]:
            raise InputError(
                f"{listing(given)} cannot apply to {path.name}. Leave {'them' if given[1:] else 'it'} out."
            )
