"""Shapefiles, GeoPackages and the other layers that GDAL reads, zipped or not."""

from __future__ import annotations

import contextlib
from pathlib import Path
from typing import NamedTuple

import pandas as pd
import pyogrio

from geokrige.errors import InputError, listing
from geokrige.gis.paths import for_pyogrio, plain_name
from geokrige.gis.points import limits
from geokrige.gis.points.formats.archives import LAYERS_IN_ARCHIVES, members
from geokrige.gis.points.formats.gdal_fields import read_fields
from geokrige.gis.points.options import ReadOptions
from geokrige.gis.points.provenance import Provenance, Table
from geokrige.gis.points.written_cells import may_hold_text


class _VectorLayer(NamedTuple):
    """A layer as GDAL lists it."""

    dataset: str
    name: str
    geometry_type: str  # "None" for a table without geometry


def read_layer(path: Path, kind: str, options: ReadOptions) -> Table:
    """Return the layer that is named, or else the only one whose geometry is of `kind`."""
    with for_pyogrio(path) as gdal_name:
        layers = [
            _VectorLayer(dataset, name, str(geometry_type))
            for dataset in _datasets(path, gdal_name)
            for name, geometry_type in pyogrio.list_layers(dataset)
        ]
        layer = _choose(layers, path, kind, options)
        frame = read_fields(layer.dataset, layer.name, options.encoding, options.passing)
    may_be_shapefile = path.suffix.lower() in (".shp", ".zip")
    if options.encoding is None and may_be_shapefile and not path.with_suffix(".cpg").exists():
        frame = _with_text_mended(frame)
    return Table(frame, Provenance(path.name))


def _datasets(path: Path, gdal_name: str) -> list[str]:
    """Return the names under which GDAL opens a file, or each layer file in a zip archive."""
    if path.suffix.lower() != ".zip" or not path.is_file():
        return [gdal_name]
    sizes = members(path)
    layer_files = [name for name in sizes if name.lower().endswith(LAYERS_IN_ARCHIVES)]
    if layer_files:  # an archive may hold large rasters too, which are never unpacked
        stems = {name.rpartition(".")[0] for name in layer_files}
        sizes = {name: size for name, size in sizes.items() if name.rpartition(".")[0] in stems}
    limits.check_bytes(sum(sizes.values()), limits.MOST_LAYER_BYTES, path.name, packed=True)
    return [f"/vsizip/{gdal_name}/{name}" for name in layer_files] or [gdal_name]


def _choose(layers: list[_VectorLayer], path: Path, kind: str, options: ReadOptions) -> _VectorLayer:
    """Return the one layer that the options and `kind` leave, and refuse none or several."""
    if options.layer is not None:
        candidates = _named(layers, options.layer, path)
    elif len(layers) > 1:
        candidates = _of_kind(layers, kind, path, options)
    else:
        candidates = layers
    if len(candidates) > 1 and options.field is not None:
        candidates = [layer for layer in candidates if options.field in _fields(layer)] or candidates
    if len(candidates) == 1:
        return candidates[0]
    if kind == "Point":
        remedy = "Choose one with read_points(layer=...) or --layer."
    else:
        remedy = "Read the one you want with geopandas, or export it. A mask can name it, as FILE:LAYER."
    names = listing(layer.name for layer in candidates or layers)
    raise InputError(f"{path.name} has {len(candidates) or 'no'} {kind.lower()} layers: {names}. {remedy}")


def _named(layers: list[_VectorLayer], name: str, path: Path) -> list[_VectorLayer]:
    """Return the layers of a name, and refuse a name that none has."""
    # Some layers are named after their file, which GDAL may have been given under a plainer name.
    alias = plain_name(name) if name == path.stem else name
    named = [layer for layer in layers if layer.name in (name, alias)]
    if not named:
        raise InputError(
            f"{path.name} has no layer {name!r}. It has: {listing(layer.name for layer in layers)}."
        )
    return named


def _of_kind(layers: list[_VectorLayer], kind: str, path: Path, options: ReadOptions) -> list[_VectorLayer]:
    """Return the layers of the first type of geometry in `kind` that any has, or else of mixed types."""
    geometry_types = [*kind.split(" or "), "Unknown"]
    if options.key is not None:  # readings whose places are elsewhere are a table without geometry, if any is
        geometry_types.insert(0, "None")
    for geometry_type in geometry_types:
        matches = [layer for layer in layers if geometry_type in layer.geometry_type]
        if matches:
            break
    if path.suffix.lower() == ".gpx":  # it has layers of every kind, of which most are empty
        return [layer for layer in matches if _has_features(layer)]
    return matches


def _fields(layer: _VectorLayer) -> list[str]:
    """Return the names of a layer's fields."""
    return list(pyogrio.read_info(layer.dataset, layer.name)["fields"])


def _has_features(layer: _VectorLayer) -> bool:
    """Return whether a layer has any rows, by counting them if its format does not say."""
    return bool(pyogrio.read_info(layer.dataset, layer.name, force_feature_count=True)["features"])


def _with_text_mended(frame: pd.DataFrame) -> pd.DataFrame:
    """Return a shapefile's rows with its names and text decoded again. Without a .cpg, they are Latin-1."""
    frame = frame.rename(columns=_mended)
    for name in [name for name, column in frame.items() if may_hold_text(column)]:
        frame[name] = frame[name].map(_mended)
    return frame


def _mended(text: object) -> object:
    """Return text that was decoded as Latin-1 as the UTF-8 or Windows-1252 that it really is."""
    if isinstance(text, str) and not text.isascii():
        for encoding in ("utf-8", "cp1252"):
            with contextlib.suppress(UnicodeError):
                return text.encode("latin-1").decode(encoding)
    return text
