"""One run of a command: its flags, its files, and the summary that it prints."""

from __future__ import annotations

import json
import math
import os
from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import cast

import pandas as pd
import xarray as xr

from geokrige.aliases import StrPath
from geokrige.api.job import Inputs, MapJob, fit_inputs, write_report
from geokrige.cli import arguments
from geokrige.cli.arguments import Flags
from geokrige.errors import InputError
from geokrige.gis.covariates import files_of
from geokrige.gis.crs import as_crs
from geokrige.gis.output import geotiff
from geokrige.gis.output.destinations import check_distinct, check_writable
from geokrige.gis.output.geotiff import check_dtype
from geokrige.gis.output.tables import write_table
from geokrige.gis.paths import as_path
from geokrige.gis.points.features import files_behind
from geokrige.gis.points.read import read_features
from geokrige.gis.rasters.curvilinear_grids import Curvilinear
from geokrige.mapping.cluster import connect
from geokrige.mapping.curvilinear import curved_path
from geokrige.mapping.files import write_map
from geokrige.mapping.options import FileOptions, RegionOptions
from geokrige.mapping.tiled_map import TiledMap
from geokrige.model import summary
from geokrige.model.facts import Facts, facts
from geokrige.model.fitted import FittedModel
from geokrige.model.storage.read import load_model
from geokrige.model.storage.write import save_model
from geokrige.model.summary import Line
from geokrige.samples.inputs import is_raster_input, read_input
from geokrige.samples.raster_inputs import read_coarse_raster


def _plain(value: object) -> object:
    """JSON has no NaN."""
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


