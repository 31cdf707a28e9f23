"""Dated bands follow the Temporal Controller. From 3.38 on, QGIS does that by itself."""

from __future__ import annotations

import json
from typing import TYPE_CHECKING

from qgis.core import Qgis, QgsDateTimeRange, QgsMapLayer, QgsProject
from qgis.PyQt.QtCore import QDateTime, Qt

if TYPE_CHECKING:
    from qgis.gui import QgsMapCanvas


def _periods(layer: QgsMapLayer) -> list[QgsDateTimeRange]:
    pairs = json.loads(layer.customProperty("geokrige/periods") or "[]")
    return [
        QgsDateTimeRange(*(QDateTime.fromString(end, Qt.DateFormat.ISODate) for end in pair), True, False)
        for pair in pairs
    ]


def declare_periods(*_: object) -> None:
    """So that the controller's full range is that of the bands."""
    for layer in QgsProject.instance().mapLayers().values():
        if periods := _periods(layer):
            whole = QgsDateTimeRange(
                min(p.begin() for p in periods), max(p.end() for p in periods), True, False
            )
            layer.temporalProperties().setMode(Qgis.RasterTemporalMode.FixedTemporalRange)
            layer.temporalProperties().setFixedTemporalRange(whole)


def show_bands(canvas: QgsMapCanvas) -> None:
    now = canvas.temporalRange()
    for layer in QgsProject.instance().mapLayers().values() if now.begin().isValid() else ():
        bands = [band for band, period in enumerate(_periods(layer), 1) if period.contains(now.begin())]
        if bands and layer.temporalProperties().isActive() and hasattr(layer.renderer(), "setBand"):
            layer.renderer().setBand(bands[0])
            layer.legend().itemsChanged.emit()
            layer.triggerRepaint()
