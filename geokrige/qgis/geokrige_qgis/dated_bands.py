"""Dated bands follow the Temporal Controller. From 3.38 on, QGIS does that by itself."""

from __future__ import annotations

import json
from typing import TYPE_CHECKING

from qgis.core import Qgis, QgsDateTimeRange, QgsMapLayer, QgsProject
from qgis.PyQt.QtCore import QDateTime, Qt

if TYPE_CHECKING:
    from qgis.gui import QgsMapCanvas


def _periods(layer: QgsMapLayer) -> list[QgsDateTimeRange]:
    """Return the period of each of a layer's bands, as the style that geokrige writes gives them."""
    periods = []
    for begin, end in json.loads(layer.customProperty("geokrige/periods") or "[]"):
        periods.append(_period(_from_iso(begin), _from_iso(end)))
    return periods


def _from_iso(text: str) -> QDateTime:
    """Read a time in ISO 8601."""
    return QDateTime.fromString(text, Qt.DateFormat.ISODate)


def _period(begin: QDateTime, end: QDateTime) -> QgsDateTimeRange:
    """Return the range that includes its beginning and not its end."""
    return QgsDateTimeRange(begin, end, True, False)


def declare_periods(*_: object) -> None:
    """Give each dated layer the span of its bands, from which the controller takes its full range."""
    for layer in QgsProject.instance().mapLayers().values():
        if periods := _periods(layer):
            begin = min(period.begin() for period in periods)
            end = max(period.end() for period in periods)
            layer.temporalProperties().setMode(Qgis.RasterTemporalMode.FixedTemporalRange)
            layer.temporalProperties().setFixedTemporalRange(_period(begin, end))


def show_bands(canvas: QgsMapCanvas) -> None:
    """Have each dated layer draw the band whose period holds the start of the canvas's time range."""
    time = canvas.temporalRange().begin()
    if not time.isValid():
        return
    for layer in QgsProject.instance().mapLayers().values():
        bands = [band for band, period in enumerate(_periods(layer), 1) if period.contains(time)]
        if bands and layer.temporalProperties().isActive() and hasattr(layer.renderer(), "setBand"):
            layer.renderer().setBand(bands[0])
            layer.legend().itemsChanged.emit()
            layer.triggerRepaint()
