"""Run on QGIS's Python: hand the plugin the layers of an open project, and print what came of each."""

import json
import os
import sys
import time
from pathlib import Path

from qgis import core
from qgis.gui import QgsMapCanvas
from qgis.PyQt.QtCore import QDateTime, Qt

plugins, folder, variogram = sys.argv[1:]
os.chdir(folder)
application = core.QgsApplication([], True)
application.initQgis()
sys.path += [plugins, application.pkgDataPath() + "/python/plugins"]
processing, canvas, project = __import__("processing"), QgsMapCanvas(), core.QgsProject.instance()
sys.modules["processing.core.Processing"].Processing.initialize()
plugin = __import__("geokrige_qgis").classFactory(type("Interface", (), {"mapCanvas": lambda _: canvas})())
plugin.initGui()
os.environ.update(PYTHONHOME="/nowhere", PYTHONPATH="/usr/lib/python3/dist-packages", GDAL_DATA="/nowhere")
GIVEN, seen = {"VALUE": "v", "VARIOGRAM": variogram, "ADAPTIVE": False, "RESOLUTION": 100}, {}


class Feedback(core.QgsProcessingFeedback):
    def __init__(self):
        super().__init__()
        self.warnings, self.steps = [], []
        self.progressChanged.connect(self.steps.append)

    def pushWarning(self, text):
        self.warnings.append(text)


def krige(name, source, feedback=None, **more):
    values = {**GIVEN, "INPUT": source, "PREDICTION": f"{folder}/{name}.tif", **more}
    processing.run("geokrige:krige", values, feedback=feedback)


def opened(source="samples.gpkg", provider="ogr"):
    return project.addMapLayer(core.QgsVectorLayer(source, "samples", provider))


layer = opened()
layer.selectByExpression("k < 30")
krige("selected", core.QgsProcessingFeatureSourceDefinition(layer.id(), True))

layer = opened()
layer.setSubsetString("k < 30")
krige("filtered", layer)

krige("scratch", layer.materialize(core.QgsFeatureRequest()))
krige(
    "text",
    opened(
        Path("first.csv").absolute().as_uri()
        + "?delimiter=;&decimalPoint=,&xField=a&yField=b&crs=EPSG:32631",
        "delimitedtext",
    ),
)

layer = opened()
layer.startEditing()
layer.deleteFeatures([feature.id() for feature in layer.getFeatures("k > 30")])
layer.changeAttributeValue(next(layer.getFeatures("k = 30")).id(), layer.fields().indexOf("v"), core.NULL)
krige("edited", layer, feedback := Feedback())
seen["warnings"], seen["steps"] = feedback.warnings, feedback.steps
layer.rollBack()

layer, raster = (
    opened("mislabelled.gpkg"),
    project.addMapLayer(core.QgsRasterLayer("mislabelled.tif", "height")),
)
for own in (layer, raster):
    own.setCrs(core.QgsCoordinateReferenceSystem("EPSG:32631"))
krige("assigned", layer, COVARIATES=[raster], MODEL=f"{folder}/assigned.json")

raster = project.addMapLayer(core.QgsRasterLayer("turned.tif", "turned"))
raster.setCrs(core.QgsCoordinateReferenceSystem("EPSG:32631"))
raster.dataProvider().setUseSourceNoDataValue(1, False)
for band in (1, 2):
    raster.dataProvider().setUserNoDataValue(band, [core.QgsRasterRange(-9, -5)])
processing.run(
    "geokrige:fill", {"INPUT": raster, "VARIOGRAM": variogram, "PREDICTION": f"{folder}/filled.tif"}
)

zoned = Path("zones.csv").absolute().as_uri() + "?delimiter=,&xField=x&yField=y&crs=EPSG:32631"
krige("zones", opened(zoned, "delimitedtext"), TIME="t")

chosen = core.QgsProcessingFeatureSourceDefinition(layer.id(), True)
for name, algorithm, more in [
    ("raster", "krige", {"COVARIATES": [raster], "PREDICTION": f"{folder}/turned.tif"}),
    ("points", "validate", {"INPUT": chosen, "OUTPUT": f"{folder}/mislabelled.gpkg"}),
    ("comma", "krige", {"EXCEEDANCE": "10,5"}),
    ("empty", "krige", {"INPUT": chosen}),
]:
    try:
        processing.run(f"geokrige:{algorithm}", {**GIVEN, "INPUT": layer, "PREDICTION": "no.tif", **more})
    except core.QgsProcessingException as error:
        seen[name] = str(error)

model, Source = core.QgsProcessingModelAlgorithm("chain"), core.QgsProcessingModelChildParameterSource
for name, algorithm, values in [
    ("pick", "native:extractbyexpression", {"INPUT": f"{folder}/samples.gpkg", "EXPRESSION": "k < 30"}),
    ("map", "geokrige:krige", GIVEN),
]:
    child = core.QgsProcessingModelChildAlgorithm(algorithm)
    child.setChildId(name)
    for key, value in values.items():
        child.addParameterSources(key, [Source.fromStaticValue(value)])
    if name == "map":
        child.addParameterSources("INPUT", [Source.fromChildOutput("pick", "OUTPUT")])
        output = core.QgsProcessingModelOutput("result")
        output.setChildId(name)
        output.setChildOutputName("PREDICTION")
        child.setModelOutputs({"result": output})
    model.addChildAlgorithm(child)
model.updateDestinationParameters()
processing.run(model, {model.destinationParameterDefinitions()[0].name(): f"{folder}/modelled.tif"})

project.clear()
temporary = {"PREDICTION": "TEMPORARY_OUTPUT", "VARIANCE": "TEMPORARY_OUTPUT"}
processing.runAndLoadResults(
    "geokrige:krige",
    {**GIVEN, "INPUT": f"{folder}/dated.gpkg", "TIME": "day", "QUANTILES": "0.9", **temporary},
)
seen["loaded"] = {layer.name(): layer.renderer().type() for layer in project.mapLayers().values()}
application.processEvents()
seen["shown"] = [layer.name() for layer in project.layerTreeRoot().checkedLayers()]
canvas.setLayers(list(project.mapLayers().values()))
seen["bands"] = []
for day in ("2024-03-02", "2024-03-03", "2024-03-01"):
    begin = QDateTime.fromString(f"{day}T00:00:00Z", Qt.DateFormat.ISODate)
    canvas.setTemporalRange(core.QgsDateTimeRange(begin, begin.addDays(1), True, False))
    seen["bands"].append(project.mapLayersByName("v prediction")[0].renderer().band())

(out := Path("cancelled").absolute()).mkdir()
feedback = Feedback()
feedback.progressChanged.connect(lambda _: any(out.iterdir()) and feedback.cancel())
krige("cancelled/map", f"{folder}/samples.gpkg", feedback, RESOLUTION=0.1)
time.sleep(1)
seen["cancelled"] = [feedback.isCanceled(), os.listdir(out)]

algorithms = application.processingRegistry().providerById("geokrige").algorithms()
seen["help"] = {algorithm.name(): algorithm.shortHelpString() for algorithm in algorithms}
Path("seen.json").write_text(json.dumps(seen))
os._exit(0)  # QGIS may crash while Python takes its objects apart
