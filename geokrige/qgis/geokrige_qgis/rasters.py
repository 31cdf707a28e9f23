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
from .layers import crs_text


def _nodata(layer: QgsRasterLayer) -> list[dict[str, object]]:
    provider = layer.dataProvider()
    return [
        {
            "own": provider.useSourceNoDataValue(band) or not provider.sourceHasNoDataValue(band),
            "ranges": [(span.min(), span.max()) for span in provider.userNoDataValues(band)],
        }
        for band in range(1, layer.bandCount() + 1)
    ]


def own_file(layer: QgsRasterLayer) -> str | None:
    """Unless it has none, or the project has given it another CRS or other no-data values."""
    if not layer.width() or layer.providerType() in ("wms", "arcgismapserver"):
        raise QgsProcessingException(
            f"{layer.name()} is a picture from a web service, not a grid of values. Use a raster file."
        )
    changed = layer.crs() != layer.dataProvider().crs() or any(
        band["ranges"] or not band["own"] for band in _nodata(layer)
    )
    filed = layer.providerType() == "gdal" and os.path.exists(layer.source())
    return os.path.abspath(layer.source()) if filed and not changed else None


def copy(
    layer: QgsRasterLayer,
    path: Path,
    folder: Path,
    context: QgsProcessingContext,
    feedback: QgsProcessingFeedback,
) -> None:
    """By geokrige where it can, since QGIS's writer resamples a rotated raster and loses bands' dates."""
    source = layer.source()
    nodata = _nodata(layer)
    if layer.providerType() != "gdal":
        source = str(folder / f"{layer.id()}.tif")
        pipe = QgsRasterPipe()
        pipe.set(layer.dataProvider().clone())
        if QgsRasterFileWriter(source).writeRaster(
            pipe, layer.width(), layer.height(), layer.extent(), layer.crs(), context.transformContext()
        ):
            raise QgsProcessingException(f"Cannot copy {layer.name()}. Export it as a GeoTIFF, and use that.")
    source = os.path.abspath(source) if os.path.exists(source) else source
    request = {"source": source, "out": str(path), "crs": crs_text(layer.crs()), "bands": nodata}
    (folder / "raster.json").write_text(json.dumps(request))
    process.call(["geokrige.qgis", "raster.json"], folder, [], feedback)
