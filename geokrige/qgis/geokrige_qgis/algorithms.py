"""The five algorithms."""

from __future__ import annotations

import tempfile
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from qgis.core import (
    QgsFeature,
    QgsFeatureSource,
    QgsFields,
    QgsProcessingAlgorithm,
    QgsProcessingContext,
    QgsProcessingException,
    QgsProcessingFeedback,
    QgsProcessingOutputNumber,
    QgsProcessingParameterBand,
    QgsProcessingParameterFeatureSink,
    QgsProcessingParameterFeatureSource,
    QgsProcessingParameterFile,
    QgsProcessingParameterRasterDestination,
    QgsProcessingParameterRasterLayer,
    QgsProcessingUtils,
)

from . import parameters as dialog
from . import settings
from .job import Job
from .process import Cancelled
from .protection import protect_inputs
from .results import PREDICTED_COLUMNS, VALIDATED_COLUMNS, load_named, read_results
from .vector_export import features, new_field

SCORES = {
    "rmse": "Root mean square error",
    "mae": "Mean absolute error",
    "bias": "Predicted minus observed",
    "r2": "Share of the variance explained",
    "crps": "Error of the whole distribution",
    "coverage": "Share within the 95% interval",
}


class Algorithm(QgsProcessingAlgorithm):
    """The base of the algorithms.

    A subclass gives `title`, `inputs` and `work`, and its docstring is its help. QGIS calls the methods whose
    names are in camel case, and `name` and `tags`.
    """

    title = ""

    def name(self) -> str:
        """Return the id that follows ``geokrige:``."""
        return type(self).__name__.lower()

    def displayName(self) -> str:
        """Return the title that the toolbox shows."""
        return self.title

    def tags(self) -> list[str]:
        """Return the words by which the toolbox's search finds the algorithm."""
        return ["kriging", "interpolation", "interpolate", "geostatistics", "variogram"]

    def shortHelpString(self) -> str:
        """Return the class's docstring with each paragraph on one line, as QGIS wants it."""
        paragraphs = str(type(self).__doc__).split("\n\n")
        return "\n".join(" ".join(paragraph.split()) for paragraph in paragraphs)

    def createInstance(self) -> Algorithm:
        """Return a fresh object, of which QGIS needs one for each run."""
        return type(self)()

    def initAlgorithm(self, configuration: object = None) -> None:
        """Declare the parameters."""
        for parameter in self.inputs():
            self.addParameter(parameter)

    def processAlgorithm(
        self, parameters: dict[str, Any], context: QgsProcessingContext, feedback: QgsProcessingFeedback
    ) -> dict[str, Any]:
        """Do the work in a temporary folder, and return the results by parameter."""
        settings.interpreter()  # so that a missing one is told before any layer is copied
        protect_inputs(self, parameters, context)
        with tempfile.TemporaryDirectory(dir=QgsProcessingUtils.tempFolder()) as folder:
            job = Job(self, parameters, context, feedback or QgsProcessingFeedback(), Path(folder))
            try:
                self.work(job)
                job.model_rasters.clear()
            except Cancelled:
                context.setLayersToLoadOnCompletion({})
                job.feedback.pushWarning("Cancelled.")
                return {}
            finally:
                for path in job.model_rasters:
                    path.unlink(missing_ok=True)
            return job.results

    def inputs(self) -> list[dialog.Parameter]:
        """Return the parameters, in the dialog's order."""
        raise NotImplementedError

    def work(self, job: Job) -> None:
        """Turn the parameters into a command, run it, and put what it gives into `job.results`."""
        raise NotImplementedError

    def write_output(
        self,
        job: Job,
        source: QgsFeatureSource,
        names: list[str],
        rows: Iterable[tuple[QgsFeature, list[float]]],
        title: str,
    ) -> None:
        """Write some of a source's features to the output layer, each with numbers in new fields."""
        added = QgsFields()
        for name in names:
            added.append(new_field(name, "double"))
        fields = QgsProcessingUtils.combineFields(source.fields(), added)
        sink, path = self.parameterAsSink(
            job.values, "OUTPUT", job.context, fields, source.wkbType(), source.sourceCrs()
        )
        for feature, numbers in rows:
            feature.setAttributes(feature.attributes() + numbers)
            if sink is None or not sink.addFeature(feature):
                raise QgsProcessingException(self.invalidSinkError(job.values, "OUTPUT"))
        long_names = [name for name in names if len(name) > 10]
        if long_names and path.lower().endswith(".shp"):
            job.feedback.pushWarning(
                f"A shapefile cuts the names {', '.join(long_names)}. A GeoPackage keeps them."
            )
        job.results["OUTPUT"] = path
        load_named(job.context, path, title)


