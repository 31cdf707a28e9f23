"""QGIS's vector layers as files that geokrige can read.

Features are always copied, since only QGIS knows of a selection, a filter, unsaved edits or an assigned CRS.
"""

from __future__ import annotations

import re
from collections.abc import Iterable
from pathlib import Path

from qgis.core import (
    QgsCoordinateReferenceSystem,
    QgsFeature,
    QgsFeatureRequest,
    QgsField,
    QgsFields,
    QgsProcessingContext,
    QgsProcessingException,
    QgsProcessingFeatureSource,
    QgsProcessingFeedback,
    QgsVectorFileWriter,
    QgsVectorLayer,
    QgsWkbTypes,
)
from qgis.PyQt.QtCore import QDate, QDateTime, Qt, QTime

from .process import Cancelled


def plain_name(text: str) -> str:
    return re.sub(r"[^\w-]+", "_", text).strip("_")[:40] or "layer"


def crs_text(crs: QgsCoordinateReferenceSystem) -> str:
    return str(crs.authid() if crs.authid().startswith(("EPSG:", "ESRI:")) else crs.toWkt())


def new_field(name: str, kind: str) -> QgsField:
    """A "string" or a "double". A scratch layer makes it, since Qt 5 and Qt 6 name types differently."""
    field = QgsVectorLayer(f"None?field=own:{kind}", "", "memory").fields().at(0)
    field.setName(name)
    field.setLength(0)
    field.setPrecision(0)  # or QGIS rounds what it writes to five decimals
    return field


def features(source: QgsProcessingFeatureSource) -> Iterable[QgsFeature]:
    """All of them. geokrige mends or counts those with a faulty geometry."""
    return source.getFeatures(
        QgsFeatureRequest(), QgsProcessingFeatureSource.Flag.FlagSkipGeometryValidityChecks
    )


def _text(value: object) -> str | None:
    """Dates go with their own time zone, if they have one, and never with this computer's."""
    if isinstance(value, (QDate, QDateTime, QTime)):
        return value.toString(Qt.DateFormat.ISODate) or None
    return None if value is None or (hasattr(value, "isNull") and value.isNull()) else str(value)


def write_features(
    source: QgsProcessingFeatureSource,
    names: Iterable[str],
    folder: Path,
    context: QgsProcessingContext,
    feedback: QgsProcessingFeedback,
) -> str:
    """With some of their fields, to a GeoPackage that is named as their layer is."""
    known = source.fields()
    fields = QgsFields()
    picks = []
    for name in dict.fromkeys(names):
        if (index := known.lookupField(name)) < 0:
            raise QgsProcessingException(
                f"{source.sourceName()} has no field {name!r}. It has: {', '.join(known.names())}."
            )
        picks.append((index, known.at(index).isNumeric()))
        fields.append(new_field(name, "double" if picks[-1][1] else "string"))
    folder.mkdir()
    path = str(folder / f"{plain_name(source.sourceName())}.gpkg")
    options = QgsVectorFileWriter.SaveVectorOptions()
    options.driverName = "GPKG"
    options.layerName = "features"
    options.fileEncoding = "UTF-8"
    options.layerOptions = ["FID=geokrige_row", "GEOMETRY_NAME=geokrige_shape", "SPATIAL_INDEX=NO"]
    shape = QgsWkbTypes.multiType(QgsWkbTypes.dropM(QgsWkbTypes.linearType(source.wkbType())))
    writer = QgsVectorFileWriter.create(
        path, fields, shape, source.sourceCrs(), context.transformContext(), options
    )
    feature = None
    try:
        for feature in features(source):
            if feedback.isCanceled():
                raise Cancelled
            copy = QgsFeature(fields)
            geometry = feature.geometry()
            own = feature.attributes()
            if feature.hasGeometry():
                geometry.convertToStraightSegment()
                geometry.get().dropMValue()
                geometry.convertToMultiType()
                copy.setGeometry(geometry)
            copy.setAttributes([own[index] if numeric else _text(own[index]) for index, numeric in picks])
            if not writer.addFeature(copy):
                raise QgsProcessingException(
                    f"Cannot copy {source.sourceName()} to {path}: {writer.errorMessage()}"
                )
    finally:
        del writer  # which closes the file
    if feature is None:
        raise QgsProcessingException(
            f"{source.sourceName()} has no features. Check its selection and its filter."
        )
    return path
