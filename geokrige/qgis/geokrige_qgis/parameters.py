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

LAYER_TYPES = QgsProcessing.SourceType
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


def _with_help(parameter: Parameter, text: str) -> Parameter:
    """Give a parameter the text of its tooltip, and return it."""
    parameter.setHelp(text)
    return parameter


def advanced(*parameters: Parameter) -> list[Parameter]:
    """Move parameters under Advanced Parameters, and return them."""
    for parameter in parameters:
        parameter.setFlags(parameter.flags() | Parameter.Flag.FlagAdvanced)
    return list(parameters)


def number(name: str, label: str, least: float, whole: bool = False, default: int | None = None) -> Parameter:
    """Return a field for a number. Without a default, it may be left empty."""
    kinds = QgsProcessingParameterNumber.Type
    kind = kinds.Integer if whole else kinds.Double
    return QgsProcessingParameterNumber(
        name, label, kind, defaultValue=default, optional=default is None, minValue=least
    )


def _switch(name: str, label: str, default: bool = False) -> Parameter:
    """Return a tick box."""
    return QgsProcessingParameterBoolean(name, label, default)


def _text(name: str, label: str, help_text: str) -> Parameter:
    """Return an optional field for text."""
    return _with_help(QgsProcessingParameterString(name, label, optional=True), help_text)


def _choice(name: str, label: str) -> Parameter:
    """Return a list of the name's `CHOICES`, with the first one chosen."""
    return QgsProcessingParameterEnum(name, label, list(CHOICES[name]), defaultValue=0)


def _fields(name: str, label: str, layer: str, several: bool) -> Parameter:
    """Return an optional choice among the fields of the layer that another parameter holds."""
    return QgsProcessingParameterField(
        name, label, parentLayerParameterName=layer, allowMultiple=several, optional=True
    )


def _rasters(name: str, label: str) -> Parameter:
    """Return an optional choice of any number of raster layers."""
    return QgsProcessingParameterMultipleLayers(name, label, LAYER_TYPES.TypeRaster, optional=True)


def samples() -> list[Parameter]:
    """Return the point layer, and its field to map."""
    return [
        QgsProcessingParameterFeatureSource("INPUT", "Samples", [LAYER_TYPES.TypeVectorPoint]),
        QgsProcessingParameterField("VALUE", "Value to map", parentLayerParameterName="INPUT"),
    ]


def covariates() -> Parameter:
    """Return the choice of rasters for the trend."""
    return _with_help(
        _rasters("COVARIATES", "Covariates"), "Rasters that explain the value, such as elevation."
    )


def mask() -> Parameter:
    """Return the choice of a layer that limits the map."""
    shapes = [LAYER_TYPES.TypeVectorPolygon, LAYER_TYPES.TypeVectorLine]
    return _with_help(
        QgsProcessingParameterFeatureSource("MASK", "Mask", shapes, optional=True),
        "Polygons or closed lines to keep the map within.",
    )


def crs() -> Parameter:
    """Return the choice of the map's CRS."""
    text = "By default the samples' own, or a local projection if that distorts distances."
    return _with_help(QgsProcessingParameterCrs("CRS", "CRS of the map", optional=True), text)


def resolution() -> Parameter:
    """Return the field for the size of the map's cells."""
    text = "In the unit of the map's CRS. By default the first covariate's, or a few hundred cells across."
    return _with_help(number("RESOLUTION", "Cell size", 0), text)


def adaptive(default: bool = True) -> Parameter:
    """Return the tick box for ``--adaptive``."""
    text = "Let the samples choose a transform, a variance that changes with place, and curved effects."
    return _with_help(_switch("ADAPTIVE", "Adapt to skewed and uneven data", default), text)


def main_map_inputs() -> list[Parameter]:
    """Return the parameters at the top of a dialog that makes maps from samples."""
    return [*samples(), covariates(), mask(), crs(), resolution(), adaptive()]


