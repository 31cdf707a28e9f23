"""The flags, in groups. None has a default here: what is not given is left to the Python API."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import click

Command = Callable[..., None]
Decorator = Callable[[Command], Command]


def add(*options: Decorator) -> Decorator:
    """Return a decorator that gives a command some flags, which its help lists in this order."""

    def decorate(function: Command) -> Command:
        for option in reversed(options):
            function = option(function)
        return function

    return decorate


def _text(name: str, metavar: str, help_text: str, *other_names: str, **settings: Any) -> Decorator:
    """Return a flag that takes a value. `settings` are those of `click.option`."""
    return click.option(name, *other_names, metavar=metavar, help=help_text, **settings)


def _numbers(name: str, help_text: str, *other_names: str) -> Decorator:
    """Return a flag that takes numbers, separated by commas or given one at a time."""
    return _text(name, "N,N,...", help_text, *other_names, multiple=True, callback=_parse_numbers)


def _parse_numbers(_: click.Context, __: click.Parameter, texts: tuple[str, ...]) -> list[float] | None:
    """Return all the numbers in a flag's texts, or None if it was not given."""
    try:
        return [float(part) for text in texts for part in text.split(",")] or None
    except ValueError:
        raise click.BadParameter("expected numbers, separated by commas") from None


def _switch(name: str, help_text: str) -> Decorator:
    """Return a flag that takes no value."""
    return click.option(name, is_flag=True, help=help_text)


def value(*, required: bool = False) -> Decorator:
    """Return ``--value``, which a raster or a saved model does without."""
    help_text = "The column to krige. Repeat it for several layers."
    return _text("--value", "COLUMN", help_text, multiple=True, required=required)


def out(help_text: str, *, required: bool = False) -> Decorator:
    """Return ``--out``, with the help that suits one command."""
    return _text("--out", "PATH", help_text, "-o", required=required)


