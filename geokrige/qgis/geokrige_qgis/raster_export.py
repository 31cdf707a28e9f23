"""QGIS's raster layers as files that geokrige can read."""

from __future__ import annotations

import json
import os
from pathlib import Path

from qgis.core import (
    QgsProcessingContext,
    QgsProcessingException,
    QgsProcessingFeedback,
    QgsRasterFileWriter,
    QgsRasterLayer,
    QgsRasterPipe,
)

from . import process
from .vector_export import crs_text


def _nodata(layer: QgsRasterLayer) -> list[dict[str, object]]:
    """Return for each band whether its own no-data value counts, and the ranges that the project adds."""
    provider = layer.dataProvider()
    return [
        {
            "own": provider.useSourceNoDataValue(band) or not provider.sourceHasNoDataValue(band),
            "ranges": [(span.min(), span.max()) for span in provider.userNoDataValues(band)],
        }
        for band in range(1, layer.bandCount() + 1)
    ]


def own_file(layer: QgsRasterLayer) -> str | None:
    """Return a layer's file, or None if it has none, or the project has changed its CRS or no-data values."""
    if not layer.width() or layer.providerType() in ("wms", "arcgismapserver"):
        raise QgsProcessingException(
            f"{layer.name()} is a picture from a web service, not a grid of values. Use a raster file."
        )
    if layer.providerType() != "gdal" or not os.path.exists(layer.source()):
        return None
    if layer.crs() != layer.dataProvider().crs():
        return None
    if any(band["ranges"] or not band["own"] for band in _nodata(layer)):
        return None
    return os.path.abspath(layer.source())


def copy(
    layer: QgsRasterLayer,
    path: Path,
    folder: Path,
    context: QgsProcessingContext,
    feedback: QgsProcessingFeedback,
) -> None:
    """Write a raster to `path` as the project has it, with `folder` for working files.

    geokrige does the copying where it can, since QGIS's writer resamples a rotated raster and loses the
    bands' dates.
    """
    source = layer.source()
    if layer.providerType() != "gdal":
        source = str(folder / f"{layer.id()}.tif")
        _write_with_qgis(layer, source, context)
    if os.path.exists(source):  # and not a connection string
        source = os.path.abspath(source)
    request = {"source": source, "out": str(path), "crs": crs_text(layer.crs()), "bands": _nodata(layer)}
    (folder / "raster.json").write_text(json.dumps(request))
    process.call(["geokrige.qgis", "raster.json"], folder, [], feedback)


def _write_with_qgis(layer: QgsRasterLayer, path: str, context: QgsProcessingContext) -> None:
    """Write a layer that only QGIS can read as a GeoTIFF."""
    pipe = QgsRasterPipe()
    pipe.set(layer.dataProvider().clone())
    error = QgsRasterFileWriter(path).writeRaster(
        pipe, layer.width(), layer.height(), layer.extent(), layer.crs(), context.transformContext()
    )
    if error:
        raise QgsProcessingException(f"Cannot copy {layer.name()}. Export it as a GeoTIFF, and use that.")
