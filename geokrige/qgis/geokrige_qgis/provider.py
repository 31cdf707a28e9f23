"""The plugin as QGIS loads it."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING

from qgis.core import Qgis, QgsApplication, QgsProcessingProvider
from qgis.PyQt.QtGui import QIcon

from . import dated_bands, settings
from .algorithms import ALGORITHMS

if TYPE_CHECKING:
    from qgis.gui import QgisInterface


class Provider(QgsProcessingProvider):
    """geokrige's entry in the Processing toolbox. QGIS calls each of these methods."""

    def id(self) -> str:
        """Return the prefix of the algorithms' ids, as in ``geokrige:krige``."""
        return "geokrige"

    def name(self) -> str:
        """Return the heading in the toolbox."""
        return "geokrige"

    def icon(self) -> QIcon:
        """Return the picture beside that heading."""
        return QIcon(str(Path(__file__).with_name("icon.svg")))

    def load(self) -> bool:
        """Add the setting and the algorithms, and report success."""
        settings.show(self.icon())
        self.refreshAlgorithms()
        return True

    def unload(self) -> None:
        """Remove the setting. QGIS removes the algorithms itself."""
        settings.hide()

    def loadAlgorithms(self) -> None:
        """Register one instance of each algorithm."""
        for algorithm in ALGORITHMS:
            self.addAlgorithm(algorithm())

    def supportedOutputRasterLayerExtensions(self) -> list[str]:
        """Limit the dialogs' raster outputs to GeoTIFF."""
        return ["tif", "tiff"]

    def defaultRasterFileExtension(self) -> str:
        """Return the extension that temporary maps get."""
        return "tif"


class Plugin:
    """The object that QGIS holds while the plugin is switched on."""

    def __init__(self, iface: QgisInterface | None) -> None:
        self._canvas = None  # only where the plugin has to make dated bands follow the time
        if iface and Qgis.QGIS_VERSION_INT < 33800:
            self._canvas = iface.mapCanvas()
        self._provider: Provider | None = None

    def initProcessing(self) -> None:
        """Register the provider, once. qgis_process calls this in place of `initGui`."""
        if self._provider is None:
            self._provider = Provider()
            QgsApplication.processingRegistry().addProvider(self._provider)

    def initGui(self) -> None:
        """Register the provider, and start to follow the Temporal Controller."""
        self.initProcessing()
        if self._canvas:
            self._canvas.temporalRangeChanged.connect(self._show_bands)
            self._canvas.layersChanged.connect(dated_bands.declare_periods)

    def _show_bands(self) -> None:
        """Draw the bands of the canvas's new time."""
        dated_bands.show_bands(self._canvas)

    def unload(self) -> None:
        """Undo `initGui`."""
        if self._canvas:
            self._canvas.temporalRangeChanged.disconnect(self._show_bands)
            self._canvas.layersChanged.disconnect(dated_bands.declare_periods)
        if self._provider is not None:
            QgsApplication.processingRegistry().removeProvider(self._provider)
