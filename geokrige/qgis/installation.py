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
    """The plugin's own, with this release's version and this Python's path."""
    paths = sorted(path for path in Path(__file__).with_name(NAME).iterdir() if path.is_file())
    files = {path.name: path.read_bytes() for path in paths}
    files["metadata.txt"] += f"version={__version__}\n".encode()
    return files | {"interpreter.txt": os.fsencode(sys.executable)}


def _replace(path: Path, data: bytes) -> None:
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
    folder = profile / "python/plugins" / NAME
    files = _files()
    for name, data in files.items():
        _replace(folder / name, data)
    for old in folder.glob("*.py"):  # of another release
        if old.name not in files:
            old.unlink()
    for path in settings_files(profile):
        data = with_setting(path.read_bytes() if path.exists() else b"", "PythonPlugins", NAME, "true")
        _replace(path, with_setting(data, "Processing", "Configuration\\GEOKRIGE_PYTHON", sys.executable))
    return folder


def install(profile: str | None) -> list[Path]:
    """The plugin's folder in each profile."""
    try:
        return [
            _install_in(own)
            for own in (default_profiles() if profile is None else [Path(profile).absolute()])
        ]
    except OSError as error:
        raise OutputError(
            f"Cannot install the plugin: {error.strerror}, at {error.filename}. Close QGIS, or pass "
            "--profile with the folder that it shows under Settings > User Profiles > Open Active Profile "
            "Folder."
        ) from None


def pack(out: str, overwrite: bool) -> Path:
    path = Path(out)
    data = io.BytesIO()
    if path.suffix.lower() != ".zip":
        raise OutputError(f"QGIS installs only from a name that ends in .zip, and {out} does not.")
    if path.exists() and not overwrite:
        raise OutputError(f"{out} exists. Pass --overwrite to replace it, or choose another name.")
    with zipfile.ZipFile(data, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, contents in _files().items():
            archive.writestr(f"{NAME}/{name}", contents)
    try:
        _replace(path, data.getvalue())
    except OSError as error:
        raise OutputError(f"Could not write {out}: {error.strerror}. Choose another name.") from None
    return path
