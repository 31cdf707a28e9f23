"""Put the plugin into a QGIS profile, or into a zip file."""

from __future__ import annotations

import io
import os
import shutil
import sys
import zipfile
from pathlib import Path

from geokrige._version import __version__
from geokrige.errors import OutputError
from geokrige.qgis.profiles import default_profiles, settings_files, with_setting

NAME = "geokrige_qgis"


def _files() -> dict[str, bytes]:
    """Return the plugin's files by name, with this release's version and this Python's path."""
    paths = sorted(path for path in Path(__file__).with_name(NAME).iterdir() if path.is_file())
    files = {path.name: path.read_bytes() for path in paths}
    files["metadata.txt"] += f"version={__version__}\n".encode()
    return files | {"interpreter.txt": os.fsencode(sys.executable)}


def _replace(path: Path, data: bytes) -> None:
    """Write a file through a draft, so that a failure leaves the old one whole."""
    path = Path(os.path.realpath(path))
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = path.with_name(f".{path.name}.geokrige")
    try:
        draft.write_bytes(data)
        if path.exists():
            shutil.copymode(path, draft)
        os.replace(draft, path)
    finally:
        draft.unlink(missing_ok=True)


def _install_in(profile: Path) -> Path:
    """Copy the plugin into a profile, switch it on, and return its folder."""
    folder = profile / "python/plugins" / NAME
    files = _files()
    for name, data in files.items():
        _replace(folder / name, data)
    for old in folder.glob("*.py"):  # of another release
        if old.name not in files:
            old.unlink()
    for path in settings_files(profile):
        settings = path.read_bytes() if path.exists() else b""
        settings = with_setting(settings, "PythonPlugins", NAME, "true")
        settings = with_setting(settings, "Processing", "Configuration\\GEOKRIGE_PYTHON", sys.executable)
        _replace(path, settings)
    return folder


def install(profile: str | None) -> list[Path]:
    """Install the plugin in a profile's folder, or in the default profiles, and return its folders."""
    try:
        profiles = default_profiles() if profile is None else [Path(profile).absolute()]
        return [_install_in(folder) for folder in profiles]
    except OSError as error:
        raise OutputError(
            f"Cannot install the plugin: {error.strerror}, at {error.filename}. Close QGIS, or pass "
            "--profile with the folder that it shows under Settings > User Profiles > Open Active Profile "
            "Folder."
        ) from None


def pack(out: str, overwrite: bool) -> Path:
    """Write the plugin as a zip file that QGIS can install, and return its path."""
    path = Path(out)
    if path.suffix.lower() != ".zip":
        raise OutputError(f"QGIS installs only from a name that ends in .zip, and {out} does not.")
    if path.exists() and not overwrite:
        raise OutputError(f"{out} exists. Pass --overwrite to replace it, or choose another name.")
    data = io.BytesIO()
    with zipfile.ZipFile(data, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, contents in _files().items():
            archive.writestr(f"{NAME}/{name}", contents)
    try:
        _replace(path, data.getvalue())
    except OSError as error:
        raise OutputError(f"Could not write {out}: {error.strerror}. Choose another name.") from None
    return path