# It is repeatable so that a second one is refused, where Click would drop the first.
ONE_VALUE = _text("--value", "COLUMN", "The column to describe.", multiple=True, required=True)
PREFIX = out("The files' prefix: PREFIX_prediction.tif and so on.", required=True)
MISSING = _text("--missing", "CODE", "A no-data code. Repeatable.", multiple=True)
READING = (
    _text("--layer", "NAME", "The layer or sheet, where the file has several."),
    _text("--x", "COLUMN", "A table's east coordinate."),
    _text("--y", "COLUMN", "A table's north coordinate."),
    _text("--points-crs", "CRS", "Declare the CRS of a file that has none."),
    _text("--encoding", "NAME", "The file's text encoding."),
    _text("--decimal", ".|,", "A table's decimal mark, where it is ambiguous."),
    MISSING,
    _text("--where", "COLUMN=VALUE", "Keep the matching rows. Repeatable.", multiple=True),
    _text("--locations", "FILE", "Take each row's place from this layer or table, matched by --on."),
    _text("--on", "COLUMN[=COLUMN]", "The key, and its name in --locations if that differs."),
    _text("--non-detects", "half|limit|zero", "What a value such as <0.5 becomes."),
)
TIME = (
    _text(
        "--time", "COLUMN", "The dates, for a layer each. Repeat it for year, month and day.", multiple=True
    ),
    _text(
        "--date-format",
        "dmy|mdy|ymd|excel|unix|PATTERN",
        "How the dates are written, where that is ambiguous.",
    ),
)
SPACE_TIME = _switch("--space-time", "Fit one model over all dates, instead of a layer for each.")
_SECONDARY_SETTINGS = (
    _text("--secondary-crs", "CRS", "Declare the CRS of the secondaries' files, if they have none."),
    _text("--secondary-transform", "COLUMN=NAME", "A secondary's own transform.", multiple=True),
)
SECONDARIES = (
    _text(
        "--secondary",
        "[FILE:]COLUMN",
        "A variable to co-krige with, of POINTS or of another file. With --time, each date takes the "
        "readings of that date. A table without places takes them from --locations. Repeatable.",
        multiple=True,
    ),
    *_SECONDARY_SETTINGS,
)
SECONDARY_FILES = (
    _text(
        "--secondary",
        "FILE:COLUMN",
        "A point layer's variable to co-krige with. If it has dates, they are in a column named date or "
        "time. Repeatable.",
        multiple=True,
    ),
    *_SECONDARY_SETTINGS,
)
TREND = (
    _text(
        "--covariate",
        "[NAME=]FILE[:BAND]",
        "A raster as trend: all its bands, or one by name or date; or a field of polygons. Repeatable.",
        multiple=True,
    ),
    _text("--categorical", "NAME", "A covariate whose values are classes. Repeatable.", multiple=True),
    _text("--resampling", "NAME=nearest", "How a covariate is sampled; bilinear by default.", multiple=True),
    _text(
        "--column",
        "NAME[=COLUMN]",
        "Take a covariate's values at the samples from a column. Without a raster, the targets have it too.",
        multiple=True,
    ),
    _text("--trend", "constant|linear|quadratic", "The polynomial trend."),
    _text("--mean", "NUMBER|FILE[:BAND]", "A known mean, for simple kriging."),
    _text(
        "--transform",
        "NAME",
        "auto, none, log, sqrt, boxcox, boxcox(POWER), normal_score or indicator(THRESHOLD).",
    ),
    _text("--crs", "CRS", "The working and output CRS. A geographic one sets the output alone."),
    _text("--z", "COLUMN|geometry", "The third coordinate."),
    _text("--duplicates", "mean|error", "What to do with samples at one place."),
)
MODEL = (
    _switch("--adaptive", "Let the samples choose the transform, local variance, curves and shrinkage."),
    _switch("--local-variance", "Let the variance change from place to place."),
    _switch("--no-local-variance", "Keep it the same everywhere, under --adaptive."),
    _text("--smooth", "NAME", "A covariate whose effect is a curve. Repeatable.", multiple=True),
    _text(
        "--no-smooth", "NAME", "One whose effect stays a line, under --adaptive. Repeatable.", multiple=True
    ),
    _switch("--shrink", "Shrink the covariates' coefficients, so that they may be many or collinear."),
    _switch("--no-shrink", "Leave them unshrunk, under --adaptive."),
    _text("--variogram", "TEXT", 'Such as "nugget + spherical(range=900)"; what is left out is fitted.'),
    _switch("--pooled", "Fit one variogram to all layers."),
    _text("--error-variance", "NUMBER|COLUMN", "The variance of the measurement error."),
    _text("--prior", "JSON", "[b, B]: the mean and covariance of the trend's coefficients."),
    _text("--neighborhood", "auto|global|patches", "The solver."),
    _text("--tolerance", "NUMBER", "The global solver's tolerance; 0 is the dense formula.", type=float),
    _text("--neighbors", "N", "Use a moving window of the N nearest samples.", type=int),
    _text("--radius", "NUMBER", "The window's radius, in working units.", type=float),
    _text("--minimum", "N", "The fewest samples in a window.", type=int),
    _text("--sectors", "N", "Share the window among N sectors.", type=int),
)
FIT = (*READING, *TIME, SPACE_TIME, *SECONDARIES, *TREND, *MODEL)
MASK = _text("--mask", "FILE|hull", "Polygons, closed lines or a raster, outside which cells are nodata.")
GRID = (
    _text("--like", "RASTER[:VARIABLE]", "Use this raster's grid.", "grid"),
    _numbers("--resolution", "The cell size, in the output CRS's unit; or width,height."),
    _text("--bounds", "WEST SOUTH EAST NORTH", "The extent, in the output CRS.", nargs=4, type=float),
    MASK,
    _numbers("--levels", "For a three-dimensional model, the z of each band."),
    _text(
        "--times",
        "DATE,DATE,...",
        "For a space-time model, the times to map; the samples' by default.",
        multiple=True,
    ),
)
OUTPUTS = (
    _switch("--block", "Predict each cell's average."),
    _switch("--no-variance", "Skip the variance."),
    _switch("--std", "Write the standard deviation too."),
    _numbers("--quantiles", "Write these quantiles.", "--quantile"),
    _numbers("--exceedance", "Write the probability of exceeding these values."),
)
FILES = (
    _text("--dtype", "float32|float64", "The files' data type."),
    _text(
        "--file",
        "OUTPUT=FILE.tif",
        "One output's own name, such as variance=error.tif. Repeatable.",
        multiple=True,
    ),
    _switch("--cog", "Write Cloud Optimized GeoTIFFs."),
    _text("--scheduler", "ADDRESS", "Compute the tiles on this Dask scheduler's cluster."),
)
SAVE = _text("--save", "MODEL.json", "Save the model too.")
REPORT = _text("--report", "FILE.html", "Write a report.")
MOVED = _text("--covariate", "NAME=FILE[:BAND]", "Where a covariate's file has moved to.", multiple=True)
FOLDS = (
    _text("--folds", "N", "The number of folds; leave-one-out by default.", type=int),
    _text("--block-size", "NUMBER", "Deal out squares of this side instead of samples.", type=float),
    _text("--seed", "N", "The same seed deals out the same folds.", type=int),
    _switch(
        "--rows",
        "Add to the table each sample's row of the file, counting from 1.",
    ),
    _switch("--stations", "With dates or secondaries, leave out whole stations."),
    _text("--days", "NUMBER", "With dates, leave out each station's runs of so many days.", type=float),
)
BINNING = (
    _text("--bins", "N", "The number of lag bins.", type=int),
    _text("--max-lag", "NUMBER", "The longest lag, in working units.", type=float),
    _text("--estimator", "matheron|cressie", "The classical estimator, or the robust one."),
    _numbers("--directions", "Degrees clockwise from north.", "--direction"),
    _text("--angle-tolerance", "DEGREES", "To either side of each direction.", type=float),
    _text("--fit", "TEXT", 'A model to fit by weighted least squares, such as "nugget + spherical".'),
)
DRAWS = (
    _text("--count", "N", "The number of realisations, of each value or date.", type=int),
    _text("--seed", "N", "The same seed gives the same realisations.", type=int),
    _text(
        "--targets",
        "FILE",
        "Simulate at these points instead of on a grid. For a space-time model, they have dates.",
    ),
)
OVERWRITE = _switch("--overwrite", "Replace files that exist.")
COMMON = (
    OVERWRITE,
    _text("--threads", "N", "The number of threads; all cores by default.", type=click.IntRange(1)),
    _switch("--json", "Print the summary as JSON."),
    _switch("--progress", "Tell the progress in lines on standard error, for another program."),
)