class Krige(Algorithm):
    """Maps a field of a point layer by kriging, with the variance that says how sure each cell is.

    Pick the samples and the value, and press Run. The variogram is fitted for you, and the report shows it
    with a cross-validation. Read the warnings in the log: they say what was dropped or assumed.

    Covariates are rasters that explain the value, such as elevation. Layers may be in any CRS, and there may
    be millions of samples.

    The advanced parameters have co-kriging, a band for each date, quantiles and the probability of
    exceeding a threshold. The first run compiles for about a minute.
    """

    title = "Krige"

    def inputs(self) -> list[dialog.Parameter]:
        """Return the parameters of the fit, of the map, and of every output."""
        return [
            *dialog.main_map_inputs(),
            *dialog.model(),
            *dialog.readings(),
            *dialog.dates(),
            *dialog.times(),
            *dialog.hull(),
            *dialog.outputs(),
            *dialog.extra(),
            *dialog.maps(),
            dialog.report(),
            dialog.model_file(),
        ]

    def work(self, job: Job) -> None:
        """Run ``geokrige krige``."""
        samples = job.add_samples()
        job.add_output_file("MODEL", "save")  # before the covariates, whose copies go beside the model
        job.add_model()
        job.add_region()
        job.add_distribution()
        job.add_output_file("REPORT", "report")
        job.run_maps(["krige", samples], job.get("String", "VALUE"))


class Predict(Algorithm):
    """Predicts from a model that Krige has saved.

    With targets, each point gets its prediction and variance, and each polygon those of its average. For a
    model over space and time, the targets need the date field too.

    For a map, choose where the prediction is to go. The mask, the cell size and the times are for that
    map.
    """

    title = "Predict from a saved model"

    def inputs(self) -> list[dialog.Parameter]:
        """Return the model's file, and the parameters for targets and for a map."""
        shapes = [dialog.LAYER_TYPES.TypeVectorPoint, dialog.LAYER_TYPES.TypeVectorPolygon]
        return [
            QgsProcessingParameterFile("MODEL", "Model", fileFilter="Models (*.json);;All files (*.*)"),
            QgsProcessingParameterFeatureSource(
                "TARGETS", "Points or polygons to predict at", shapes, optional=True
            ),
            dialog.mask(),
            dialog.resolution(),
            *dialog.times(),
            *dialog.outputs(),
            *dialog.extra(),
            QgsProcessingParameterFeatureSink("OUTPUT", "Predicted targets", optional=True),
            *dialog.maps(required=False),
        ]

    def work(self, job: Job) -> None:
        """Run ``geokrige predict`` for the map, for the targets, or once for each."""
        model = Path(job.get("File", "MODEL")).absolute()
        targets = job.get("Source", "TARGETS")
        for_map = ("PREDICTION", "VARIANCE", "MASK", "RESOLUTION", "TIMES")
        wants_map = any(job.values.get(name) for name in for_map)
        wants_targets = targets is not None and job.values.get("OUTPUT")
        if not wants_map and not wants_targets:
            raise QgsProcessingException(
                "Choose targets and where their results are to go, or where a map is to go."
            )
        job.add_distribution()
        if wants_map:
            shared_flags = list(job.flags)
            job.add_region()
            job.run_maps(["predict", str(model)], model.stem)
            job.flags = shared_flags  # since the map's own do not apply to targets
        if wants_targets:
            self._predict_at(targets, model, job)

    def _predict_at(self, targets: QgsFeatureSource, model: Path, job: Job) -> None:
        """Write the targets with their results. Fields of an earlier prediction are not passed on."""
        fields = [name for name in targets.fields().names() if not PREDICTED_COLUMNS.fullmatch(name)]
        copy = job.vector_file("TARGETS", fields)
        job.run("predict", str(model), str(copy), "--out=results.gpkg")
        names, numbers = read_results(job.folder / "results.gpkg", PREDICTED_COLUMNS)
        title = f"{model.stem} at {targets.sourceName()}"
        self.write_output(job, targets, names, zip(features(targets), numbers), title)


