"""The command line. It imports nothing heavy until a command runs."""

from __future__ import annotations

import signal
import sys
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager

import click

from geokrige._version import __version__
from geokrige.cli import flags
from geokrige.errors import GeokrigeError, GeokrigeWarning
from geokrige.qgis import installation as plugin

_REFUSED = 2  # the exit status, as Click's own for a wrong flag
_SIGNALLED = 128  # plus the signal's number, as a shell gives it


def _echo(text: str, err: bool = False) -> None:
    """Print what the console's code page can show, and leave the stream as it is."""
    stream = sys.stderr if err else sys.stdout
    encoding = getattr(stream, "encoding", None) or "utf-8"
    encoded = text.encode(encoding, "backslashreplace" if err else "replace")
    click.echo(encoded.decode(encoding), err=err)


def _show_warning(message: Warning | str, category: type[Warning], *_: object, **__: object) -> None:
    """Print a warning on one line, without the place in the code that gave it."""
    label = "warning" if category is GeokrigeWarning else category.__name__
    _echo(f"{label}: {message}", err=True)


def _run(command: str, options: dict[str, object]) -> None:
    """Run a command with the flags that were given, and print its summary."""
    given = {name: value for name, value in options.items() if _is_given(value)}
    _exit_on_termination()
    with _refusals():
        from geokrige.cli import commands  # noqa: PLC0415  It loads the numerical and GIS libraries.

        with warnings.catch_warnings():
            warnings.simplefilter("default", GeokrigeWarning)
            warnings.showwarning = _show_warning
            _echo(commands.execute(command, given))


def _is_given(value: object) -> bool:
    """Return whether a value is other than those that Click gives a flag that was left out."""
    return value is not None and value is not False and value != ()


def _exit_on_termination() -> None:
    """Turn SIGTERM into an orderly exit while the command runs, so that its drafts are removed."""
    if threading.current_thread() is not threading.main_thread():
        return
    if signal.getsignal(signal.SIGTERM) is None:  # It was not set from Python, and could not be put back.
        return
    previous = signal.signal(signal.SIGTERM, lambda *_: sys.exit(_SIGNALLED + signal.SIGTERM))
    click.get_current_context().call_on_close(lambda: signal.signal(signal.SIGTERM, previous))


@contextmanager
def _refusals() -> Iterator[None]:
    """Turn a refusal or an interruption into one line and an exit status."""
    try:
        yield
    except GeokrigeError as error:
        _echo(f"error: {error}", err=True)
        sys.exit(_REFUSED)
    except MemoryError:
        click.echo("error: Out of memory. Use --neighborhood patches, or fewer layers.", err=True)
        sys.exit(_REFUSED)
    except KeyboardInterrupt:
        click.echo("Interrupted. No unfinished file was left.", err=True)
        sys.exit(_SIGNALLED + signal.SIGINT)


@click.group(context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110})
@click.version_option(__version__, prog_name="geokrige")
def main() -> None:
    """Kriging from point layers and rasters to prediction and variance GeoTIFFs."""


@main.command()
@click.argument("points")
@flags.add(flags.value(), flags.PREFIX, *flags.FIT)
@flags.add(*flags.GRID, *flags.OUTPUTS, *flags.FILES, flags.REPORT, flags.SAVE, *flags.COMMON)
def krige(**options: object) -> None:
    """Fit a model to POINTS and write its maps. POINTS may be a coarse raster to downscale."""
    _run("krige", options)


@main.command()
@click.argument("points")
@flags.add(flags.value(required=True), flags.out("The model file to write, such as model.json."))
@flags.add(*flags.FIT, flags.REPORT, *flags.COMMON)
def fit(**options: object) -> None:
    """Fit a model to POINTS, show it and save it."""
    _run("fit", options)


@main.command()
@click.argument("model")
@click.argument("targets", required=False)
@flags.add(
    flags.out(
        "The maps' prefix; with TARGETS, a .csv, .gpkg, .geojson, .fgb or .parquet file.", required=True
    )
)
@flags.add(
    flags.MOVED, *flags.READING, *flags.GRID, *flags.OUTPUTS, *flags.FILES, flags.REPORT, *flags.COMMON
)
def predict(**options: object) -> None:
    """Map a saved MODEL, or predict at TARGETS: points, or polygons to average over."""
    _run("predict", options)


@main.command()
@click.argument("points", metavar="POINTS_OR_MODEL")
@flags.add(flags.value(), flags.out("A table or layer for each sample's result."))
@flags.add(*flags.FOLDS, *flags.FIT, flags.REPORT, *flags.COMMON)
def validate(**options: object) -> None:
    """Cross-validate a saved model, or with --value one fitted to points.

    Several values or dates are scored over all their readings, and then layer by layer. The table has them
    all, with each row's layer and any time.
    """
    _run("validate", options)


@main.command()
@click.argument("points")
@flags.add(flags.ONE_VALUE, flags.out("A .csv table, or a .png, .svg or .pdf picture."))
@flags.add(*flags.BINNING, *flags.READING, *flags.TREND, *flags.COMMON)
def variogram(**options: object) -> None:
    """Show the empirical variogram of POINTS, and fit it by least squares."""
    _run("variogram", options)


@main.command()
@click.argument("points", metavar="POINTS_OR_MODEL")
@flags.add(flags.value())
@flags.add(flags.out("The prefix of PREFIX_simulation.tif; with --targets, a table or layer.", required=True))
@flags.add(*flags.DRAWS, *flags.FIT, *flags.GRID, *flags.FILES, *flags.COMMON)
def simulate(**options: object) -> None:
    """Draw conditional realisations of a saved model, or with --value of one fitted to points.

    The bands or columns are the realisations of the first value or date, then those of the next. Each value
    or date is drawn by itself, unless the model is over space and time.
    """
    _run("simulate", options)


@main.command()
@click.argument("raster", metavar="RASTER[:BAND]")
@flags.add(flags.PREFIX, flags.MASK, flags.MISSING, flags.SPACE_TIME, *flags.SECONDARY_FILES)
@flags.add(*flags.TREND, *flags.MODEL, *flags.OUTPUTS, *flags.FILES, flags.REPORT, *flags.COMMON)
def fill(**options: object) -> None:
    """Fill a raster's nodata cells from its valid ones, which stay as they are.

    With --space-time, a raster whose bands have dates is filled from the other dates too.
    """
    _run("fill", options)


@main.group()
def qgis() -> None:
    """Install or pack the Processing plugin for QGIS."""


@qgis.command()
@click.option("--profile", metavar="DIR", help="The profile's folder; by default that of QGIS's default one.")
def install(profile: str | None) -> None:
    """Copy the plugin into a profile, enable it, and record this Python."""
    with _refusals():
        for folder in plugin.install(profile):
            _echo(f"Installed in {folder}")
        _echo("Restart QGIS, and look for geokrige in the Processing Toolbox.")


@qgis.command("zip")
@flags.add(flags.out("The file to write, such as geokrige_qgis.zip.", required=True), flags.OVERWRITE)
def pack(out: str, overwrite: bool) -> None:
    """Write the plugin for QGIS's "Install from ZIP"."""
    with _refusals():
        _echo(f"Wrote {plugin.pack(out, overwrite)}")