class Run:
    """The flags not yet used, and the summary so far."""

    def __init__(self, flags: Flags, stack: ExitStack) -> None:
        self.flags = flags
        self.stack = stack
        self.as_json: bool = flags.pop("json", False)
        self.overwrite: bool = flags.pop("overwrite", False)
        self.out: str = flags.pop("out", None)  # None only where the command does not require it
        self.report: str | None = flags.pop("report", None)
        self.saved: str | None = flags.pop("save", None)
        self.inputs: list[StrPath] = [
            cast(StrPath, getattr(named := arguments.raster(flags[name]), "path", named))
            for name in ("points", "model", "targets", "raster", "mask", "grid", "locations")
            if flags.get(name)
        ]
        self.lines: list[Line] = []
        self.facts: Facts = {}
        self.files: list[Path] = []
        self.claimed: list[Path] = []
        if self.report is not None:
            if self.out is not None and os.path.abspath(self.report) == os.path.abspath(self.out):
                raise InputError("--report and --out name the same file. Give each its own.")
            self.claim([as_path(self.report)])

    def claim(self, paths: list[Path]) -> None:
        """Refuse now the outputs that could not be written, or would replace an input or each other."""
        self.claimed += paths
        check_distinct(self.claimed)
        check_writable(paths, self.overwrite, self.inputs)

    def protect(self, inputs: list[str]) -> None:
        """Add inputs that the flags did not name outright."""
        self.inputs += inputs
        check_writable(self.claimed, self.overwrite, inputs)

    def summary(self, notices: list[str]) -> str:
        files = list(map(str, self.files))
        if self.as_json:
            more = {"notices": notices, "files": files, "summary": summary.table(self.lines)}
            return json.dumps(_plain(self.facts | more), indent=2)
        return summary.table(self.lines + [("" if k else "Wrote", file) for k, file in enumerate(files)])

    def read_inputs(self) -> Inputs:
        flags, text, values = self.flags, self.flags.pop("points"), self.flags.pop("value", ())
        points = arguments.raster(text)
        secondaries = arguments.secondaries(flags)
        time = arguments.time(flags)
        reading = arguments.reading(flags)
        if is_raster_input(points):
            reading.refuse(Path(text), *vars(reading).keys() - {"passing", "missing"})
        elif not values:
            raise InputError("Missing option '--value': name the column to krige.")
        else:
            points = read_features(text, "Point", reading)
        value = values[0] if len(values) == 1 else list(values) or None
        readings = (
            read_coarse_raster(points, value, time, cast(Sequence[str], reading.missing or ()))
            if is_raster_input(points)
            else read_input(points, value, as_crs(flags.get("crs")), time)
        )
        options = arguments.fitting(flags, readings.axes.times is not None, secondaries)
        others = [file for other in options.secondaries for file in files_behind(other.points)]
        self.protect([*readings.features.files, *others, *files_of(options.trend.sampled)])
        return Inputs(readings, options)

    def model(self, rest: str = "with a saved model") -> FittedModel:
        """A saved model, or with --value one fitted now. Every other flag must have been used."""
        if "value" in self.flags:
            model = fit_inputs(self.read_inputs())
        else:
            path = self.flags.pop("points", None) or self.flags.pop("model")
            moved = arguments.moved_covariates(self.flags)
            if Path(path).suffix.lower() in (".shp", ".gpkg", ".csv", ".xlsx", ".geojson"):
                raise InputError(
                    f"{path} is not a model file. For a point layer, name its column with --value, or run "
                    "`geokrige fit`."
                )
            arguments.refuse_unused(self.flags, rest)
            model = load_model(path, moved)
            self.protect(model.files)
        self.describe(model)
        return model

    def describe(self, model: FittedModel) -> None:
        """Add a model to the summary, and save it if that is asked for."""
        if self.saved is not None:
            self.files.append(save_model(model, self.saved, self.overwrite))
        self.lines += summary.summary_lines(model)
        self.facts |= facts(model)

    def file_options(self, outputs: list[str]) -> FileOptions:
        """Of the GeoTIFFs for some outputs, which are refused now if they cannot be written."""
        dtype = check_dtype(self.flags.pop("dtype", "float32"))
        cog = self.flags.pop("cog", False)
        names = arguments.file_names(self.flags, outputs)
        files = FileOptions(self.out, dtype, cog, self.overwrite, inputs=tuple(self.inputs), names=names)
        self.claim(geotiff.with_styles(files.named(outputs).values()))
        if "scheduler" not in self.flags:
            return files
        return replace(files, client=self.stack.enter_context(connect(self.flags.pop("scheduler"))))

    def write_job(self, job: MapJob) -> None:
        """Compute a map into its files, and add it to the summary."""
        files = job.delivery.files
        assert files is not None
        if isinstance(job.region, Curvilinear):
            self.write_curved(job.model, job.dataset(), files)
        else:
            self.write_map(job.model, job.tiled(), files, job.options.region)

    def write_map(
        self, model: FittedModel, tiled: TiledMap, files: FileOptions, region: RegionOptions
    ) -> None:
        paths = write_map(tiled, files)
        grid = tiled.grid
        lowest, highest = geotiff.value_range(paths[tiled.outputs[0]])
        self.lines += [("Map range", f"{lowest:.6g} to {highest:.6g}"), ("Grid", repr(grid))]
        self.facts["map_range"] = [lowest, highest]
        self.facts["grid"] = {
            "shape": list(grid.shape),
            "bounds": list(grid.bounds),
            "crs": grid.crs and grid.crs.to_string(),
        }
        self.files += geotiff.with_styles(paths.values())
        self.write_report(
            model, RegionOptions(grid, mask=region.mask, levels=region.levels, times=region.times)
        )

    def write_curved(self, model: FittedModel, dataset: xr.Dataset, files: FileOptions) -> None:
        lowest = float(dataset.prediction.min())
        highest = float(dataset.prediction.max())
        self.lines += [("Map range", f"{lowest:.6g} to {highest:.6g}"), ("Grid", "curvilinear")]
        self.facts["map_range"] = [lowest, highest]
        self.files.append(curved_path(files))
        self.write_report(model)

    def write_report(self, model: FittedModel, region: RegionOptions | None = None) -> None:
        if self.report is not None:
            self.files.append(write_report(model, self.report, self.overwrite, region or RegionOptions()))

    def write_table(self, table: pd.DataFrame) -> None:
        self.files.append(write_table(table, self.out, self.overwrite))
