"""The plugin as QGIS loads it."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING

from qgis.core import Qgis, QgsApplication, QgsProcessingProvider
from qgis.PyQt.QtGui import QIcon

from . import settings, stepping
from .algorithms import ALGORITHMS

if TYPE_CHECKING:
    from qgis.gui import QgisInterface


class Provider(QgsProcessingProvider):
    def id(self) -> str:
        return "geokrige"

    def name(self) -> str:
        return "geokrige"

    def icon(self) -> QIcon:
        return QIcon(str(Path(__file__).with_name("icon.svg")))

    def load(self) -> bool:
        settings.show(self.icon())
        self.refreshAlgorithms()
        return True

    def unload(self) -> None:
        settings.hide()

    def loadAlgorithms(self) -> None:
        for algorithm in ALGORITHMS:
            self.addAlgorithm(algorithm())

    def supportedOutputRasterLayerExtensions(self) -> list[str]:
        return ["tif", "tiff"]

    def defaultRasterFileExtension(self) -> str:
        return "tif"


class Plugin:
    def __init__(self, iface: QgisInterface | None) -> None:
        self._canvas = iface.mapCanvas() if iface and Qgis.QGIS_VERSION_INT < 33800 else None
        self._provider: Provider | None = None

    def initProcessing(self) -> None:
        if self._provider is None:
            self._provider = Provider()
            QgsApplication.processingRegistry().addProvider(self._provider)

    def initGui(self) -> None:
        self.initProcessing()
        if self._canvas:
            self._canvas.temporalRangeChanged.connect(self._step)
            self._canvas.layersChanged.connect(stepping.declare_periods)

    def _step(self) -> None:
        stepping.show_bands(self._canvas)

    def unload(self) -> None:
        if self._canvas:
            self._canvas.temporalRangeChanged.disconnect(self._step)
            self._canvas.layersChanged.disconnect(stepping.declare_periods)
        if self._provider is not None:
            QgsApplication.processingRegistry().removeProvider(self._provider)
