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


def _echo(text: str, err: bool = False) -> None:
    """Print what the console's code page can show, and leave the stream as it is."""
    encoding = getattr(sys.stderr if err else sys.stdout, "encoding", None) or "utf-8"
    click.echo(text.encode(encoding, "backslashreplace" if err else "replace").decode(encoding), err=err)


def _show(message: Warning | str, category: type[Warning], *_: object, **__: object) -> None:
    _echo(
        f"warning: {message}" if category is GeokrigeWarning else f"{category.__name__}: {message}", err=True
    )


def _run(command: str, options: dict[str, object]) -> None:
    """Run a command with the flags that were given, and turn refusals into one line and status 2."""
    given = {
        name: value
        for name, value in options.items()
        if value is not None and value != () and value is not False
    }
    # A handler that was not set from Python could not be put back.
    if threading.current_thread() is threading.main_thread() and signal.getsignal(signal.SIGTERM) is not None:
        before = signal.signal(
            signal.SIGTERM, lambda *_: sys.exit(128 + signal.SIGTERM)
        )  # so that drafts are removed
        click.get_current_context().call_on_close(lambda: signal.signal(signal.SIGTERM, before))
    with _refusals():
        from geokrige.cli import commands  # noqa: PLC0415  It loads the numerical and GIS libraries.

        with warnings.catch_warnings():
            warnings.simplefilter("default", GeokrigeWarning)
            warnings.showwarning = _show
            _echo(commands.execute(command, given))


@contextmanager
def _refusals() -> Iterator[None]:
    try:
        yield
    except GeokrigeError as error:
        _echo(f"error: {error}", err=True)
        sys.exit(2)
    except MemoryError:
        click.echo("error: Out of memory. Use --neighborhood patches, or fewer layers.", err=True)
        sys.exit(2)
    except KeyboardInterrupt:
        click.echo("Interrupted. No unfinished file was left.", err=True)
        sys.exit(130)


@click.group(context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110})
@click.version_option(__version__, prog_name="geokrige")
def main() -> None:
    """Kriging from point layers and rasters to prediction and variance GeoTIFFs."""


@main.command()
@click.argument("points")
@flags.add(flags.value(False), flags.out("The files' prefix: PREFIX_prediction.tif and so on.", True))
@flags.add(
    *flags.READING,
    *flags.TIME,
    *flags.JOINT,
    *flags.TREND,
    *flags.MODEL,
    *flags.GRID,
    *flags.LAYERS,
    *flags.FILES,
    flags.REPORT,
    flags.SAVE,
    *flags.COMMON,
)
def krige(**options: object) -> None:
    """Fit a model to POINTS and write its maps. POINTS may be a coarse raster to downscale."""
    _run("krige", options)


@main.command()
@click.argument("points")
@flags.add(flags.value(True), flags.out("The model file to write, such as model.json."))
@flags.add(*flags.READING, *flags.TIME, *flags.JOINT, *flags.TREND, *flags.MODEL, flags.REPORT, *flags.COMMON)
def fit(**options: object) -> None:
    """Fit a model to POINTS, show it and save it."""
    _run("fit", options)


@main.command()
@click.argument("model")
@click.argument("targets", required=False)
@flags.add(flags.out("The maps' prefix; with TARGETS, a .csv, .gpkg, .geojson, .fgb or .parquet file.", True))
@flags.add(flags.MOVED, *flags.READING, *flags.GRID, *flags.LAYERS, *flags.FILES, flags.REPORT, *flags.COMMON)
def predict(**options: object) -> None:
    """Map a saved MODEL, or predict at TARGETS: points, or polygons to average over."""
    _run("predict", options)


@main.command()
@click.argument("points", metavar="POINTS_OR_MODEL")
@flags.add(flags.value(False), flags.out("A table or layer for each sample's result."), *flags.FOLDS)
@flags.add(*flags.READING, *flags.TIME, *flags.JOINT, *flags.TREND, *flags.MODEL, flags.REPORT, *flags.COMMON)
def validate(**options: object) -> None:
    """Cross-validate a saved model, or with --value one fitted to points."""
    _run("validate", options)


@main.command()
@click.argument("points")
@flags.add(flags.value(True), flags.out("A .csv table, or a .png, .svg or .pdf picture."), *flags.BINNING)
@flags.add(*flags.READING, *flags.TREND, *flags.COMMON)
def variogram(**options: object) -> None:
    """Show the empirical variogram of POINTS, and fit it by least squares."""
    _run("variogram", options)


@main.command()
@click.argument("points", metavar="POINTS_OR_MODEL")
@flags.add(
    flags.value(False),
    flags.out("The prefix of PREFIX_simulation.tif; with --targets, a table or layer.", True),
)
@flags.add(
    *flags.DRAWS,
    *flags.READING,
    *flags.JOINT[1:],
    *flags.TREND,
    *flags.MODEL,
    *flags.GRID,
    *flags.FILES,
    *flags.COMMON,
)
def simulate(**options: object) -> None:
    """Draw conditional realisations of a saved model, or with --value of one fitted to points."""
    _run("simulate", options)


@main.command()
@click.argument("raster", metavar="RASTER[:BAND]")
@flags.add(flags.out("The files' prefix: PREFIX_prediction.tif and so on.", True), flags.MASK, flags.MISSING)
@flags.add(*flags.TREND, *flags.MODEL, *flags.LAYERS, *flags.FILES, flags.REPORT, *flags.COMMON)
def fill(**options: object) -> None:
    """Fill a raster's nodata cells from its valid ones, which stay as they are."""
    _run("fill", options)


@main.group()
def qgis() -> None:
    """The Processing plugin for QGIS."""


@qgis.command()
@click.option("--profile", metavar="DIR", help="The profile's folder; by default that of QGIS's default one.")
def install(profile: str | None) -> None:
    """Copy the plugin into a profile, enable it, and record this Python."""
    with _refusals():
        for folder in plugin.install(profile):
            _echo(f"Installed in {folder}")
        _echo("Restart QGIS, and look for geokrige in the Processing Toolbox.")


@qgis.command("zip")
@flags.add(flags.out("The file to write, such as geokrige_qgis.zip.", True), flags.COMMON[0])
def pack(out: str, overwrite: bool) -> None:
    """Write the plugin for QGIS's "Install from ZIP"."""
    with _refusals():
        _echo(f"Wrote {plugin.pack(out, overwrite)}")
