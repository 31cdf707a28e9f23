"""Run on QGIS's Python: hand the plugin the layers of an open project, and record what came of each.

`test_project.py` makes the inputs in a folder, and then checks the maps and `seen.json` there.
"""

import importlib
import json
import os
import sys
import time
from pathlib import Path
from types import SimpleNamespace

from qgis import core
from qgis.gui import QgsMapCanvas
from qgis.PyQt.QtCore import QDateTime, Qt

plugins, folder, variogram = sys.argv[1:]
os.chdir(folder)
application = core.QgsApplication([], True)
application.initQgis()
sys.path += [plugins, application.pkgDataPath() + "/python/plugins"]
processing = importlib.import_module("processing")
canvas = QgsMapCanvas()
project = core.QgsProject.instance()
sys.modules["processing.core.Processing"].Processing.initialize()
plugin = importlib.import_module("geokrige_qgis").classFactory(SimpleNamespace(mapCanvas=lambda: canvas))
plugin.initGui()
# Each of these would break geokrige's Python, if it got there.
os.environ.update(PYTHONHOME="/nowhere", PYTHONPATH="/usr/lib/python3/dist-packages", GDAL_DATA="/nowhere")

GIVEN = {"VALUE": "v", "VARIOGRAM": variogram, "ADAPTIVE": False, "RESOLUTION": 100}
UTM = core.QgsCoordinateReferenceSystem("EPSG:32631")
seen = {}


class Feedback(core.QgsProcessingFeedback):
    """A log that keeps the warnings and the positions of the progress bar."""

    def __init__(self):
        super().__init__()
        self.warnings = []
        self.steps = []
        self.progressChanged.connect(self.steps.append)

    def pushWarning(self, text):
        """Keep a warning."""
        self.warnings.append(text)


def krige(name, source, feedback=None, **more):
    """Map a layer to a GeoTIFF of some name."""
    values = {**GIVEN, "INPUT": source, "PREDICTION": f"{folder}/{name}.tif", **more}
    processing.run("geokrige:krige", values, feedback=feedback)


def opened(source="samples.gpkg", provider="ogr"):
    """Add a vector layer to the project, and return it."""
    return project.addMapLayer(core.QgsVectorLayer(source, "samples", provider))


def opened_text(name, query):
    """Add a file of delimited text to the project, and return its layer."""
    return opened(f"{Path(name).absolute().as_uri()}?{query}&crs=EPSG:32631", "delimitedtext")


def selection_of(layer):
    """Return the input that stands for a layer's selected features."""
    return core.QgsProcessingFeatureSourceDefinition(layer.id(), True)


def map_the_first_thirty_samples():
    """Narrow the samples down in each way that only QGIS knows of."""
    layer = opened()
    layer.selectByExpression("k < 30")
    krige("selected", selection_of(layer))

    layer = opened()
    layer.setSubsetString("k < 30")
    krige("filtered", layer)
    krige("scratch", layer.materialize(core.QgsFeatureRequest()))
    krige("text", opened_text("first.csv", "delimiter=;&decimalPoint=,&xField=a&yField=b"))

    layer = opened()
    layer.startEditing()
    layer.deleteFeatures([feature.id() for feature in layer.getFeatures("k > 30")])
    last = next(layer.getFeatures("k = 30"))
    layer.changeAttributeValue(last.id(), layer.fields().indexOf("v"), core.NULL)
    feedback = Feedback()
    krige("edited", layer, feedback)
    seen["warnings"] = feedback.warnings
    seen["steps"] = feedback.steps
    layer.rollBack()


def map_with_assigned_crs():
    """Correct the CRS of the samples and of a covariate in the project, and return the samples."""
    layer = opened("mislabelled.gpkg")
    layer.setCrs(UTM)
    raster = project.addMapLayer(core.QgsRasterLayer("mislabelled.tif", "height"))
    raster.setCrs(UTM)
    krige("assigned", layer, COVARIATES=[raster], MODEL=f"{folder}/assigned.json")
    return layer


