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

from . import process, rasters
from .layers import crs_text, plain_name, write_features
from .parameters import CHOICES
from .results import load_styled


class Job:
    """Each flag and its value are one argument, so no name can be taken for another flag."""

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
        self.companions: list[Path] = []  # of a saved model; they go again if the job fails

    def get(self, kind: str, name: str) -> Any:
        """A parameter's value as some kind, or None if this algorithm has no such parameter."""
        if self.algorithm.parameterDefinition(name) is None:
            return None
        if kind == "Fields" and hasattr(self.algorithm, "parameterAsStrings"):
            kind = "Strings"
        return getattr(self.algorithm, f"parameterAs{kind}")(self.values, name, self.context)

    def add(self, flag: str, *values: object) -> None:
        self.flags += [f"--{flag}={value}" for value in values if value not in (None, "")]

    def number(self, name: str, kind: str = "Double") -> float | None:
        return self.get(kind, name) if self.get("String", name) else None

    def words(self, name: str) -> list[str]:
        text = self.get("String", name) or ""
        words = [word.strip(",") for word in text.replace(";", " ").split()]
        if doubtful := [word for word in words if re.fullmatch(r"[-+]?\d+,\d+", word)]:
            raise QgsProcessingException(
                f"{self.algorithm.parameterDefinition(name).description()}: {doubtful[0]} may be one "
                "number or "
                "two. Write decimals with a point, and put spaces between the numbers."
            )
        return [part for word in words for part in word.split(",")]

    def raster(self, layer: QgsRasterLayer) -> str:
        """Its file, or a copy. A saved model refers to that, so it then goes beside the model."""
        if own := rasters.own_file(layer):
            return own
        path = self.folder / secrets.token_hex(4) / f"{plain_name(layer.name())}.tif"
        if model := self.results.get("MODEL"):
            path = Path(model).with_name(f"{Path(model).stem}_{path.stem}_{path.parent.name}.tif")
            self.companions.append(path)
            self.feedback.pushWarning(
                f"Keep {path} with the model. It is {layer.name()} as the project has it."
            )
        path.parent.mkdir(parents=True, exist_ok=True)
        rasters.copy(layer, path, self.folder, self.context, self.feedback)
        return str(path)

    def extra(self) -> list[str]:
        words = shlex.shlex(self.get("String", "EXTRA") or "", posix=True)
        words.whitespace_split = True
        words.escape = ""
        words.commenters = ""
        try:
            return list(words)
        except ValueError:
            raise QgsProcessingException("A quote is not closed in the further command-line flags.") from None

    def copied(self, name: str, fields: list[str]) -> str | None:
        if (source := self.get("Source", name)) is None:
            if self.values.get(name):
                raise QgsProcessingException(self.algorithm.invalidSourceError(self.values, name))
            return None
        named = {
            part for word in self.extra() for part in word.split("=")
        }  # the further flags may need fields too
        fields = fields + [field for field in source.fields().names() if field in named]
        return write_features(source, fields, self.folder / name.lower(), self.context, self.feedback)

    def samples(self) -> str:
        """The samples' file, with the flags that say what to take from it."""
        value = self.get("String", "VALUE")
        time = self.get("String", "TIME")
        others = self.get("Fields", "SECONDARY") or []
        self.add("value", value)
        self.add("time", time)
        self.add("secondary", *others)
        self.add("missing", *self.words("MISSING"))
        fields = self.get("Fields", "SECONDARY_FIELDS") or []
        if bool(other := self.copied("SECONDARY_LAYER", fields)) != bool(fields):
            raise QgsProcessingException(
                "Secondary variables from another layer need both that layer and its fields."
            )
        self.add("secondary", *(f"{other}:{field}" for field in fields))
        return str(self.copied("INPUT", [value, *([time] if time else []), *others]))

    def model(self) -> None:
        self.add("variogram", self.get("String", "VARIOGRAM"))
        for name, choices in CHOICES.items():
            if chosen := self.get("Enum", name):
                self.add(name.lower().replace("_", "-"), choices[chosen])
        if (crs := self.get("Crs", "CRS")) is not None and crs.isValid():
            self.add("crs", crs_text(crs))
        if self.get("Boolean", "SPACE_TIME"):
            self.flags.append("--space-time")
            if self.get("Boolean", "ADAPTIVE"):
                self.feedback.pushWarning(
                    "A model over space and time does not adapt. For skewed values, choose a transform."
                )
        elif self.get("Boolean", "ADAPTIVE"):
            self.flags.append("--adaptive")
        self._covariates()

    def _covariates(self) -> None:
        classes = self.get("LayerList", "CATEGORICAL") or []
        names = {"intercept"}
        for layer in {
            layer.source(): layer for layer in (self.get("LayerList", "COVARIATES") or []) + classes
        }.values():
            name = plain_name(layer.name())
            while name in names:
                name += "_"
            names.add(name)
            self.add("covariate", f"{name}={self.raster(layer)}")
            if layer.source() in [other.source() for other in classes]:
                if layer.bandCount() > 1:
                    raise QgsProcessingException(
                        f"{layer.name()} has several bands. For classes, use a raster of one."
                    )
                self.add("categorical", name)

    def region(self) -> None:
        mask = self.copied("MASK", [])
        hull = self.get("Boolean", "HULL")
        if mask and hull:
            raise QgsProcessingException("A mask cannot be combined with the samples' hull. Leave one out.")
        self.add("mask", "hull" if hull else mask)
        self.add("resolution", self.number("RESOLUTION") or None)

    def distribution(self) -> None:
        for name in ("QUANTILES", "EXCEEDANCE"):
            self.add(name.lower(), *self.words(name))

    def file(self, name: str, flag: str) -> None:
        if path := self.get("FileOutput", name):
            self.results[name] = os.path.abspath(path)
            self.add(flag, self.results[name])

    def report(self) -> None:
        if not self.get("String", "TIME") or self.get("Boolean", "SPACE_TIME"):
            self.file("REPORT", "report")
        elif self.values.get("REPORT"):
            self.feedback.pushWarning(
                "There is no report, since each date has a model of its own. This log lists them."
            )

    def run(self, *arguments: str) -> dict[str, Any]:
        return process.run(
            [*arguments, *self.flags, *self.extra()], self.folder, self.results.values(), self.feedback
        )

    def map(
        self, arguments: list[str], subject: str, outputs: tuple[str, ...] = ("PREDICTION", "VARIANCE")
    ) -> None:
        """Run a command that writes maps. Quantiles and the like go beside the first, and load with it."""
        paths = {name: path for name in outputs if (path := self.get("OutputLayer", name))}
        if outputs[0] not in paths:
            raise QgsProcessingException(f"Choose where the {outputs[0].lower()} is to go.")
        self.results.update({name: os.path.abspath(path) for name, path in paths.items()})
        self.add("out", prefix := os.path.splitext(self.results[outputs[0]])[0])
        self.add("file", *(f"{name.lower()}={self.results[name]}" for name in paths))
        self.flags += ["--no-variance"] * ("VARIANCE" in outputs and "VARIANCE" not in paths)
        written = self.run(*arguments)["files"]
        more = {
            Path(path).stem[len(Path(prefix).name) + 1 :]: path
            for path in written
            if path.endswith(".tif") and Path(path) not in map(Path, self.results.values())
        }
        for name, path in more.items():
            self.feedback.pushInfo(f"Also wrote {path}")
            if self.context.willLoadLayerOnCompletion(paths[outputs[0]]):
                self.context.addLayerToLoadOnCompletion(
                    path, QgsProcessingContext.LayerDetails(name, self.context.project(), name)
                )
        hidden = self.context.willLoadLayerOnCompletion(paths[outputs[0]])  # or they would cover the first
        for name, path in {**paths, **more}.items():
            title = f"{subject} {name.lower().replace('_', ' ')}"
            load_styled(self.context, path, title, shown=name == outputs[0] or not hidden)
