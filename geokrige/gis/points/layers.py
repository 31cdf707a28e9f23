"""Shapefiles, GeoPackages and the other layers that GDAL reads, zipped or not."""

from __future__ import annotations

import contextlib
from pathlib import Path

import pandas as pd
import pyogrio

from geokrige.errors import InputError, listing
from geokrige.gis.paths import for_pyogrio, plain_name
from geokrige.gis.points import limits
from geokrige.gis.points.archives import LAYERS_IN_ARCHIVES, members
from geokrige.gis.points.fields import read_fields
from geokrige.gis.points.options import ReadOptions


def read_layer(path: Path, kind: str, options: ReadOptions) -> pd.DataFrame:
    """The layer that is named, or else the only one whose geometry is of `kind`."""
    with for_pyogrio(path) as name:
        return _read(path, name, kind, options)


def _read(path: Path, gdal_name: str, kind: str, options: ReadOptions) -> pd.DataFrame:
    suffix = path.suffix.lower()
    layer = options.layer
    encoding = options.encoding
    sources = [gdal_name]
    if suffix == ".zip" and path.is_file():
        sizes = members(path)
        inside = [name for name in sizes if name.lower().endswith(LAYERS_IN_ARCHIVES)]
        # An archive may hold large rasters too, which are never unpacked.
        stems = {name.rpartition(".")[0] for name in inside}
        size = sum(size for name, size in sizes.items() if not inside or name.rpartition(".")[0] in stems)
        limits.check_bytes(size, limits.MOST_LAYER_BYTES, path.name, packed=True)
        sources = [f"/vsizip/{gdal_name}/{name}" for name in inside] or sources
    layers = [(source, name, str(shape)) for source in sources for name, shape in pyogrio.list_layers(source)]
    names = [name for _, name, _ in layers]
    if layer is not None:
        copied = plain_name(layer) if layer == path.stem else layer  # some layers are named after their file
        layers = [entry for entry in layers if entry[1] in (layer, copied)]
        if not layers:
            raise InputError(f"{path.name} has no layer {layer!r}. It has: {listing(names)}.")
    elif len(layers) > 1:
        # Readings that take their places from elsewhere are a table without geometry, if there is one.
        for wanted in (*["None"] * (options.key is not None), *kind.split(" or "), "Unknown"):
            if matching := [entry for entry in layers if wanted in entry[2]]:
                break
        # A GPX file has layers of every kind, of which most are empty.
        layers = [
            e
            for e in matching
            if suffix != ".gpx" or pyogrio.read_info(e[0], e[1], force_feature_count=True)["features"]
        ]
    if len(layers) > 1 and options.field is not None:
        layers = [e for e in layers if options.field in pyogrio.read_info(e[0], e[1])["fields"]] or layers
    if len(layers) != 1:
        known = listing(name for _, name, _ in layers) if layers else listing(names)
        remedy = (
            "Choose one with read_points(layer=...) or --layer."
            if kind == "Point"
            else "Read the one you want with geopandas, or export it. A mask can name it, as FILE:LAYER."
        )
        raise InputError(f"{path.name} has {len(layers) or 'no'} {kind.lower()} layers: {known}. {remedy}")
    source, name, _ = layers[0]
    frame = read_fields(source, name, encoding, options.passing)
    if encoding is None and suffix in (".shp", ".zip") and not path.with_suffix(".cpg").exists():
        frame = frame.rename(columns=_mend)
        for column in frame.columns[
            [dtype.kind == "O" and dtype.name != "geometry" for dtype in frame.dtypes]
        ]:
            frame[column] = frame[column].map(_mend)
    return frame


def _mend(text: object) -> object:
    """Without a .cpg file, text comes back as Latin-1, when it is really UTF-8 or Windows-1252."""
    if isinstance(text, str) and not text.isascii():
        for encoding in ("utf-8", "cp1252"):
            with contextlib.suppress(UnicodeError):
                return text.encode("latin-1").decode(encoding)
    return text
