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

RESULT = re.compile(r"(.*_)?(prediction|variance|standard_deviation|(quantile|exceedance)_.+)", re.IGNORECASE)
SCORED = re.compile("observed|prediction|variance|zscore|fold|row")


class _Styler(QgsProcessingLayerPostProcessorInterface):
    """Processing opens its results without the style that lies beside them."""

    waiting: ClassVar[list[_Styler]] = []  # QGIS does not keep a Python object alive
    shown = True

    def postProcessLayer(
        self, layer: QgsMapLayer, context: QgsProcessingContext, feedback: QgsProcessingFeedback
    ) -> None:
        layer.loadNamedStyle(str(Path(layer.source()).with_suffix(".qml")))
        layer.triggerRepaint()
        if not self.shown:  # Some versions put the layer into the tree only after this call.
            QTimer.singleShot(0, partial(_hide, layer.id()))


def _hide(layer: str) -> None:
    if (node := QgsProject.instance().layerTreeRoot().findLayer(layer)) is not None:
        node.setItemVisibilityChecked(False)


def load_named(
    context: QgsProcessingContext, path: str, name: str
) -> QgsProcessingContext.LayerDetails | None:
    if not context.willLoadLayerOnCompletion(path):
        return None
    details = context.layerToLoadOnCompletionDetails(path)
    details.name = name
    details.forceName = True
    return details


def load_styled(context: QgsProcessingContext, path: str, name: str, shown: bool) -> None:
    if details := load_named(context, path, name):
        _Styler.waiting.append(_Styler())
        _Styler.waiting[-1].shown = shown
        details.setPostProcessor(_Styler.waiting[-1])


def read_results(path: Path, wanted: re.Pattern[str]) -> tuple[list[str], list[list[Any]]]:
    """The names of the wanted columns of a GeoPackage that geokrige has written, and their rows."""
    with closing(sqlite3.connect(str(path))) as database:
        cursor = database.execute(f'SELECT * FROM "{path.stem}" ORDER BY rowid')
        names = {
            index: column[0] for index, column in enumerate(cursor.description) if wanted.fullmatch(column[0])
        }
        return list(names.values()), [
            [None if row[k] is None or math.isnan(row[k]) else row[k] for k in names] for row in cursor
        ]
