"""No output replaces an input. geokrige checks that too, but of most layers it sees only copies."""

from __future__ import annotations

import os
from typing import Any

from qgis.core import (
    QgsMapLayer,
    QgsProcessingAlgorithm,
    QgsProcessingContext,
    QgsProcessingException,
    QgsProcessingFeatureSourceDefinition,
    QgsProcessingOutputLayerDefinition,
    QgsProviderRegistry,
)


def _unwrapped(value: object) -> object:
    """Return the layer or path inside a dialog's wrapper, which also holds options such as a selection."""
    if isinstance(value, QgsProcessingFeatureSourceDefinition):
        return value.source.staticValue()
    if isinstance(value, QgsProcessingOutputLayerDefinition):
        return value.sink.staticValue()
    return value


def _file_of(layer: QgsMapLayer) -> str | None:
    """Return the path of the file that a layer reads, if it reads one."""
    path = QgsProviderRegistry.instance().decodeUri(layer.providerType(), layer.source()).get("path")
    return path if path and os.path.isfile(path) else None


def protect_inputs(
    algorithm: QgsProcessingAlgorithm, given: dict[str, Any], context: QgsProcessingContext
) -> None:
    """Refuse a job that would write an output over the file of one of its input layers."""
    values = {name: _unwrapped(value) for name, value in given.items()}
    inputs = []
    outputs = []
    for parameter in algorithm.parameterDefinitions():
        value = values.get(parameter.name())
        if not value:
            continue
        if parameter.isDestination():
            outputs.append(str(value))
        elif parameter.type() in ("source", "raster", "multilayer"):
            layers = algorithm.parameterAsLayerList(values, parameter.name(), context)
            inputs += [_file_of(layer) for layer in layers]
    for output in filter(os.path.isfile, outputs):
        if any(path and os.path.samefile(path, output) for path in inputs):
            raise QgsProcessingException(
                f"{output} is an input of this job and would be lost. Choose another name."
            )
