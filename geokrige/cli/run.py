"""One run of a command: its flags, its files, and the summary that it prints."""

from __future__ import annotations

import json
import math
import os
from collections.abc import Callable, Iterable
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import cast

import pandas as pd

from geokrige.aliases import StrPath
from geokrige.api.job import Inputs, MapJob, fit_inputs, write_report
from geokrige.cli import arguments
from geokrige.cli.covariate_flags import take_moved_covariates
from geokrige.cli.inputs import take_points
from geokrige.cli.syntax import Flags, raster
from geokrige.errors import InputError
from geokrige.gis.covariates import Band, files_of
from geokrige.gis.output import geotiff
from geokrige.gis.output.destinations import check_distinct, check_writable
from geokrige.gis.output.tables import check_table, write_table
from geokrige.gis.paths import as_path
from geokrige.gis.points.features import files_behind
from geokrige.gis.rasters.curvilinear_grids import Curvilinear
from geokrige.mapping.cluster import connect
from geokrige.mapping.curvilinear import netcdf_path
from geokrige.mapping.geotiff_maps import write_map
from geokrige.mapping.options import FileOptions, RegionOptions
from geokrige.mapping.tiled_map import TiledMap
from geokrige.model import summary
from geokrige.model.facts import Facts, facts
from geokrige.model.fitted import FittedModel
from geokrige.model.storage.read import load_model
from geokrige.model.storage.write import save_model

_INPUT_FLAGS = ("points", "model", "targets", "raster", "mask", "grid", "locations")
_POINT_SUFFIXES = (".shp", ".gpkg", ".csv", ".xlsx", ".geojson")


