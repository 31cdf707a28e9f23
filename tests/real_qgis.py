"""Real QGIS, headless. Without it a test is skipped, unless GEOKRIGE_REQUIRE_QGIS is set."""

import os
import shutil
import subprocess
from functools import cache

import pytest

PYTHON = os.environ.get("GEOKRIGE_QGIS_PYTHON", "/usr/bin/python3")
PROCESS = shutil.which("qgis_process.bin") or shutil.which("qgis_process")  # Debian's wrapper fails on 3.22


@cache
def _found():
    return bool(PROCESS and shutil.which(PYTHON)) and not (
        subprocess.run([PYTHON, "-c", "import qgis.core"], capture_output=True).returncode
    )


def require():
    if not _found() and not os.environ.get("GEOKRIGE_REQUIRE_QGIS"):
        pytest.skip("QGIS is not installed")


def environment(home):
    """A new user's, in which QGIS finds its own Python and not that of the tests."""
    kept = {name: value for name, value in os.environ.items() if not name.startswith(("PYTHON", "QGIS_"))}
    return kept | {
        "PATH": os.path.dirname(PYTHON) + os.pathsep + os.defpath,
        "QT_QPA_PLATFORM": "offscreen",
        "XDG_DATA_HOME": str(home / "data"),
        "XDG_CONFIG_HOME": str(home / "config"),
    }
