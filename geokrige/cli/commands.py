"""What each command does."""

from __future__ import annotations

import os
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from pathlib import Path

import click

from geokrige.api.jobs import bin_readings, check_gap_filling, krige_curved, krige_readings
from geokrige.api.keywords import PlotKeywords
from geokrige.api.options import map_options
from geokrige.cli import arguments
from geokrige.cli.arguments import Flags
from geokrige.cli.run import Run
from geokrige.compiling import on_first_compile
from geokrige.errors import InputError
from geokrige.fitting.folds import Folds
from geokrige.fitting.gaps import read_bands
from geokrige.fitting.model import FittedModel
from geokrige.fitting.options import FitOptions
from geokrige.fitting.readings import Readings
from geokrige.fitting.storage.write import save_model
from geokrige.fitting.validation import SCORES, cross_validate
from geokrige.gis.covariate_lists import as_layers
from geokrige.gis.covariates import files_of
from geokrige.gis.output.tables import TABLE_SUFFIXES, check_table, with_columns
from geokrige.gis.output.transaction import together, write_bytes
from geokrige.gis.paths import as_path
from geokrige.gis.points.options import ReadOptions
from geokrige.gis.points.read import read_features
from geokrige.gis.rasters.curvilinear import curvilinear
from geokrige.mapping.curvilinear import check_curved, map_curved
from geokrige.mapping.options import FileOptions, MapOptions
from geokrige.mapping.points import predict_table
from geokrige.mapping.region import find_region
from geokrige.mapping.simulation import Simulator, simulate_points, simulation_map
from geokrige.mapping.targets import Targets
from geokrige.mapping.tiles import prediction_map
from geokrige.notices import collect_notices
from geokrige.progress import listener


def execute(command: str, flags: Flags) -> str:
    """Run a command, and return its summary."""
    with ExitStack() as stack:
        if "threads" in flags:
            stack.enter_context(_threads(flags.pop("threads")))
        if told := flags.pop("progress", False):
            stack.callback(listener.reset, listener.set(_tell))
        if told or sys.stderr.isatty():
            stack.enter_context(
                on_first_compile(lambda: click.echo("Compiling for this machine, once only...", err=True))
            )
        run = Run(flags, stack)
        with collect_notices() as notices, together():
            _COMMANDS[command](run)
    return run.summary(notices)


def _tell(action: str, done: int, total: int) -> None:
    click.echo(f"progress: {action} {done}/{total}", err=True)


@contextmanager
def _threads(count: int) -> Iterator[None]:
    before = os.environ.get("GEOKRIGE_THREADS")
    os.environ["GEOKRIGE_THREADS"] = str(count)
    try:
        yield
    finally:
        if before is None:
            del os.environ["GEOKRIGE_THREADS"]
        else:
            os.environ["GEOKRIGE_THREADS"] = before


def krige(run: Run) -> None:
    mapping = arguments.mapping(run.flags)
    files = run.file_options(mapping.outputs.names)
    run.claim([] if run.saved is None else [as_path(run.saved)])
    _krige(run, *run.readings(), mapping, files)


def _krige(
    run: Run, readings: Readings, fitting: FitOptions, mapping: MapOptions, files: FileOptions
) -> None:
    run.check_report(readings.axes.several and not fitting.space_time)
    if grid := curvilinear(mapping.region.grid):
        model, dataset = krige_curved(readings, fitting, grid, mapping, None, files)
        run.describe(model)
        return run.write_curved(model, dataset, files)
    model, tiled = krige_readings(readings, fitting, mapping)
    run.describe(model)
    run.write_map(model, tiled, files, mapping.region)


def fill(run: Run) -> None:
    mapping = arguments.mapping(run.flags)
    text = run.flags.pop("raster")
    bands = as_layers(arguments.raster(text))
    run.protect(files_of(bands))
    files = run.file_options(mapping.outputs.names)
    readings, grid = read_bands(bands, Path(text).name, run.flags.pop("missing", ()))
    fitting = arguments.fitting(run.flags, readings.axes.times is not None)
    run.protect(files_of(fitting.trend.sampled))
    check_gap_filling(fitting, mapping)
    _krige(run, readings, fitting, replace(mapping, region=replace(mapping.region, grid=grid)), files)


def fit(run: Run) -> None:
    if run.out is not None:
        run.claim([as_path(run.out)])
    model = run.model()
    if run.out is not None:
        run.files.append(save_model(model, run.out, run.overwrite))
    run.write_report(model)