class Validate(Algorithm):
    """Predicts each sample from the others, to show how good a map would be.

    The log has the scores, and the layer each sample's result. Run it with and without a covariate or another
    option, and keep the one with the lower errors. About 95% of the samples should be within their interval.

    By default one sample is left out at a time. Blocks leave out whole squares, as for a map far from the
    samples.

    With a date field, the scores are over all dates, and the log has the first dates' own too.
    """

    title = "Cross-validate"

    def initAlgorithm(self, configuration: object = None) -> None:
        """Declare the parameters, and the scores as outputs that a model can use."""
        super().initAlgorithm(configuration)
        for name, label in SCORES.items():
            self.addOutput(QgsProcessingOutputNumber(name.upper(), label))

    def inputs(self) -> list[dialog.Parameter]:
        """Return the parameters of the fit and of the folds."""
        results = QgsProcessingParameterFeatureSink(
            "OUTPUT", "Each sample's result", dialog.LAYER_TYPES.TypeVectorPoint, optional=True
        )
        return [
            *dialog.samples(),
            dialog.covariates(),
            dialog.adaptive(),
            *dialog.folds(),
            *dialog.advanced(dialog.crs()),
            *dialog.model(),
            *dialog.readings(),
            *dialog.dates(),
            *dialog.extra(),
            results,
            dialog.report(),
        ]

    def work(self, job: Job) -> None:
        """Run ``geokrige validate``, and join each sample's result to its feature."""
        samples = job.add_samples()
        job.add_model()
        job.add_output_file("REPORT", "report")
        job.add("folds", job.number("FOLDS", "Int"))
        job.add("block-size", job.number("BLOCK_SIZE") or None)
        if job.get("Boolean", "STATIONS"):
            job.flags.append("--stations")
        facts = job.run("validate", samples, "--out=results.gpkg", "--rows")
        job.results.update({name.upper(): facts[name] for name in SCORES})
        if job.values.get("OUTPUT"):
            source = job.get("Source", "INPUT")
            names, numbers = read_results(job.folder / "results.gpkg", VALIDATED_COLUMNS)
            # The last column is the sample's row in the layer, from 1. Dropped samples have no result.
            originals = list(features(source))
            rows = ((QgsFeature(originals[int(row) - 1]), scores) for *scores, row in numbers)
            self.write_output(job, source, names[:-1], rows, f"{job.get('String', 'VALUE')} cross-validation")


class Fill(Algorithm):
    """Fills a raster's no-data cells, such as clouds or voids, by kriging from the cells around them.

    Valid cells stay as they are, with a variance of 0. A mask limits which gaps are filled.

    If the bands have dates, one model over space and time fills each from the other dates too. It is among
    the advanced parameters, as is co-kriging with a point layer.
    """

    title = "Fill gaps in a raster"

    def inputs(self) -> list[dialog.Parameter]:
        """Return the raster and its band, and the parameters of the fit and of the maps."""
        band = QgsProcessingParameterBand(
            "BAND", "Band, if not all", parentLayerParameterName="INPUT", optional=True
        )
        return [
            QgsProcessingParameterRasterLayer("INPUT", "Raster with gaps"),
            band,
            dialog.covariates(),
            dialog.mask(),
            dialog.adaptive(default=False),
            *dialog.model(),
            *dialog.secondary_layer(),
            *dialog.space_time(),
            *dialog.outputs(),
            *dialog.extra(),
            *dialog.maps(),
            dialog.report(default=False),
        ]

    def work(self, job: Job) -> None:
        """Run ``geokrige fill``."""
        layer = job.get("RasterLayer", "INPUT")
        if layer is None:
            raise QgsProcessingException(self.invalidRasterError(job.values, "INPUT"))
        path = job.raster_file(layer)
        band = job.number("BAND", "Int") or 0
        job.add_secondary_layer(dated=True)  # as the bands may be
        job.add_model()
        job.add_region()
        job.add_distribution()
        job.add_output_file("REPORT", "report")
        job.run_maps(["fill", f"{path}:{band}" if band > 0 else path], layer.name())


class Simulate(Algorithm):
    """Draws maps that each honour the samples and are as rough as the real thing, a band for each.

    A kriged map is smoother than reality. Use these for what depends on the extremes or on connected areas,
    and look at how the answer varies between them.

    With a date field, the bands are the realisations of the first date, then those of the next. Each date is
    drawn by itself, unless there is one model over space and time.
    """

    title = "Simulate"

    def inputs(self) -> list[dialog.Parameter]:
        """Return the parameters of the fit and of the map, with the count and the seed."""
        return [
            *dialog.main_map_inputs(),
            dialog.number("COUNT", "Realisations", 1, whole=True, default=10),
            *dialog.advanced(dialog.number("SEED", "Seed", 0, whole=True)),
            *dialog.model(),
            *dialog.readings(),
            *dialog.dates(),
            *dialog.times(),
            *dialog.hull(),
            *dialog.extra(),
            QgsProcessingParameterRasterDestination("SIMULATION", "Realisations"),
        ]

    def work(self, job: Job) -> None:
        """Run ``geokrige simulate``."""
        samples = job.add_samples()
        job.add_model()
        job.add_region()
        job.add("count", job.get("Int", "COUNT"))
        job.add("seed", job.number("SEED", "Int"))
        job.run_maps(["simulate", samples], job.get("String", "VALUE"), ("SIMULATION",))


ALGORITHMS = (Krige, Predict, Validate, Fill, Simulate)
