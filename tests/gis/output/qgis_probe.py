"""Run by QGIS's own Python: open a map as a user would, report what QGIS sees, and render it."""

import json
import sys

from qgis.core import (
    QgsApplication,
    QgsMapRendererSequentialJob,
    QgsMapSettings,
    QgsPointXY,
    QgsProject,
    QgsRasterLayer,
    QgsVectorLayer,
)
from qgis.PyQt.QtCore import QSize
from qgis.PyQt.QtGui import QColor


def probe(path, samples, x, y):
    layer, points = QgsRasterLayer(path, "map"), QgsVectorLayer(samples, "samples")
    extent, renderer, settings = layer.extent(), layer.renderer(), QgsMapSettings()
    points.renderer().symbol().setColor(QColor("white"))
    settings.setLayers([points, layer])
    settings.setDestinationCrs(layer.crs())
    settings.setTransformContext(QgsProject.instance().transformContext())
    settings.setExtent(extent)
    settings.setOutputSize(QSize(700, 700))
    settings.setBackgroundColor(QColor(255, 255, 255, 0))
    job = QgsMapRendererSequentialJob(settings)
    job.start()
    job.waitForFinished()
    job.renderedImage().save(path + ".png")
    stops = renderer.shader().rasterShaderFunction().colorRampItemList()
    return {
        "crs": layer.crs().authid(),
        "bounds": [extent.xMinimum(), extent.yMinimum(), extent.xMaximum(), extent.yMaximum()],
        "renderer": renderer.type(),
        "range": [stops[0].value, stops[-1].value],
        "colour": stops[0].color.name(),
        "value": layer.dataProvider().sample(QgsPointXY(float(x), float(y)), 1)[0],
    }


if __name__ == "__main__":
    application = QgsApplication([], False)
    application.initQgis()
    print(json.dumps([probe(path, *sys.argv[1:4]) for path in sys.argv[4:]]))
    application.exitQgis()
