"""What each command does."""

from __future__ import annotations

import os
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from pathlib import Path

import click

from geokrige.api.job import (
    Delivery,
    Inputs,
    MapJob,
    bin_inputs,
    simulation_map,
)
from geokrige.api.keywords import PlotKeywords
from geokrige.api.options import map_options
from geokrige.cli import arguments
from geokrige.cli.arguments import Flags
from geokrige.cli.run import Run
from geokrige.compiling import on_first_compile
from geokrige.errors import InputError
from geokrige.gis.covariate_lists import as_layers
from geokrige.gis.covariates import files_of
from geokrige.gis.output.tables import TABLE_SUFFIXES, check_table, with_columns
from geokrige.gis.output.transaction import together, write_bytes
from geokrige.gis.paths import as_path
from geokrige.gis.points.options import ReadOptions
from geokrige.gis.points.read import read_features
from geokrige.mapping.options import FileOptions, MapOptions
from geokrige.mapping.points import predict_table
from geokrige.mapping.simulation import Realisations, simulate_points
from geokrige.mapping.targets import Targets
from geokrige.model.storage.write import save_model
from geokrige.model.validation.cross_validation import SCORES, cross_validate
from geokrige.model.validation.folds import Folds
from geokrige.notices import collect_notices
from geokrige.progress import listener
from geokrige.samples.raster_inputs import read_bands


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
    _fit_and_map(run, run.read_inputs(), mapping, files)


def _fit_and_map(run: Run, inputs: Inputs, mapping: MapOptions, files: FileOptions) -> None:
    job = MapJob.of_inputs(inputs, mapping, Delivery(files=files))
    run.describe(job.model)
    run.write_job(job)


def fill(run: Run) -> None:
    mapping = arguments.mapping(run.flags)
    text = run.flags.pop("raster")
    bands = as_layers(arguments.raster(text))
    run.protect(files_of(bands))
    files = run.file_options(mapping.outputs.names)
    readings = read_bands(bands, Path(text).name, run.flags.pop("missing", ()))
    fitting = arguments.fitting(run.flags, readings.axes.times is not None)
    run.protect(files_of(fitting.trend.sampled))
    _fit_and_map(run, Inputs(readings, fitting), mapping, files)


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
        return run.write_job(MapJob.of_model(model, mapping, Delivery(files=files)))
    run.claim([check_table(run.out, run.overwrite, run.inputs)])
    reading = replace(arguments.reading(run.flags), passing=True)
    targets = read_features(run.flags.pop("targets"), "Point or Polygon", reading)
    outputs = map_options(**arguments.take(run.flags, ("quantiles", "exceedance", "std"))).outputs
    model = run.model("with TARGETS")
    run.write_table(predict_table(model, targets, outputs))
    run.write_report(model)


def validate(run: Run) -> None:
    if (rows := run.flags.pop("rows", False)) and run.out is None:
        raise InputError("--rows adds a column to the table of results. Name that with --out.")
    if run.out is not None:
        run.claim([check_table(run.out, run.overwrite, run.inputs)])
    folds = Folds(
        run.flags.pop("folds", None), **arguments.take(run.flags, ("block_size", "seed", "stations", "days"))
    )
    model = run.model()
    result = cross_validate(model, folds)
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
    found = bin_inputs(run.read_inputs(), binning)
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
        model = run.model()
        realisations = Realisations(model, count, seed)
        seed = realisations.seed
        targets = Targets(points, model)
        prefixes = [f"{name}_" for name in model.axes.names] if model.axes.stacked else [""]
        names = [f"{prefix}realization_{number}" for prefix in prefixes for number in range(count)]
        columns = dict(zip(names, simulate_points(realisations, targets)))
        run.write_table(with_columns(targets.features, columns))
    else:
        options = arguments.mapping(run.flags).region
        files = run.file_options(["simulation"])
        model = run.model()
        tiled, seed = simulation_map(model, options, count, seed)
        run.write_map(model, tiled, files, options)
    run.lines.append(("Realisations", f"{count:,}, with seed {seed}"))
    run.facts |= {"count": count, "seed": seed}


_COMMANDS = {
    command.__name__: command for command in (krige, fit, predict, validate, variogram, simulate, fill)
}
