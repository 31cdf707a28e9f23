"""What each command does."""

from __future__ import annotations

import io
import json
import math
import os
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import click

from geokrige import api
from geokrige.cli import arguments
from geokrige.cli.arguments import Flags, refuse_unused, take
from geokrige.compiling import on_first_compile
from geokrige.engine import jobs, scattered, simulating, summary
from geokrige.engine.cluster import need_dask
from geokrige.engine.gaps import gap_source
from geokrige.engine.maps import Map
from geokrige.engine.realisations import Simulator
from geokrige.engine.validation import SCORES
from geokrige.errors import InputError, collect_notices
from geokrige.gis import files, geotiff
from geokrige.gis.covariates import as_covariates, files_of
from geokrige.gis.points import read_features, read_points, with_columns
from geokrige.gis.rasters import is_raster
from geokrige.model import Model


def run(command: str, flags: Flags) -> None:
    with ExitStack() as stack:
        if "threads" in flags:
            stack.enter_context(_threads(flags.pop("threads")))
        if sys.stderr.isatty():
            stack.enter_context(
                on_first_compile(lambda: click.echo("Compiling for this machine, once only...", err=True))
            )
        job = Command(flags, stack)
        with collect_notices() as notices:
            getattr(job, command)()
    if job.as_json:
        click.echo(json.dumps(_plain(job.facts | {"notices": notices, "files": job.files}), indent=2))
    else:
        click.echo(
            summary.table(
                job.lines + [("" if index else "Wrote", file) for index, file in enumerate(job.files)]
            )
        )


@contextmanager
def _threads(count: int) -> Iterator[None]:
    before = os.environ.get("GEOKRIGE_THREADS", "")
    os.environ["GEOKRIGE_THREADS"] = str(count)
    try:
        yield
    finally:
        os.environ["GEOKRIGE_THREADS"] = before


def _plain(value: Any) -> Any:
    """JSON has no NaN."""
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


