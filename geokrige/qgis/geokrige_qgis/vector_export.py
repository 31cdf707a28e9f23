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
    """Return a layer's name in a short form that is safe for a file or a covariate."""
    return re.sub(r"[^\w-]+", "_", text).strip("_")[:40] or "layer"


def crs_text(crs: QgsCoordinateReferenceSystem) -> str:
    """Return a CRS as its code if PROJ will know that, and otherwise as WKT."""
    return str(crs.authid() if crs.authid().startswith(("EPSG:", "ESRI:")) else crs.toWkt())


def new_field(name: str, kind: str) -> QgsField:
    """Return a field of the kind "string" or "double".

    A scratch layer makes it, since Qt 5 and Qt 6 name the types differently.
    """
    field = QgsVectorLayer(f"None?field=own:{kind}", "", "memory").fields().at(0)
    field.setName(name)
    field.setLength(0)
    field.setPrecision(0)  # or QGIS rounds what it writes to five decimals
    return field


def features(source: QgsProcessingFeatureSource) -> Iterable[QgsFeature]:
    """Return all the features, even those with a faulty geometry, which geokrige mends or counts."""
    return source.getFeatures(
        QgsFeatureRequest(), QgsProcessingFeatureSource.Flag.FlagSkipGeometryValidityChecks
    )


def _text(value: object) -> str | None:
    """Return a value as text, or None for NULL. A date keeps its own time zone, never this computer's."""
    if isinstance(value, (QDate, QDateTime, QTime)):
        return value.toString(Qt.DateFormat.ISODate) or None
    if value is None or (hasattr(value, "isNull") and value.isNull()):
        return None
    return str(value)


def write_features(
    source: QgsProcessingFeatureSource,
    names: Iterable[str],
    folder: Path,
    context: QgsProcessingContext,
    feedback: QgsProcessingFeedback,
) -> str:
    """Copy the features and some fields to a GeoPackage that is named as their layer, and return its path."""
    fields, columns = _chosen_fields(source, names)
    folder.mkdir()
    path = str(folder / f"{plain_name(source.sourceName())}.gpkg")
    writer = _open_geopackage(path, fields, source, context)
    count = 0
    try:
        for feature in features(source):
            if feedback.isCanceled():
                raise Cancelled
            if not writer.addFeature(_copy_of(feature, fields, columns)):
                raise QgsProcessingException(
                    f"Cannot copy {source.sourceName()} to {path}: {writer.errorMessage()}"
                )
            count += 1
    finally:
        del writer  # which closes the file
    if not count:
        raise QgsProcessingException(
            f"{source.sourceName()} has no features. Check its selection and its filter."
        )
    return path


def _chosen_fields(
    source: QgsProcessingFeatureSource, names: Iterable[str]
) -> tuple[QgsFields, list[tuple[int, bool]]]:
    """Return the copy's fields, and for each its index in the source and whether it holds numbers."""
    available = source.fields()
    fields = QgsFields()
    columns = []
    for name in dict.fromkeys(names):
        index = available.lookupField(name)
        if index < 0:
            raise QgsProcessingException(
                f"{source.sourceName()} has no field {name!r}. It has: {', '.join(available.names())}."
            )
        is_numeric = available.at(index).isNumeric()
        fields.append(new_field(name, "double" if is_numeric else "string"))
        columns.append((index, is_numeric))
    return fields, columns


def _open_geopackage(
    path: str, fields: QgsFields, source: QgsProcessingFeatureSource, context: QgsProcessingContext
) -> QgsVectorFileWriter:
    """Return a writer for copies of a source's features. Its own columns' names clash with no field's."""
    options = QgsVectorFileWriter.SaveVectorOptions()
    options.driverName = "GPKG"
    options.layerName = "features"
    options.fileEncoding = "UTF-8"
    options.layerOptions = ["FID=geokrige_row", "GEOMETRY_NAME=geokrige_shape", "SPATIAL_INDEX=NO"]
    geometry_type = QgsWkbTypes.multiType(QgsWkbTypes.dropM(QgsWkbTypes.linearType(source.wkbType())))
    return QgsVectorFileWriter.create(
        path, fields, geometry_type, source.sourceCrs(), context.transformContext(), options
    )


def _copy_of(feature: QgsFeature, fields: QgsFields, columns: list[tuple[int, bool]]) -> QgsFeature:
    """Return a feature with the chosen fields, and a multi-part geometry without curves or measures."""
    copy = QgsFeature(fields)
    if feature.hasGeometry():
        geometry = feature.geometry()
        geometry.convertToStraightSegment()
        geometry.get().dropMValue()
        geometry.convertToMultiType()
        copy.setGeometry(geometry)
    values = feature.attributes()
    copy.setAttributes(
        [values[index] if is_numeric else _text(values[index]) for index, is_numeric in columns]
    )
    return copy