def model() -> list[Parameter]:
    """Return the advanced parameters that shape the model: variogram, transform, trend and classes."""
    return advanced(
        _text(
            "VARIOGRAM", "Variogram", "Such as: nugget + spherical(range=900). What is left out is fitted."
        ),
        _choice("TRANSFORM", "Transform"),
        _choice("TREND", "Trend in x and y"),
        _rasters("CATEGORICAL", "Covariates whose values are classes"),
    )


def secondary_layer() -> list[Parameter]:
    """Return the advanced parameters for secondary variables that a layer of their own holds."""
    layer = QgsProcessingParameterFeatureSource(
        "SECONDARY_LAYER", "Layer with more secondary variables", [LAYER_TYPES.TypeVectorPoint], optional=True
    )
    text = "Its dates, if it has any, are in a field named as the samples' date field, or date, or time."
    return advanced(
        _with_help(layer, text),
        _fields("SECONDARY_FIELDS", "Secondary variables in that layer", "SECONDARY_LAYER", several=True),
    )


def readings() -> list[Parameter]:
    """Return the advanced parameters for secondary variables, non-detects and no-data codes."""
    return advanced(
        _fields("SECONDARY", "Secondary variables, for co-kriging", "INPUT", several=True),
        *secondary_layer(),
        _choice("NON_DETECTS", "Values such as <0.5 become"),
        _text("MISSING", "No-data codes", "Separated by spaces, such as: -9999 -999"),
    )


def dates() -> list[Parameter]:
    """Return the advanced parameters for samples that have dates."""
    text = "Each date gets a model, and bands in the maps, of its own."
    return advanced(
        _with_help(_fields("TIME", "Date field", "INPUT", several=False), text),
        _choice("DATE_FORMAT", "Order of day, month and year"),
        *space_time(),
    )


def space_time() -> list[Parameter]:
    """Return the advanced tick box for ``--space-time``."""
    return advanced(_switch("SPACE_TIME", "One model over space and time, instead of one for each date"))


def times() -> list[Parameter]:
    """Return the advanced field for the times at which a space-time model is mapped."""
    text = "Separated by commas, such as: 2024-03-01, 2024-03-02 12:00. By default the samples' own."
    return advanced(_text("TIMES", "Times to map, for a model over space and time", text))


def folds() -> list[Parameter]:
    """Return the advanced parameters that say what cross-validation leaves out at a time."""
    return advanced(
        number("FOLDS", "Folds", 2, whole=True),
        number("BLOCK_SIZE", "Side of the blocks to leave out", 0),
        _switch("STATIONS", "With dates, leave out whole stations"),
    )


def hull() -> list[Parameter]:
    """Return the advanced tick box for ``--mask=hull``."""
    return advanced(_switch("HULL", "Keep the map within the samples' convex hull"))


def outputs() -> list[Parameter]:
    """Return the advanced parameters that ask for quantiles and probabilities of exceedance."""
    return advanced(
        _text("QUANTILES", "Quantiles", "Separated by spaces, such as: 0.05 0.95"),
        _text("EXCEEDANCE", "Probability of exceeding", "Thresholds, separated by spaces."),
    )


def extra() -> list[Parameter]:
    """Return the advanced field for flags that have no parameter of their own."""
    return advanced(
        _text("EXTRA", "More command-line flags", "Any that a message or `geokrige krige --help` names.")
    )


def maps(required: bool = True) -> list[Parameter]:
    """Return the destinations of the prediction and of the variance."""
    return [
        QgsProcessingParameterRasterDestination(
            "PREDICTION", "Prediction", optional=not required, createByDefault=required
        ),
        QgsProcessingParameterRasterDestination(
            "VARIANCE", "Variance", optional=True, createByDefault=required
        ),
    ]


def report(default: bool = True) -> Parameter:
    """Return the destination of the HTML report."""
    return QgsProcessingParameterFileDestination(
        "REPORT", "Report", "HTML files (*.html)", optional=True, createByDefault=default
    )


def model_file() -> Parameter:
    """Return the destination of the saved model."""
    return QgsProcessingParameterFileDestination(
        "MODEL", "Model", "geokrige models (*.json)", optional=True, createByDefault=False
    )
