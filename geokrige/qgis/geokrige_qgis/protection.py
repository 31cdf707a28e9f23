"""No output replaces an input. geokrige checks that too, but of most layers it sees only copies."""

from __future__ import annotations

import os
from typing import Any

from qgis.core import (
    QgsProcessingAlgorithm,
    QgsProcessingContext,
    QgsProcessingException,
    QgsProcessingFeatureSourceDefinition,
    QgsProcessingOutputLayerDefinition,
    QgsProviderRegistry,
)


def _plain(value: object) -> object:
    if isinstance(value, QgsProcessingFeatureSourceDefinition):
        return value.source.staticValue()
    return value.sink.staticValue() if isinstance(value, QgsProcessingOutputLayerDefinition) else value


def protect_inputs(
    algorithm: QgsProcessingAlgorithm, given: dict[str, Any], context: QgsProcessingContext
) -> None:
    values = {name: _plain(value) for name, value in given.items()}
    inputs = []
    outputs = []
    for parameter in algorithm.parameterDefinitions():
        if not (value := values.get(parameter.name())):
            continue
        if parameter.isDestination():
            outputs.append(str(value))
        elif parameter.type() in ("source", "raster", "multilayer"):
            inputs += [
                QgsProviderRegistry.instance().decodeUri(layer.providerType(), layer.source()).get("path")
                for layer in algorithm.parameterAsLayerList(values, parameter.name(), context)
            ]
    for output in filter(os.path.isfile, outputs):
        if any(path and os.path.isfile(path) and os.path.samefile(path, output) for path in inputs):
            raise QgsProcessingException(
                f"{output} is an input of this job and would be lost. Choose another name."
            )
