"""Results as layers of the project."""

from __future__ import annotations

import math
import re
import sqlite3
from contextlib import closing
from functools import partial
from pathlib import Path
from typing import Any, ClassVar

from qgis.core import (
    QgsMapLayer,
    QgsProcessingContext,
    QgsProcessingFeedback,
    QgsProcessingLayerPostProcessorInterface,
    QgsProject,
)
from qgis.PyQt.QtCore import QTimer

# The columns that `geokrige predict` adds to its targets, and those that `geokrige validate` writes.
PREDICTED_COLUMNS = re.compile(
    r"(.*_)?(prediction|variance|standard_deviation|(quantile|exceedance)_.+)", re.IGNORECASE
)
VALIDATED_COLUMNS = re.compile("observed|prediction|variance|zscore|fold|row")


class _Styler(QgsProcessingLayerPostProcessorInterface):
    """What styles a result once it is loaded. Processing ignores the style that lies beside the file."""

    instances: ClassVar[list[_Styler]] = []  # QGIS does not keep a Python object alive
    shown = True

    def postProcessLayer(
        self, layer: QgsMapLayer, context: QgsProcessingContext, feedback: QgsProcessingFeedback
    ) -> None:
        """Apply the layer's style file, and untick the layer unless it is to be shown."""
        layer.loadNamedStyle(str(Path(layer.source()).with_suffix(".qml")))
        layer.triggerRepaint()
        if not self.shown:  # Some versions put the layer into the tree only after this call.
            QTimer.singleShot(0, partial(_hide, layer.id()))


def _hide(layer_id: str) -> None:
    """Untick a layer in the layer tree, if it is there."""
    node = QgsProject.instance().layerTreeRoot().findLayer(layer_id)
    if node is not None:
        node.setItemVisibilityChecked(False)


def load_named(
    context: QgsProcessingContext, path: str, name: str
) -> QgsProcessingContext.LayerDetails | None:
    """Name an output's layer, and return its details, or None if it is not going to be loaded."""
    if not context.willLoadLayerOnCompletion(path):
        return None
    details = context.layerToLoadOnCompletionDetails(path)
    details.name = name
    details.forceName = True
    return details


def load_styled(context: QgsProcessingContext, path: str, name: str, shown: bool) -> None:
    """Name and style a map's layer, if it is going to be loaded."""
    if details := load_named(context, path, name):
        styler = _Styler()
        styler.shown = shown
        _Styler.instances.append(styler)
        details.setPostProcessor(styler)


def read_results(path: Path, wanted: re.Pattern[str]) -> tuple[list[str], list[list[Any]]]:
    """Return the names of the wanted columns of a GeoPackage that geokrige has written, and their rows."""
    with closing(sqlite3.connect(str(path))) as database:
        cursor = database.execute(f'SELECT * FROM "{path.stem}" ORDER BY rowid')
        names = [column[0] for column in cursor.description]
        indices = [index for index, name in enumerate(names) if wanted.fullmatch(name)]
        rows = [[_nan_as_null(row[index]) for index in indices] for row in cursor]
    return [names[index] for index in indices], rows


def _nan_as_null(value: float | None) -> float | None:
    """Return a number, or None, which QGIS writes as NULL."""
    return None if value is None or math.isnan(value) else value
