"""One run of an algorithm: from its parameters to a command's arguments."""

from __future__ import annotations

import os
import re
import secrets
import shlex
from pathlib import Path
from typing import Any

from qgis.core import (
    QgsProcessingAlgorithm,
    QgsProcessingContext,
    QgsProcessingException,
    QgsProcessingFeedback,
    QgsRasterLayer,
)

from . import process, raster_export
from .parameters import CHOICES
from .results import load_styled
from .vector_export import crs_text, plain_name, write_features


class Job:
    """A command in the making: its flags so far, its working folder, and the algorithm's results.

    Each flag and its value are one argument, so no name can be taken for another flag.
    """

    def __init__(
        self,
        algorithm: QgsProcessingAlgorithm,
        values: dict[str, Any],
        context: QgsProcessingContext,
        feedback: QgsProcessingFeedback,
        folder: Path,
    ) -> None:
        self.algorithm = algorithm
        self.values = values
        self.context = context
        self.feedback = feedback
        self.folder = folder
        self.flags: list[str] = []
        self.results: dict[str, Any] = {}
        self.model_rasters: list[Path] = []  # copies beside a saved model, deleted if the job fails

    # Reading the parameters

    def get(self, kind: str, name: str) -> Any:
        """Return a parameter through QGIS's ``parameterAs<kind>``, or None if this algorithm lacks it."""
        if self.algorithm.parameterDefinition(name) is None:
            return None
        if kind == "Fields" and hasattr(self.algorithm, "parameterAsStrings"):  # its name in newer versions
            kind = "Strings"
        return getattr(self.algorithm, f"parameterAs{kind}")(self.values, name, self.context)

    def number(self, name: str, kind: str = "Double") -> float | None:
        """Return a number, or None if its field is empty, which QGIS would read as 0."""
        return self.get(kind, name) if self.get("String", name) else None

    def _listed_numbers(self, name: str) -> list[str]:
        """Split a text at spaces, semicolons and commas, and refuse a comma that may be a decimal mark."""
        text = self.get("String", name) or ""
        numbers: list[str] = []
        for word in text.replace(";", " ").split():
            word = word.strip(",")
            if re.fullmatch(r"[-+]?\d+,\d+", word):
                label = self.algorithm.parameterDefinition(name).description()
                raise QgsProcessingException(
                    f"{label}: {word} may be one number or two. Write decimals with a point, and put spaces "
                    "between the numbers."
                )
            numbers += word.split(",")
        return numbers

    def _extra_arguments(self) -> list[str]:
        """Split the further flags at spaces outside quotes. Backslashes stay, for Windows' paths."""
        words = shlex.shlex(self.get("String", "EXTRA") or "", posix=True)
        words.whitespace_split = True
        words.escape = ""
        words.commenters = ""
        try:
            return list(words)
        except ValueError:
            raise QgsProcessingException("A quote is not closed in the further command-line flags.") from None

    # Layers as files

    def raster_file(self, layer: QgsRasterLayer) -> str:
        """Return a raster's own file, or a copy. A saved model refers to the copy, and so gets it beside."""
        if own_file := raster_export.own_file(layer):
            return own_file
        name = plain_name(layer.name())
        token = secrets.token_hex(4)
        if model := self.results.get("MODEL"):
            path = Path(model).with_name(f"{Path(model).stem}_{name}_{token}.tif")
            self.model_rasters.append(path)
            self.feedback.pushWarning(
                f"Keep {path} with the model. It is {layer.name()} as the project has it."
            )
        else:
            path = self.folder / token / f"{name}.tif"
        path.parent.mkdir(parents=True, exist_ok=True)
        raster_export.copy(layer, path, self.folder, self.context, self.feedback)
        return str(path)

    def vector_file(self, name: str, fields: list[str]) -> str | None:
        """Copy a parameter's features with some fields, and return the file, or None if it is not set."""
        source = self.get("Source", name)
        if source is None:
            if self.values.get(name):
                raise QgsProcessingException(self.algorithm.invalidSourceError(self.values, name))
            return None
        # The further flags may name fields too.
        mentioned = {part for argument in self._extra_arguments() for part in argument.split("=")}
        fields = fields + [field for field in source.fields().names() if field in mentioned]
        return write_features(source, fields, self.folder / name.lower(), self.context, self.feedback)

    # Adding flags

    def add(self, flag: str, *values: object) -> None:
        """Add a flag once for each value that is not empty."""
        self.flags += [f"--{flag}={value}" for value in values if value not in (None, "")]

    def add_samples(self) -> str:
        """Add the flags that say what to take from the samples, and return the samples' file."""
        value = self.get("String", "VALUE")
        time = self.get("String", "TIME")
        secondaries = self.get("Fields", "SECONDARY") or []
        self.add("value", value)
        self.add("time", time)
        self.add("secondary", *secondaries)
        self.add("missing", *self._listed_numbers("MISSING"))
        self.add_secondary_layer(dated=bool(time))
        fields = [value, time] if time else [value]
        return str(self.vector_file("INPUT", fields + secondaries))

    def add_secondary_layer(self, dated: bool) -> None:
        """Add the secondary variables that another layer holds. `dated` says that its dates may count."""
        fields = self.get("Fields", "SECONDARY_FIELDS") or []
        source = self.get("Source", "SECONDARY_LAYER")
        copied = fields
        if dated and source is not None:  # geokrige finds the dates among all the fields
            copied = fields + source.fields().names()
        path = self.vector_file("SECONDARY_LAYER", copied)
        if bool(path) != bool(fields):
            raise QgsProcessingException(
                "Secondary variables from another layer need both that layer and its fields."
            )
        self.add("secondary", *(f"{path}:{field}" for field in fields))

    def add_model(self) -> None:
        """Add the flags of the fit: the variogram, the lists' choices, the CRS and the covariates."""
        self.add("variogram", self.get("String", "VARIOGRAM"))
        for name, choices in CHOICES.items():
            if chosen := self.get("Enum", name):
                self.add(name.lower().replace("_", "-"), choices[chosen])
        crs = self.get("Crs", "CRS")
        if crs is not None and crs.isValid():
            self.add("crs", crs_text(crs))
        if self.get("Boolean", "SPACE_TIME"):
            self.flags.append("--space-time")
        if self.get("Boolean", "ADAPTIVE"):
            self.flags.append("--adaptive")
        self._add_covariates()

    def _add_covariates(self) -> None:
        """Add each raster once, under a name of its own, and mark those whose values are classes."""
        covariates = self.get("LayerList", "COVARIATES") or []
        categorical = self.get("LayerList", "CATEGORICAL") or []
        categorical_sources = {layer.source() for layer in categorical}
        by_source = {layer.source(): layer for layer in covariates + categorical}
        taken_names = {"intercept"}
        for source, layer in by_source.items():
            name = plain_name(layer.name())
            while name in taken_names:
                name += "_"
            taken_names.add(name)
            self.add("covariate", f"{name}={self.raster_file(layer)}")
            if source in categorical_sources:
                if layer.bandCount() > 1:
                    raise QgsProcessingException(
                        f"{layer.name()} has several bands. For classes, use a raster of one."
                    )
                self.add("categorical", name)

    def add_region(self) -> None:
        """Add the mask, the cell size, and the times of a space-time model's map."""
        mask = self.vector_file("MASK", [])
        hull = self.get("Boolean", "HULL")
        if mask and hull:
            raise QgsProcessingException("A mask cannot be combined with the samples' hull. Leave one out.")
        self.add("mask", "hull" if hull else mask)
        self.add("resolution", self.number("RESOLUTION") or None)
        times = re.split("[,;]", self.get("String", "TIMES") or "")
        self.add("times", *(time.strip() for time in times))

    def add_distribution(self) -> None:
        """Add the quantiles and the thresholds of exceedance."""
        self.add("quantiles", *self._listed_numbers("QUANTILES"))
        self.add("exceedance", *self._listed_numbers("EXCEEDANCE"))

    def add_output_file(self, name: str, flag: str) -> None:
        """Pass a parameter's destination as a flag, if it is set, and count it among the results."""
        if path := self.get("FileOutput", name):
            self.results[name] = os.path.abspath(path)
            self.add(flag, self.results[name])

    # Running

    def run(self, *arguments: str) -> dict[str, Any]:
        """Run a command with the flags so far and the further ones, and return what it prints as JSON."""
        command = [*arguments, *self.flags, *self._extra_arguments()]
        return process.run(command, self.folder, self.results.values(), self.feedback)

    def run_maps(
        self, arguments: list[str], subject: str, outputs: tuple[str, ...] = ("PREDICTION", "VARIANCE")
    ) -> None:
        """Run a command that writes maps. Quantiles and the like go beside the first, and load with it."""
        main = outputs[0]
        destinations = {name: self.get("OutputLayer", name) for name in outputs}
        paths = {name: path for name, path in destinations.items() if path}
        if main not in paths:
            raise QgsProcessingException(f"Choose where the {main.lower()} is to go.")
        self.results.update({name: os.path.abspath(path) for name, path in paths.items()})
        prefix = os.path.splitext(self.results[main])[0]
        self.add("out", prefix)
        self.add("file", *(f"{name.lower()}={self.results[name]}" for name in paths))
        if "VARIANCE" in outputs and "VARIANCE" not in paths:
            self.flags.append("--no-variance")
        written = self.run(*arguments)["files"]
        self._load_maps(paths, self._further_maps(written, prefix), main, subject)

    def _further_maps(self, written: list[str], prefix: str) -> dict[str, str]:
        """Return the written maps that no parameter stands for, by what follows the prefix in their names."""
        declared = {Path(path) for path in self.results.values()}
        start = len(f"{Path(prefix).name}_")
        return {
            Path(path).stem[start:]: path
            for path in written
            if path.endswith(".tif") and Path(path) not in declared
        }

    def _load_maps(self, paths: dict[str, str], further: dict[str, str], main: str, subject: str) -> None:
        """Name and style the maps that QGIS will load. If the main one loads, the further ones do too."""
        loads_main = self.context.willLoadLayerOnCompletion(paths[main])
        for name, path in further.items():
            self.feedback.pushInfo(f"Also wrote {path}")
            if loads_main:
                details = QgsProcessingContext.LayerDetails(name, self.context.project(), name)
                self.context.addLayerToLoadOnCompletion(path, details)
        for name, path in {**paths, **further}.items():
            title = f"{subject} {name.lower().replace('_', ' ')}"
            # The others are hidden, or they would cover the main one.
            load_styled(self.context, path, title, shown=name == main or not loads_main)
