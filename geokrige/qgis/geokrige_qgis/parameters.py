"""The dialogs' parameters, in groups."""

from __future__ import annotations

from qgis.core import (
    QgsProcessing,
    QgsProcessingParameterBoolean,
    QgsProcessingParameterCrs,
    QgsProcessingParameterEnum,
    QgsProcessingParameterFeatureSource,
    QgsProcessingParameterField,
    QgsProcessingParameterFileDestination,
    QgsProcessingParameterMultipleLayers,
    QgsProcessingParameterNumber,
    QgsProcessingParameterRasterDestination,
    QgsProcessingParameterString,
)
from qgis.core import QgsProcessingParameterDefinition as Parameter

SHAPES = QgsProcessing.SourceType
# The values of each list, after a first entry that leaves the choice to geokrige.
CHOICES = {
    "TRANSFORM": (
        "Default: chosen if adaptive, and otherwise none",
        "none",
        "log",
        "sqrt",
        "boxcox",
        "normal_score",
    ),
    "TREND": ("None", "linear", "quadratic"),
    "NON_DETECTS": ("Refuse them", "half", "limit", "zero"),
    "DATE_FORMAT": ("As the dates show", "dmy", "mdy", "ymd"),
}


def _helped(parameter: Parameter, text: str) -> Parameter:
    parameter.setHelp(text)
    return parameter


def advanced(*parameters: Parameter) -> list[Parameter]:
    for parameter in parameters:
        parameter.setFlags(parameter.flags() | Parameter.Flag.FlagAdvanced)
    return list(parameters)


def number(name: str, label: str, least: float, whole: bool = False, default: int | None = None) -> Parameter:
    kind = QgsProcessingParameterNumber.Type
    return QgsProcessingParameterNumber(
        name, label, kind.Integer if whole else kind.Double, default, default is None, least
    )


def switch(name: str, label: str, default: bool = False) -> Parameter:
    return QgsProcessingParameterBoolean(name, label, default)


def _text(name: str, label: str, text: str) -> Parameter:
    return _helped(QgsProcessingParameterString(name, label, optional=True), text)


def _choice(name: str, label: str) -> Parameter:
    return QgsProcessingParameterEnum(name, label, list(CHOICES[name]), defaultValue=0)


def _fields(name: str, label: str, layer: str, several: bool) -> Parameter:
    return QgsProcessingParameterField(
        name, label, parentLayerParameterName=layer, allowMultiple=several, optional=True
    )


def _rasters(name: str, label: str) -> Parameter:
    return QgsProcessingParameterMultipleLayers(name, label, SHAPES.TypeRaster, optional=True)


def samples() -> list[Parameter]:
    return [
        QgsProcessingParameterFeatureSource("INPUT", "Samples", [SHAPES.TypeVectorPoint]),
        QgsProcessingParameterField("VALUE", "Value to map", parentLayerParameterName="INPUT"),
    ]


def covariates() -> Parameter:
    return _helped(_rasters("COVARIATES", "Covariates"), "Rasters that explain the value, such as elevation.")


def mask() -> Parameter:
    shapes = [SHAPES.TypeVectorPolygon, SHAPES.TypeVectorLine]
    return _helped(
        QgsProcessingParameterFeatureSource("MASK", "Mask", shapes, optional=True),
        "Polygons or closed lines to keep the map within.",
    )


def crs() -> Parameter:
    text = "By default the samples' own, or a local projection if that distorts distances."
    return _helped(QgsProcessingParameterCrs("CRS", "CRS of the map", optional=True), text)


def resolution() -> Parameter:
    text = "In the unit of the map's CRS. By default the first covariate's, or a few hundred cells across."
    return _helped(number("RESOLUTION", "Cell size", 0), text)


def adaptive(default: bool = True) -> Parameter:
    text = "Let the samples choose a transform, a variance that changes with place, and curved effects."
    return _helped(switch("ADAPTIVE", "Adapt to skewed and uneven data", default), text)


def model() -> list[Parameter]:
    return advanced(
        _text(
            "VARIOGRAM", "Variogram", "Such as: nugget + spherical(range=900). What is left out is fitted."
        ),
        _choice("TRANSFORM", "Transform"),
        _choice("TREND", "Trend in x and y"),
        _rasters("CATEGORICAL", "Covariates whose values are classes"),
    )


def readings() -> list[Parameter]:
    return advanced(
        _fields("SECONDARY", "Secondary variables, for co-kriging", "INPUT", True),
        QgsProcessingParameterFeatureSource(
            "SECONDARY_LAYER", "Layer with more secondary variables", [SHAPES.TypeVectorPoint], optional=True
        ),
        _fields("SECONDARY_FIELDS", "Secondary variables in that layer", "SECONDARY_LAYER", True),
        _choice("NON_DETECTS", "Values such as <0.5 become"),
        _text("MISSING", "No-data codes", "Separated by spaces, such as: -9999 -999"),
    )


def dates() -> list[Parameter]:
    return advanced(
        _helped(_fields("TIME", "Date field", "INPUT", False), "The map gets a band for each date."),
        _choice("DATE_FORMAT", "Order of day, month and year"),
        switch("SPACE_TIME", "One model over space and time, instead of one for each date"),
    )


def hull() -> list[Parameter]:
    return advanced(switch("HULL", "Keep the map within the samples' convex hull"))


def outputs() -> list[Parameter]:
    return advanced(
        _text("QUANTILES", "Quantiles", "Separated by spaces, such as: 0.05 0.95"),
        _text("EXCEEDANCE", "Probability of exceeding", "Thresholds, separated by spaces."),
    )


def extra() -> list[Parameter]:
    return advanced(
        _text("EXTRA", "More command-line flags", "Any that a message or `geokrige krige --help` names.")
    )


def maps(required: bool = True) -> list[Parameter]:
    return [
        QgsProcessingParameterRasterDestination(
            "PREDICTION", "Prediction", optional=not required, createByDefault=required
        ),
        QgsProcessingParameterRasterDestination(
            "VARIANCE", "Variance", optional=True, createByDefault=required
        ),
    ]


def report(default: bool = True) -> Parameter:
    return QgsProcessingParameterFileDestination(
        "REPORT", "Report", "HTML files (*.html)", optional=True, createByDefault=default
    )


def model_file() -> Parameter:
    return QgsProcessingParameterFileDestination(
        "MODEL", "Model", "geokrige models (*.json)", optional=True, createByDefault=False
    )
