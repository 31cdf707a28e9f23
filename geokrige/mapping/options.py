"""Where a map is to lie, what it holds and where it goes, checked and understood."""

from __future__ import annotations

import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Literal

from geokrige.aliases import Numbers, OneOrMore, StrPath, SupportsArray
from geokrige.gis.covariates import Band
from geokrige.gis.dates import DateLike
from geokrige.gis.masks import MaskLike
from geokrige.gis.output import geotiff
from geokrige.gis.output.destinations import check_writable
from geokrige.gis.rasters.templates import GridLike
from geokrige.mapping.outputs import Outputs

if TYPE_CHECKING:
    from distributed import Client

TimesLike = DateLike | Sequence[DateLike] | SupportsArray | slice
ChunkSize = int | Literal["auto"] | Sequence[int]  # along one axis: a size, or every chunk's
Chunks = ChunkSize | Sequence[ChunkSize] | Mapping[str, ChunkSize]


@dataclass(frozen=True, eq=False)
class RegionOptions:
    """Where and when a map is to lie, as it was given. `find_region` settles what that means."""

    grid: GridLike | None = None
    resolution: OneOrMore | None = None
    bounds: Numbers | None = None
    mask: MaskLike | None = None
    levels: OneOrMore | None = None
    times: TimesLike | None = None

    @property
    def files(self) -> tuple[StrPath, ...]:
        """The files of the grid and the mask, which no output may replace."""
        mask = self.mask.path if isinstance(self.mask, Band) else self.mask
        return tuple(given for given in (self.grid, mask) if isinstance(given, str | os.PathLike))


@dataclass(frozen=True, eq=False)
class MapOptions:
    """Where a map lies and what it holds. With `block`, its cells are averages."""

    region: RegionOptions
    outputs: Outputs
    block: bool = False


@dataclass(frozen=True, eq=False)
class FileOptions:
    """Where a map's files go, and how they are computed and written."""

    prefix: StrPath
    dtype: str = "float32"
    cog: bool = False
    overwrite: bool = False
    client: Client | None = None
    inputs: tuple[StrPath, ...] = ()  # files that must not be replaced
    names: Mapping[str, Path] = field(default_factory=dict)  # of the outputs that are not to take the prefix

    def named(self, outputs: Iterable[str]) -> dict[str, Path]:
        """Return the path of each output's GeoTIFF: its own if it has one, or else one with the prefix."""
        prefixed = geotiff.output_paths(self.prefix, outputs)
        return {name: self.names.get(name, path) for name, path in prefixed.items()}

    def paths(self, outputs: Iterable[str], inputs: Iterable[StrPath] = ()) -> dict[str, Path]:
        """Return each output's GeoTIFF, once it is clear that they and their styles can be written."""
        paths = self.named(outputs)
        check_writable(geotiff.with_styles(paths.values()), self.overwrite, [*self.inputs, *inputs])
        return paths