class Command:
    """One run: the flags not yet used, and the summary so far."""

    def __init__(self, flags: Flags, stack: ExitStack) -> None:
        self.flags, self.stack = flags, stack
        self.as_json, self.overwrite = flags.pop("json", False), flags.pop("overwrite", False)
        self.out, self.report = flags.pop("out", None), flags.pop("report", None)
        self.inputs = [
            flags[name] for name in ("points", "model", "targets", "raster", "mask", "grid") if name in flags
        ]
        self.lines: list[tuple[str, str]] = []
        self.facts: dict[str, Any] = {}
        self.files: list[str] = []
        if self.report is not None:
            if self.out is not None and os.path.abspath(self.report) == os.path.abspath(self.out):
                raise InputError("--report and --out name the same file. Give each its own.")
            files.check_writable([files.as_path(self.report)], self.overwrite, self.inputs)

    def _points(self) -> tuple[Any, Any]:
        path, values = self.flags.pop("points"), self.flags.pop("value")
        if Path(path).suffix.lower() in (".tif", ".tiff", ".nc") and is_raster(path):
            raise InputError(f"{path} is a raster, not a point layer. To fill its gaps, use `geokrige fill`.")
        return read_points(path, **arguments.reading(self.flags)), values[0] if len(values) == 1 else list(
            values
        )

    def _model(self, rest: str = "with a saved model") -> Any:
        """A saved model, or with --value one fitted now. Every other flag must have been used."""
        if "value" in self.flags:
            options, (points, value) = arguments.fitting(self.flags), self._points()
            self._one_layer_for_report(not isinstance(value, str))
            model = api.fit(points, value, **options)
        else:
            path, moved = (
                self.flags.pop("points", None) or self.flags.pop("model"),
                arguments.moved_covariates(self.flags),
            )
            if Path(path).suffix.lower() in (".shp", ".gpkg", ".csv", ".xlsx", ".geojson"):
                raise InputError(
                    f"{path} is not a model file. For a point layer, name its column with --value, or run "
                    "`geokrige fit`."
                )
            refuse_unused(self.flags, rest)
            model = api.load(path, covariates=moved)
            self._one_layer_for_report(not isinstance(model, Model))
        self._describe(model._fitted)
        return model

    def _one_layer_for_report(self, several: bool) -> None:
        if several and self.report is not None:
            raise InputError("--report describes one layer. Give a single --value or band.")

    def _describe(self, fitted: jobs.Fitted) -> None:
        if fitted.axes:
            self.lines += summary.stack_rows(fitted.names, fitted.layers)
            self.facts["layers"] = {
                name: layer and summary.brief_facts(layer) for name, layer in zip(fitted.names, fitted.layers)
            }
        else:
            self.lines += summary.rows(fitted.krigers[0][0])
            self.facts |= summary.facts(fitted.krigers[0][0])

    def _map_options(self) -> dict[str, Any]:
        options = arguments.mapping(self.flags) | {"out": self.out, "overwrite": self.overwrite}
        if "scheduler" in self.flags:
            need_dask("--scheduler")
            from distributed import Client

            address = self.flags.pop("scheduler")
            try:
                options["client"] = self.stack.enter_context(Client(address, set_as_default=False))
            except (OSError, ValueError) as error:
                raise InputError(
                    f"Cannot reach a Dask scheduler at {address}: {error}. Check that it is running."
                ) from None
        return options

    def _write_map(self, fitted: jobs.Fitted, planned: Map, options: dict[str, Any]) -> None:
        files.check_writable(
            geotiff.layer_paths(self.out, planned.names).values(), self.overwrite, self.inputs
        )
        paths = jobs.write(planned, options)
        grid, (lowest, highest) = planned.job.grid, geotiff.value_range(paths[planned.names[0]])
        self.lines += [("Map range", f"{lowest:.6g} to {highest:.6g}"), ("Grid", repr(grid))]
        self.facts["map_range"] = [lowest, highest]
        self.facts["grid"] = {
            "shape": list(grid.shape),
            "bounds": list(grid.bounds),
            "crs": grid.crs and grid.crs.to_string(),
        }
        self.files += map(str, geotiff.with_styles(paths.values()))
        self._write_report(Model(fitted), {"grid": grid, **jobs.pick(options, ("mask", "levels"))})

    def _write_report(self, model: Model, options: dict[str, Any]) -> None:
        if self.report is not None:
            self.files.append(str(model.report(self.report, overwrite=self.overwrite, **options)))

    def _write_table(self, table: Any) -> None:
        self.files.append(str(files.write_table(table, self.out, self.overwrite)))

    def _krige(self, source: jobs.Source, options: dict[str, Any]) -> None:
        self._one_layer_for_report(bool(source.axes))
        fitted, planned = jobs.plan(source, options)
        self._describe(fitted)
        self._write_map(fitted, planned, options)

    def krige(self) -> None:
        options = arguments.fitting(self.flags) | self._map_options()
        jobs.check_krige_options(options)
        self._krige(jobs.read_source(*self._points(), options.get("crs")), options)

    def fill(self) -> None:
        options, text = arguments.fitting(self.flags) | self._map_options(), self.flags.pop("raster")
        jobs.check_krige_options(options)
        bands = as_covariates(arguments.raster(text))
        self.inputs += files_of(bands)
        rasters = [(band.name, band.raster) for band in bands if band.raster]
        axes = jobs.layer_axis([name for name, _ in rasters]) if len(rasters) > 1 else {}
        self._krige(
            gap_source(rasters, axes, Path(text).name, options), options | {"grid": rasters[0][1].grid}
        )

    def fit(self) -> None:
        if self.out is not None:
            files.check_writable([files.as_path(self.out)], self.overwrite, self.inputs)
        model = self._model()
        if self.out is not None:
            self.files.append(str(model.save(self.out, overwrite=self.overwrite)))
        self._write_report(model, {})

    def predict(self) -> None:
        if "targets" not in self.flags:
            if Path(self.out).suffix.lower() in files.TABLE_SUFFIXES:
                raise InputError(
                    f"{self.out} is a table, which needs TARGETS after the model. For a map, give a prefix."
                )
            options = self._map_options()
            jobs.check_krige_options(options)
            fitted = self._model("without TARGETS")._fitted
            return self._write_map(fitted, fitted.map(options), options)
        files.check_table(self.out, self.overwrite, self.inputs)
        targets = read_features(
            self.flags.pop("targets"), "Point or Polygon", **arguments.reading(self.flags)
        )
        options = take(self.flags, ("quantiles", "exceedance", "std"))
        model = self._model("with TARGETS")
        self._write_table(model.predict(targets, **options))
        self._write_report(model, {})

    def validate(self) -> None:
        if self.out is not None:
            files.check_table(self.out, self.overwrite, self.inputs)
        options = take(self.flags, ("folds", "block_size", "seed"))
        model = self._model()
        if not isinstance(model, Model):
            raise InputError("validate takes one layer at a time. Give a single --value.")
        result = model.cross_validate(**options)
        scores = {name: getattr(result, name) for name in SCORES}
        self.lines += [
            ("Validation", result.method),
            *(
                (name.upper() if name in SCORES[:2] + SCORES[3:5] else name.title(), f"{v:.4g}")
                for name, v in scores.items()
            ),
        ]
        self.facts |= {"validation": result.method, **scores}
        if self.out is not None:
            self._write_table(result.points)
        self._write_report(model, {})

    def variogram(self) -> None:
        suffix = None if self.out is None else Path(self.out).suffix.lower()
        if suffix is not None:
            if suffix not in (".csv", ".png", ".svg", ".pdf"):
                raise InputError(
                    f"Cannot write a variogram to {self.out}. End its name in .csv, .png, .svg or .pdf."
                )
            files.check_writable([files.as_path(self.out)], self.overwrite, self.inputs)
        options = arguments.trend(self.flags) | take(self.flags, jobs.BINNING)
        found = api.empirical_variogram(*self._points(), **options)
        fitted = found.fit(self.flags["fit"]) if "fit" in self.flags else None
        self.lines += [
            ("Unit", found.unit),
            *(("" if k else "Variogram", line) for k, line in enumerate(repr(found).splitlines())),
        ]
        self.lines += [("Least squares", f"{fitted:.6g}")] if fitted else []
        self.facts |= {
            name: getattr(found, name).tolist() for name in ("lags", "semivariances", "counts", "directions")
        }
        self.facts |= {"unit": found.unit, "variogram": fitted and str(fitted)}
        if suffix == ".csv":
            self._write_table(found.to_dataframe())
        elif suffix is not None:
            from geokrige.report.plots import blank_axes

            picture = io.BytesIO()
            found.plot(fitted, ax=blank_axes()).figure.savefig(picture, format=suffix[1:], dpi=150)
            self.files.append(str(files.write_bytes(self.out, picture.getvalue(), self.overwrite)))

    def simulate(self) -> None:
        count, seed, targets = (
            self.flags.pop("count", 1),
            self.flags.pop("seed", None),
            self.flags.pop("targets", None),
        )
        if targets is None:
            options = self._map_options()
            files.check_writable(
                geotiff.with_styles(geotiff.layer_paths(self.out, ["simulation"]).values()), self.overwrite
            )
        else:
            refuse_unused(take(self.flags, (*jobs.REGION, "dtype", "cog", "scheduler")), "with --targets")
            files.check_table(self.out, self.overwrite, self.inputs)
            targets = read_features(
                targets, "Point", **({} if "value" in self.flags else arguments.reading(self.flags))
            )
        model = self._model()
        if not isinstance(model, Model):
            raise InputError("simulate takes one layer at a time. Give a single --value.")
        if targets is None:
            planned = simulating.plan_simulation(model._fitted, count, seed, options)
            seed = int(planned.tags["seed"])
            self._write_map(model._fitted, planned, options)
        else:
            simulator = Simulator(model._kriger, count, seed)
            places, seed = scattered.Places(targets, simulator.survey.setup), simulator.seed
            values = simulating.at_points(simulator, places)
            self._write_table(
                with_columns(places.features, {f"realization_{k}": row for k, row in enumerate(values)})
            )
        self.lines.append(("Realisations", f"{count:,}, with seed {seed}"))
        self.facts |= {"count": count, "seed": seed}
