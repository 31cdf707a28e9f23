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

from . import parameters as p
from . import settings
from .job import Job
from .layers import features, new_field
from .process import Cancelled
from .protection import protect_inputs
from .results import RESULT, SCORED, load_named, read_results

SCORES = {
    "rmse": "Root mean square error",
    "mae": "Mean absolute error",
    "bias": "Predicted minus observed",
    "r2": "Share of the variance explained",
    "crps": "Error of the whole distribution",
    "coverage": "Share within the 95% interval",
}


class Algorithm(QgsProcessingAlgorithm):
    """A subclass's docstring is its help, a paragraph to each blank line."""

    title = ""

    def name(self) -> str:
        return type(self).__name__.lower()

    def displayName(self) -> str:
        return self.title

    def tags(self) -> list[str]:
        return ["kriging", "interpolation", "interpolate", "geostatistics", "variogram"]

    def shortHelpString(self) -> str:
        return "\n".join(" ".join(part.split()) for part in str(type(self).__doc__).split("\n\n"))

    def createInstance(self) -> Algorithm:
        return type(self)()

    def initAlgorithm(self, configuration: object = None) -> None:
        for parameter in self.inputs():
            self.addParameter(parameter)

    def processAlgorithm(
        self, parameters: dict[str, Any], context: QgsProcessingContext, feedback: QgsProcessingFeedback
    ) -> dict[str, Any]:
        settings.interpreter()  # so that a missing one is told before any layer is copied
        protect_inputs(self, parameters, context)
        with tempfile.TemporaryDirectory(dir=QgsProcessingUtils.tempFolder()) as folder:
            job = Job(self, parameters, context, feedback or QgsProcessingFeedback(), Path(folder))
            try:
                self.work(job)
                job.companions.clear()
            except Cancelled:
                context.setLayersToLoadOnCompletion({})
                job.feedback.pushWarning("Cancelled.")
                return {}
            finally:
                for path in job.companions:
                    path.unlink(missing_ok=True)
            return job.results

    def inputs(self) -> list[p.Parameter]:
        raise NotImplementedError

    def work(self, job: Job) -> None:
        raise NotImplementedError

    def write(
        self,
        job: Job,
        like: QgsFeatureSource,
        names: list[str],
        rows: Iterable[tuple[QgsFeature, list[float]]],
        title: str,
    ) -> None:
        """Some of a layer's features to the output layer, each with more numbers."""
        added = QgsFields()
        for name in names:
            added.append(new_field(name, "double"))
        fields = QgsProcessingUtils.combineFields(like.fields(), added)
        sink, path = self.parameterAsSink(
            job.values, "OUTPUT", job.context, fields, like.wkbType(), like.sourceCrs()
        )
        for feature, numbers in rows:
            feature.setAttributes(feature.attributes() + numbers)
            if sink is None or not sink.addFeature(feature):
                raise QgsProcessingException(self.invalidSinkError(job.values, "OUTPUT"))
        if path.lower().endswith(".shp") and (long := [name for name in names if len(name) > 10]):
            job.feedback.pushWarning(
                f"A shapefile cuts the names {', '.join(long)}. A GeoPackage keeps them."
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

    def inputs(self) -> list[p.Parameter]:
        main = [*p.samples(), p.covariates(), p.mask(), p.crs(), p.resolution(), p.adaptive()]
        return [
            *main,
            *p.model(),
            *p.readings(),
            *p.dates(),
            *p.hull(),
            *p.outputs(),
            *p.extra(),
            *p.maps(),
            p.report(),
            p.model_file(),
        ]

    def work(self, job: Job) -> None:
        samples = job.samples()
        job.file("MODEL", "save")
        job.model()
        job.region()
        job.distribution()
        job.report()
        job.map(["krige", samples], job.get("String", "VALUE"))


class Predict(Algorithm):
    """Predicts from a model that Krige has saved.

    With targets, each point gets its prediction and variance, and each polygon those of its average. For a
    model over space and time, the targets need the date field too.

    For a map, choose where the prediction is to go. The mask and the cell size are for that map.
    """

    title = "Predict from a saved model"

    def inputs(self) -> list[p.Parameter]:
        shapes = [p.SHAPES.TypeVectorPoint, p.SHAPES.TypeVectorPolygon]
        return [
            QgsProcessingParameterFile("MODEL", "Model", fileFilter="Models (*.json);;All files (*.*)"),
            QgsProcessingParameterFeatureSource(
                "TARGETS", "Points or polygons to predict at", shapes, optional=True
            ),
            *(p.mask(), p.resolution(), *p.outputs(), *p.extra()),
            QgsProcessingParameterFeatureSink("OUTPUT", "Predicted targets", optional=True),
            *p.maps(required=False),
        ]

    def work(self, job: Job) -> None:
        model = Path(job.get("File", "MODEL")).absolute()
        targets = job.get("Source", "TARGETS")
        mapped = any(job.values.get(name) for name in ("PREDICTION", "VARIANCE", "MASK", "RESOLUTION"))
        if not mapped and (targets is None or not job.values.get("OUTPUT")):
            raise QgsProcessingException(
                "Choose targets and where their results are to go, or where a map is to go."
            )
        job.distribution()
        if mapped:
            flags = list(job.flags)
            job.region()
            job.map(["predict", str(model)], model.stem)
            job.flags = flags
        if targets is not None and job.values.get("OUTPUT"):
            copy = job.copied(
                "TARGETS", [name for name in targets.fields().names() if not RESULT.fullmatch(name)]
            )
            job.run("predict", str(model), str(copy), "--out=results.gpkg")
            names, numbers = read_results(job.folder / "results.gpkg", RESULT)
            title = f"{model.stem} at {targets.sourceName()}"
            self.write(job, targets, names, zip(features(targets), numbers), title)


class Validate(Algorithm):
    """Predicts each sample from the others, to show how good a map would be.

    The log has the scores, and the layer each sample's result. Run it with and without a covariate or another
    option, and keep the one with the lower errors. About 95% of the samples should be within their interval.

    By default one sample is left out at a time. Blocks leave out whole squares, as for a map far from the
    samples.
    """

    title = "Cross-validate"

    def initAlgorithm(self, configuration: object = None) -> None:
        super().initAlgorithm(configuration)
        for name, label in SCORES.items():
            self.addOutput(QgsProcessingOutputNumber(name.upper(), label))

    def inputs(self) -> list[p.Parameter]:
        folds = p.advanced(
            p.number("FOLDS", "Folds", 2, whole=True),
            p.number("BLOCK_SIZE", "Side of the blocks to leave out", 0),
            p.crs(),
        )
        results = QgsProcessingParameterFeatureSink(
            "OUTPUT", "Each sample's result", p.SHAPES.TypeVectorPoint, optional=True
        )
        return [
            *p.samples(),
            p.covariates(),
            p.adaptive(),
            *folds,
            *p.model(),
            *p.readings(),
            *p.dates(),
            *p.extra(),
            results,
            p.report(),
        ]

    def work(self, job: Job) -> None:
        samples = job.samples()
        job.model()
        job.report()
        job.add("folds", job.number("FOLDS", "Int"))
        job.add("block-size", job.number("BLOCK_SIZE") or None)
        facts = job.run("validate", samples, "--out=results.gpkg", "--rows")
        job.results.update({name.upper(): facts[name] for name in SCORES})
        if job.values.get("OUTPUT"):
            source = job.get("Source", "INPUT")
            names, numbers = read_results(job.folder / "results.gpkg", SCORED)
            known = list(features(source))
            rows = ((QgsFeature(known[int(own[-1]) - 1]), own[:-1]) for own in numbers)
            self.write(job, source, names[:-1], rows, f"{job.get('String', 'VALUE')} cross-validation")


class Fill(Algorithm):
    """Fills a raster's no-data cells, such as clouds or voids, by kriging from the cells around them.

    Valid cells stay as they are, with a variance of 0. A mask limits which gaps are filled.
    """

    title = "Fill gaps in a raster"

    def inputs(self) -> list[p.Parameter]:
        band = QgsProcessingParameterBand(
            "BAND", "Band, if not all", parentLayerParameterName="INPUT", optional=True
        )
        main = [
            QgsProcessingParameterRasterLayer("INPUT", "Raster with gaps"),
            band,
            p.covariates(),
            p.mask(),
            p.adaptive(False),
        ]
        return [*main, *p.model(), *p.outputs(), *p.extra(), *p.maps(), p.report(False)]

    def work(self, job: Job) -> None:
        if (layer := job.get("RasterLayer", "INPUT")) is None:
            raise QgsProcessingException(self.invalidRasterError(job.values, "INPUT"))
        path = job.raster(layer)
        band = job.number("BAND", "Int") or 0
        job.model()
        job.region()
        job.distribution()
        job.report()
        job.map(["fill", f"{path}:{band}" if band > 0 else path], layer.name())


class Simulate(Algorithm):
    """Draws maps that each honour the samples and are as rough as the real thing, a band for each.

    A kriged map is smoother than reality. Use these for what depends on the extremes or on connected areas,
    and look at how the answer varies between them.
    """

    title = "Simulate"

    def inputs(self) -> list[p.Parameter]:
        main = [*p.samples(), p.covariates(), p.mask(), p.crs(), p.resolution(), p.adaptive()]
        draws = [
            p.number("COUNT", "Realisations", 1, whole=True, default=10),
            *p.advanced(p.number("SEED", "Seed", 0, whole=True)),
        ]
        return [
            *main,
            *draws,
            *p.model(),
            *p.readings(),
            *p.hull(),
            *p.extra(),
            QgsProcessingParameterRasterDestination("SIMULATION", "Realisations"),
        ]

    def work(self, job: Job) -> None:
        samples = job.samples()
        job.model()
        job.region()
        job.add("count", job.get("Int", "COUNT"))
        job.add("seed", job.number("SEED", "Int"))
        job.map(["simulate", samples], job.get("String", "VALUE"), ("SIMULATION",))


ALGORITHMS = (Krige, Predict, Validate, Fill, Simulate)