class Run:
    """The flags not yet used, the files read and written, and the summary so far."""

    def __init__(self, flags: Flags, stack: ExitStack) -> None:
        """Take the flags that most commands have. `stack` closes what the run opens."""
        self.flags = flags
        self._stack = stack
        self._as_json: bool = flags.pop("json", False)
        self.overwrite: bool = flags.pop("overwrite", False)
        self.out: str = flags.pop("out", None)  # None only where the command does not require it
        self._report: str | None = flags.pop("report", None)
        self._input_files = [_file_in(flags[name]) for name in _INPUT_FLAGS if flags.get(name)]
        self._claimed: list[Path] = []
        self.lines: list[summary.Line] = []
        self.facts: Facts = {}
        self.written: list[Path] = []
        if self._report is not None:
            if self.out is not None and os.path.abspath(self._report) == os.path.abspath(self.out):
                raise InputError("--report and --out name the same file. Give each its own.")
            self.claim([as_path(self._report)])

    # Checking the outputs, before any long work

    def claim(self, paths: list[Path]) -> None:
        """Refuse the outputs that could not be written, or would replace an input or each other."""
        self._claimed += paths
        check_distinct(self._claimed)
        check_writable(paths, self.overwrite, self._input_files)

    def claim_table(self) -> None:
        """Claim ``--out`` as a table or layer."""
        self.claim([check_table(self.out, self.overwrite, self._input_files)])

    def claim_maps(self, outputs: list[str]) -> FileOptions:
        """Claim the GeoTIFFs of some outputs, and return how they are to be written."""
        dtype = geotiff.check_dtype(self.flags.pop("dtype", "float32"))
        cog = self.flags.pop("cog", False)
        names = arguments.take_file_names(self.flags, outputs)
        inputs = tuple(self._input_files)
        files = FileOptions(self.out, dtype, cog, self.overwrite, inputs=inputs, names=names)
        self.claim(geotiff.with_styles(files.named(outputs).values()))
        if "scheduler" not in self.flags:
            return files
        return replace(files, client=self._stack.enter_context(connect(self.flags.pop("scheduler"))))

    def _protect(self, files: Iterable[str]) -> None:
        """Keep the outputs off some input files that the flags did not name outright."""
        self._input_files += files
        check_writable(self._claimed, self.overwrite, self._input_files)

    # Reading. It takes the last of the flags, so any that are left would be ignored, and are refused.

    def read_inputs(self, take: Callable[[Flags], Inputs] = take_points) -> Inputs:
        """Return what a fit starts from."""
        inputs = take(self.flags)
        arguments.refuse_unused(self.flags, "here")
        readings, options = inputs
        secondary_files = [file for other in options.secondaries for file in files_behind(other.points)]
        self._protect([*readings.features.files, *secondary_files, *files_of(options.trend.sampled)])
        return inputs

    def model(self, situation: str = "with a saved model") -> FittedModel:
        """Return a saved model, or with ``--value`` a newly fitted one, and add it to the summary."""
        model = fit_inputs(self.read_inputs()) if "value" in self.flags else self._load_model(situation)
        self.describe(model)
        return model

    def _load_model(self, situation: str) -> FittedModel:
        """Read a model's file. `situation` says why the remaining flags cannot be used."""
        path = self.flags.pop("points", None) or self.flags.pop("model")
        moved = take_moved_covariates(self.flags)
        if Path(path).suffix.lower() in _POINT_SUFFIXES:
            raise InputError(
                f"{path} is not a model file. For a point layer, name its column with --value, or run "
                "`geokrige fit`."
            )
        arguments.refuse_unused(self.flags, situation)
        model = load_model(path, moved)
        self._protect(model.files)
        return model

    # Writing

    def write_job(self, job: MapJob) -> None:
        """Compute a map into its files, add it to the summary, and write any report."""
        files = job.delivery.files
        assert files is not None
        if not isinstance(job.region, Curvilinear):
            self.write_map(job.model, job.tiled(), files, job.options.region)
            return
        prediction = job.dataset().prediction
        self._describe_map(float(prediction.min()), float(prediction.max()), "curvilinear")
        self.written.append(netcdf_path(files))
        self.write_report(job.model)

    def write_map(
        self, model: FittedModel, tiled: TiledMap, files: FileOptions, region: RegionOptions
    ) -> None:
        """Stream a regular grid's map to GeoTIFFs, add it to the summary, and write any report of it."""
        paths = write_map(tiled, files)
        grid = tiled.grid
        lowest, highest = geotiff.value_range(paths[tiled.outputs[0]])
        self._describe_map(lowest, highest, repr(grid))
        self.facts["grid"] = {
            "shape": list(grid.shape),
            "bounds": list(grid.bounds),
            "crs": grid.crs and grid.crs.to_string(),
        }
        self.written += geotiff.with_styles(paths.values())
        self.write_report(model, replace(region, grid=grid, resolution=None, bounds=None))

    def write_report(self, model: FittedModel, region: RegionOptions | None = None) -> None:
        """Write the HTML page, if ``--report`` asks for it."""
        if self._report is not None:
            self.written.append(write_report(model, self._report, self.overwrite, region or RegionOptions()))

    def write_table(self, table: pd.DataFrame) -> None:
        """Write a table or layer to ``--out``."""
        self.written.append(write_table(table, self.out, self.overwrite))

    def write_model(self, model: FittedModel, path: str) -> None:
        """Save a model."""
        self.written.append(save_model(model, path, self.overwrite))

    # The summary

    def describe(self, model: FittedModel) -> None:
        """Add a model to the summary."""
        self.lines += summary.summary_lines(model)
        self.facts |= facts(model)

    def _describe_map(self, lowest: float, highest: float, grid: str) -> None:
        """Add the range of a map's values, and a description of its grid, to the summary."""
        self.lines += [("Map range", f"{lowest:.6g} to {highest:.6g}"), ("Grid", grid)]
        self.facts["map_range"] = [lowest, highest]

    def summary_text(self, notices: list[str]) -> str:
        """Return what the command prints: a table of two columns, or JSON."""
        files = list(map(str, self.written))
        if not self._as_json:
            return summary.table(self.lines + summary.labelled("Wrote", files))
        about_run = {"notices": notices, "files": files, "summary": summary.table(self.lines)}
        return json.dumps(_without_nan(self.facts | about_run), indent=2)


def _file_in(text: str) -> StrPath:
    """Return the file of FILE[:BAND]."""
    source = raster(text)
    return cast(StrPath, source.path) if isinstance(source, Band) else source


def _without_nan(value: object) -> object:
    """Return a nest of dicts and lists with None for NaN and infinity, which JSON lacks."""
    if isinstance(value, dict):
        return {key: _without_nan(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_without_nan(item) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return None
    return value