def predict(run: Run) -> None:
    if "targets" not in run.flags:
        if Path(run.out).suffix.lower() in TABLE_SUFFIXES:
            raise InputError(
                f"{run.out} is a table, which needs TARGETS after the model. For a map, give a prefix."
            )
        mapping = arguments.mapping(run.flags)
        files = run.file_options(mapping.outputs.names)
        model = run.model("without TARGETS")
        if grid := curvilinear(mapping.region.grid):
            check_curved(mapping, None, files)
            return run.write_curved(model, map_curved(model, grid, mapping, files), files)
        return run.write_map(model, prediction_map(model, mapping), files, mapping.region)
    run.claim([check_table(run.out, run.overwrite, run.inputs)])
    reading = replace(arguments.reading(run.flags), passing=True)
    targets = read_features(run.flags.pop("targets"), "Point or Polygon", reading)
    outputs = map_options(**arguments.take(run.flags, ("quantiles", "exceedance", "std"))).outputs
    model = run.model("with TARGETS")
    run.write_table(predict_table(model, targets, outputs))
    run.write_report(model)


def _one_layer(run: Run, command: str) -> FittedModel:
    model = run.model()
    if model.axes.several:
        raise InputError(
            f"{command} takes one layer at a time. Give a single --value, and one date with --where."
        )
    return model


def validate(run: Run) -> None:
    if (rows := run.flags.pop("rows", False)) and run.out is None:
        raise InputError("--rows adds a column to the table of results. Name that with --out.")
    if run.out is not None:
        run.claim([check_table(run.out, run.overwrite, run.inputs)])
    folds = Folds(
        run.flags.pop("folds", None), **arguments.take(run.flags, ("block_size", "seed", "stations", "days"))
    )
    model = _one_layer(run, "validate")
    result = cross_validate(model.groups[0], folds)
    scores = {name: getattr(result, name) for name in SCORES}
    run.lines.append(("Validation", result.method))
    for name, score in scores.items():
        run.lines.append((name.title() if name in ("bias", "coverage") else name.upper(), f"{score:.4g}"))
    run.facts |= {"validation": result.method, **scores}
    if run.out is not None:
        run.write_table(result.points.assign(row=result.points.index + 1) if rows else result.points)
    run.write_report(model)


def variogram(run: Run) -> None:
    suffix = None if run.out is None else Path(run.out).suffix.lower()
    if suffix is not None:
        if suffix not in (".csv", ".png", ".svg", ".pdf"):
            raise InputError(
                f"Cannot write a variogram to {run.out}. End its name in .csv, .png, .svg or .pdf."
            )
        run.claim([as_path(run.out)])
    binning = arguments.binning(run.flags)
    found = bin_readings(*run.readings(), binning)
    fitted = found.fit(run.flags["fit"]) if "fit" in run.flags else None
    run.lines.append(("Unit", found.unit))
    run.lines += [("" if k else "Variogram", line) for k, line in enumerate(repr(found).splitlines())]
    run.lines += [("Least squares", f"{fitted:.6g}")] if fitted else []
    run.facts |= {
        name: getattr(found, name).tolist() for name in ("lags", "semivariances", "counts", "directions")
    }
    run.facts |= {"unit": found.unit, "variogram": fitted and str(fitted)}
    if suffix == ".csv":
        run.write_table(found.to_dataframe())
    elif suffix is not None:
        from geokrige.report import plots  # noqa: PLC0415  Matplotlib is slow to import.

        picture = plots.picture(plots.variogram_plot(found, fitted, plots.blank_axes()), suffix[1:], 150)
        run.files.append(write_bytes(run.out, picture, run.overwrite))


def simulate(run: Run) -> None:
    count = run.flags.pop("count", 1)
    seed = run.flags.pop("seed", None)
    if "targets" in run.flags:
        unused = arguments.take(
            run.flags, (*PlotKeywords.__annotations__, "dtype", "cog", "file", "scheduler")
        )
        arguments.refuse_unused(unused, "with --targets")
        run.claim([check_table(run.out, run.overwrite, run.inputs)])
        reading = ReadOptions() if "value" in run.flags else arguments.reading(run.flags)
        points = read_features(run.flags.pop("targets"), "Point", replace(reading, passing=True))
        model = _one_layer(run, "simulate")
        simulator = Simulator(model.groups[0], count, seed)
        targets = Targets(points, model)
        columns = {f"realization_{k}": row for k, row in enumerate(simulate_points(simulator, targets))}
        run.write_table(with_columns(targets.features, columns))
    else:
        options = arguments.mapping(run.flags).region
        files = run.file_options(["simulation"])
        model = _one_layer(run, "simulate")
        simulator = Simulator(model.groups[0], count, seed)
        region = find_region([model.first.samples], options)
        run.write_map(model, simulation_map(model, simulator, region), files, options)
    run.lines.append(("Realisations", f"{count:,}, with seed {simulator.seed}"))
    run.facts |= {"count": count, "seed": simulator.seed}


_COMMANDS = {
    command.__name__: command for command in (krige, fit, predict, validate, variogram, simulate, fill)
}