def fill_with_assigned_nodata():
    """Fill a rotated raster whose CRS and no-data values the project has changed, and return it."""
    raster = project.addMapLayer(core.QgsRasterLayer("turned.tif", "turned"))
    raster.setCrs(UTM)
    raster.dataProvider().setUseSourceNoDataValue(1, False)
    for band in (1, 2):
        raster.dataProvider().setUserNoDataValue(band, [core.QgsRasterRange(-9, -5)])
    values = {"INPUT": raster, "VARIOGRAM": variogram, "PREDICTION": f"{folder}/filled.tif"}
    processing.run("geokrige:fill", values)
    return raster


def record_refusals(layer, raster):
    """Run jobs that must be refused, and keep their messages."""
    nothing_selected = selection_of(layer)
    for name, algorithm, more in [
        ("raster", "krige", {"COVARIATES": [raster], "PREDICTION": f"{folder}/turned.tif"}),
        ("points", "validate", {"INPUT": nothing_selected, "OUTPUT": f"{folder}/mislabelled.gpkg"}),
        ("comma", "krige", {"EXCEEDANCE": "10,5"}),
        ("empty", "krige", {"INPUT": nothing_selected}),
    ]:
        try:
            processing.run(f"geokrige:{algorithm}", {**GIVEN, "INPUT": layer, "PREDICTION": "no.tif", **more})
        except core.QgsProcessingException as error:
            seen[name] = str(error)


def model_step(name, algorithm, values):
    """Return a step for the graphical modeller, with fixed values."""
    step = core.QgsProcessingModelChildAlgorithm(algorithm)
    step.setChildId(name)
    for key, value in values.items():
        step.addParameterSources(key, [core.QgsProcessingModelChildParameterSource.fromStaticValue(value)])
    return step


def map_in_a_model():
    """Krige what an earlier step of a graphical model gives."""
    pick = model_step(
        "pick", "native:extractbyexpression", {"INPUT": f"{folder}/samples.gpkg", "EXPRESSION": "k < 30"}
    )
    mapping = model_step("map", "geokrige:krige", GIVEN)
    picked = core.QgsProcessingModelChildParameterSource.fromChildOutput("pick", "OUTPUT")
    mapping.addParameterSources("INPUT", [picked])
    output = core.QgsProcessingModelOutput("result")
    output.setChildId("map")
    output.setChildOutputName("PREDICTION")
    mapping.setModelOutputs({"result": output})
    model = core.QgsProcessingModelAlgorithm("chain")
    model.addChildAlgorithm(pick)
    model.addChildAlgorithm(mapping)
    model.updateDestinationParameters()
    processing.run(model, {model.destinationParameterDefinitions()[0].name(): f"{folder}/modelled.tif"})


def load_dated_maps():
    """Load temporary results into an empty project, and move the canvas through their dates."""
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


def cancel_while_writing():
    """Cancel a long job as soon as it has put something into its output folder."""
    out = Path("cancelled").absolute()
    out.mkdir()
    feedback = Feedback()

    def cancel_once_written(_):
        if any(out.iterdir()):
            feedback.cancel()

    feedback.progressChanged.connect(cancel_once_written)
    krige("cancelled/map", f"{folder}/samples.gpkg", feedback, RESOLUTION=0.1)
    time.sleep(1)
    seen["cancelled"] = [feedback.isCanceled(), os.listdir(out)]


map_the_first_thirty_samples()
mislabelled_samples = map_with_assigned_crs()
turned_raster = fill_with_assigned_nodata()
krige("zones", opened_text("zones.csv", "delimiter=,&xField=x&yField=y"), TIME="t")
record_refusals(mislabelled_samples, turned_raster)
map_in_a_model()
load_dated_maps()
cancel_while_writing()

algorithms = application.processingRegistry().providerById("geokrige").algorithms()
seen["help"] = {algorithm.name(): algorithm.shortHelpString() for algorithm in algorithms}
Path("seen.json").write_text(json.dumps(seen))
os._exit(0)  # QGIS may crash while Python takes its objects apart
