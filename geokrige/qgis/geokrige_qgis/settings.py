"""The provider's one setting: the Python that has geokrige."""

from __future__ import annotations

import os
import sys
from pathlib import Path

from qgis.core import QgsProcessingException, QgsSettings
from qgis.PyQt.QtGui import QIcon

NAME = "GEOKRIGE_PYTHON"
REMEDY = (
    "Run `geokrige qgis install` in the Python that has geokrige and restart QGIS, or give that Python's "
    "path under Settings > Options > Processing > Providers > geokrige."
)


def _recorded() -> str:
    """Return the path that the installer wrote beside the plugin, or "" if there is none."""
    path = Path(__file__).with_name("interpreter.txt")
    return os.fsdecode(path.read_bytes()).strip() if path.exists() else ""


def interpreter() -> str:
    """Return the path of the Python that has geokrige: the user's setting, or else the installer's."""
    setting = QgsSettings().value(f"Processing/Configuration/{NAME}", "")
    path = str(setting or _recorded()).strip().strip('"')
    if not path:
        raise QgsProcessingException(f"geokrige's Python is not set. {REMEDY}")
    if not os.path.isfile(path):
        raise QgsProcessingException(f"geokrige's Python is not at {path}. {REMEDY}")
    return path


def show(icon: QIcon) -> None:
    """Add the setting to the Options dialog, if the Processing plugin, which owns that page, is loaded."""
    if module := sys.modules.get("processing.core.ProcessingConfig"):
        setting = module.Setting(
            "geokrige", NAME, "The Python that has geokrige", _recorded(), valuetype=module.Setting.FILE
        )
        setting.read()
        module.ProcessingConfig.setGroupIcon("geokrige", icon)
        module.ProcessingConfig.addSetting(setting)


def hide() -> None:
    """Take the setting out of the Options dialog."""
    if module := sys.modules.get("processing.core.ProcessingConfig"):
        module.ProcessingConfig.settings.pop(NAME, None)
