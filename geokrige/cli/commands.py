"""What each command does: it claims its outputs, hands its options to the job, and describes the result."""

from __future__ import annotations

import os
import sys
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from pathlib import Path

import click
import numpy as np

from geokrige.aliases import Array
from geokrige.api.job import Delivery, Inputs, MapJob, bin_inputs, simulation_map
from geokrige.api.keywords import PlotKeywords
from geokrige.api.options import map_options
from geokrige.cli import arguments
from geokrige.cli.inputs import take_points, take_raster_with_gaps
from geokrige.cli.run import Run
from geokrige.cli.syntax import Flags
from geokrige.compiling import on_first_compile
from geokrige.errors import InputError
from geokrige.gis.output.tables import TABLE_SUFFIXES, with_columns
from geokrige.gis.output.transaction import together, write_bytes
from geokrige.gis.paths import as_path
from geokrige.gis.points.options import ReadOptions
from geokrige.gis.points.read import read_features
from geokrige.mapping.points import predict_table
from geokrige.mapping.simulation import Realisations, simulate_points
from geokrige.mapping.targets import Targets
from geokrige.model.facts import Facts
from geokrige.model.fitted import FittedModel
from geokrige.model.summary import labelled
from geokrige.model.validation.cross_validation import (
    KEEPS_SECONDARIES,
    SCORES,
    CrossValidation,
    cross_validate,
)
from geokrige.notices import collect_notices
from geokrige.progress import listener

_MOST_SCORED_LAYERS = 20  # in the text; the JSON has them all
_PICTURE_SUFFIXES = (".png", ".svg", ".pdf")
_DOTS_PER_INCH = 150


def execute(command: str, flags: Flags) -> str:
    """Run a command, and return its summary."""
    with ExitStack() as stack:
        if "threads" in flags:
            stack.enter_context(_thread_count(flags.pop("threads")))
        prints_progress = flags.pop("progress", False)
        if prints_progress:
            stack.callback(listener.reset, listener.set(_print_progress))
        if prints_progress or sys.stderr.isatty():
            stack.enter_context(on_first_compile(_print_compiling))
        run = Run(flags, stack)
        with collect_notices() as notices, together():
            _COMMANDS[command](run)
    return run.summary_text(notices)


def _print_progress(action: str, done: int, total: int) -> None:
    """Print a line for another program, such as the QGIS plugin, to follow."""
    click.echo(f"progress: {action} {done}/{total}", err=True)


def _print_compiling() -> None:
    """Explain the wait of a first run."""
    click.echo("Compiling for this machine, once only...", err=True)


@contextmanager
def _thread_count(count: int) -> Iterator[None]:
    """Set GEOKRIGE_THREADS within a block."""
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
    """Map points, or downscale a raster."""
    _fit_and_map(run, take_points)


def fill(run: Run) -> None:
    """Map a raster's gaps from its valid cells."""
    _fit_and_map(run, take_raster_with_gaps)


def _fit_and_map(run: Run, take_inputs: Callable[[Flags], Inputs]) -> None:
    """Run the whole job, from the inputs that a function takes from the flags."""
    mapping = arguments.take_mapping(run.flags)
    files = run.claim_maps(mapping.outputs.names)
    model_path = run.flags.pop("save", None)
    if model_path is not None:
        run.claim([as_path(model_path)])
    job = MapJob.of_inputs(run.read_inputs(take_inputs), mapping, Delivery(files=files))
    if model_path is not None:
        run.write_model(job.model, model_path)
    run.describe(job.model)
    run.write_job(job)


def fit(run: Run) -> None:
    """Describe a newly fitted model, and save it if ``--out`` is given."""
    if run.out is not None:
        run.claim([as_path(run.out)])
    model = run.model()
    if run.out is not None:
        run.write_model(model, run.out)
    run.write_report(model)


def predict(run: Run) -> None:
    """Apply a saved model to TARGETS, or else to a grid."""
    if "targets" in run.flags:
        _predict_at_targets(run)
    else:
        _predict_on_grid(run)


def _predict_on_grid(run: Run) -> None:
    """Write a saved model's maps."""
    if Path(run.out).suffix.lower() in TABLE_SUFFIXES:
        raise InputError(
            f"{run.out} is a table, which needs TARGETS after the model. For a map, give a prefix."
        )
    mapping = arguments.take_mapping(run.flags)
    files = run.claim_maps(mapping.outputs.names)
    model = run.model("without TARGETS")
    run.write_job(MapJob.of_model(model, mapping, Delivery(files=files)))


def _predict_at_targets(run: Run) -> None:
    """Write the targets with a saved model's results as further columns."""
    run.claim_table()
    reading = replace(arguments.take_reading(run.flags), passing=True)
    targets = read_features(run.flags.pop("targets"), "Point or Polygon", reading)
    outputs = map_options(**arguments.take(run.flags, ("quantiles", "exceedance", "std"))).outputs
    model = run.model("with TARGETS")
    run.write_table(predict_table(model, targets, outputs))
    run.write_report(model)


def validate(run: Run) -> None:
    """Score a model, and write each sample's result if ``--out`` is given."""
    with_rows = run.flags.pop("rows", False)
    if with_rows and run.out is None:
        raise InputError("--rows adds a column to the table of results. Name that with --out.")
    if run.out is not None:
        run.claim_table()
    folds = arguments.take_folds(run.flags)
    model = run.model()
    result = cross_validate(model, folds)
    _describe_scores(run, result)
    if model.uses_secondaries and not folds.stations:
        run.lines.append(("Note", KEEPS_SECONDARIES))
    if run.out is not None:
        table = result.points
        if with_rows:
            table = table.assign(row=_file_rows(model, result) + 1)
        run.write_table(table)
    run.write_report(model)


def _file_rows(model: FittedModel, result: CrossValidation) -> Array:
    """Return where each validated sample is in its file, counting the rows that ``--where`` left out too."""
    if not model.axes.stacked:
        return model.first.samples.named_rows
    layers = zip(model.axes.names, model.layers)
    return np.concatenate(
        [layer.samples.named_rows for name, layer in layers if layer and name in result.layers]
    )


def _describe_scores(run: Run, result: CrossValidation) -> None:
    """Add the scores over all readings to the summary, and then each layer's."""
    run.lines.append(("Validation", result.method))
    run.lines += [(_score_label(name), f"{getattr(result, name):.4g}") for name in SCORES]
    run.lines += labelled("By layer", _layer_scores(result.layers))
    run.facts |= _score_facts(result)
    for name, layer in result.layers.items():
        run.facts["layers"][name] |= _score_facts(layer)


def _score_label(name: str) -> str:
    """Return a score's name with the capitals of a word, or of an abbreviation."""
    return name.title() if name in ("bias", "coverage") else name.upper()


def _score_facts(result: CrossValidation) -> Facts:
    """Return the method and the scores as JSON values."""
    return {"validation": result.method} | {name: getattr(result, name) for name in SCORES}


def _layer_scores(layers: Mapping[str, CrossValidation]) -> list[str]:
    """Return a line of scores for each of a stack's first layers, and one that counts the rest."""
    texts = []
    for name, layer in list(layers.items())[:_MOST_SCORED_LAYERS]:
        scores = ", ".join(f"{_score_label(score)} {getattr(layer, score):.4g}" for score in SCORES)
        texts.append(f"{name}: {scores}")
    if len(layers) > len(texts):
        texts.append(f"and {len(layers) - len(texts):,} more, which --json gives")
    return texts


def variogram(run: Run) -> None:
    """Describe an empirical variogram, and write it as a table or a picture if ``--out`` is given."""
    suffix = None
    if run.out is not None:
        suffix = Path(run.out).suffix.lower()
        if suffix not in (".csv", *_PICTURE_SUFFIXES):
            raise InputError(
                f"Cannot write a variogram to {run.out}. End its name in .csv, .png, .svg or .pdf."
            )
        run.claim([as_path(run.out)])
    binning = arguments.take_binning(run.flags)
    template = run.flags.pop("fit", None)
    empirical = bin_inputs(run.read_inputs(), binning)
    fitted = None if template is None else empirical.fit(template)

    run.lines.append(("Unit", empirical.unit))
    run.lines += labelled("Variogram", repr(empirical).splitlines())
    if fitted:
        run.lines.append(("Least squares", f"{fitted:.6g}"))
    for name in ("lags", "semivariances", "counts", "directions"):
        run.facts[name] = getattr(empirical, name).tolist()
    run.facts |= {"unit": empirical.unit, "variogram": fitted and str(fitted)}

    if suffix == ".csv":
        run.write_table(empirical.to_dataframe())
    elif suffix is not None:
        from geokrige.report import plots  # noqa: PLC0415  Matplotlib is slow to import.

        axes = plots.variogram_plot(empirical, fitted, plots.blank_axes())
        picture = plots.picture(axes, suffix.removeprefix("."), _DOTS_PER_INCH)
        run.written.append(write_bytes(run.out, picture, run.overwrite))


def simulate(run: Run) -> None:
    """Draw realisations at ``--targets``, or else on a grid."""
    count = run.flags.pop("count", 1)
    seed = run.flags.pop("seed", None)
    if "targets" in run.flags:
        seed = _simulate_at_targets(run, count, seed)
    else:
        seed = _simulate_on_grid(run, count, seed)
    run.lines.append(("Realisations", f"{count:,}, with seed {seed}"))
    run.facts |= {"count": count, "seed": seed}


def _simulate_on_grid(run: Run, count: int, seed: int | None) -> int:
    """Write a band for each realisation of each layer or time, and return the seed in use."""
    region = arguments.take_mapping(run.flags).region
    files = run.claim_maps(["simulation"])
    model = run.model()
    tiled, seed = simulation_map(model, region, count, seed)
    run.write_map(model, tiled, files, region)
    return seed


def _simulate_at_targets(run: Run, count: int, seed: int | None) -> int:
    """Write the targets with a column for each realisation of each layer, and return the seed in use."""
    for_grids = arguments.take(
        run.flags, (*PlotKeywords.__annotations__, "dtype", "cog", "file", "scheduler")
    )
    arguments.refuse_unused(for_grids, "with --targets")
    run.claim_table()
    # The flags for reading are the samples', unless the model is a saved one.
    reading = ReadOptions() if "value" in run.flags else arguments.take_reading(run.flags)
    points = read_features(run.flags.pop("targets"), "Point", replace(reading, passing=True))
    model = run.model()
    realisations = Realisations(model, count, seed)
    targets = Targets(points, model)
    names = [f"realization_{number}" for number in range(count)]
    if model.axes.stacked:
        names = [f"{layer}_{name}" for layer in model.axes.names for name in names]
    columns = dict(zip(names, simulate_points(realisations, targets), strict=True))
    run.write_table(with_columns(targets.features, columns))
    return realisations.seed


_COMMANDS = {
    command.__name__: command for command in (krige, fit, predict, validate, variogram, simulate, fill)
}
