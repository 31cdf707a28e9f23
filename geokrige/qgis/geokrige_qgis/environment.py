"""The environment of geokrige's process. What QGIS has set for itself would break another Python."""

from __future__ import annotations

import re
from collections.abc import Mapping

_QGIS_OWN = re.compile(
    r"PYTHON|PROJ_|GDAL_|OGR_|CPL_|GEOTIFF_|QT_|QGIS_|__PYVENV|MPLBACKEND|SSL_CERT_|CURL_CA_", re.IGNORECASE
)
_SEARCH_PATHS = ("PATH", "LD_LIBRARY_PATH", "DYLD_LIBRARY_PATH", "DYLD_FRAMEWORK_PATH")
_QGIS_FOLDER = re.compile(r"[\\/](qgis|osgeo4w|grass)", re.IGNORECASE)


def cleaned(given: Mapping[str, str], interpreter: str, windows: bool) -> dict[str, str]:
    """Return an environment without QGIS's own variables, and without its folders in the search paths."""
    environment = {name: value for name, value in given.items() if not _QGIS_OWN.match(name)}
    separator = ";" if windows else ":"
    osgeo_root = given.get("OSGEO4W_ROOT", "")
    for name, value in list(environment.items()):
        if name.upper() not in _SEARCH_PATHS:
            continue
        folders = [folder for folder in value.split(separator) if not _belongs_to_qgis(folder, osgeo_root)]
        if windows and name.upper() == "PATH":  # conda's Python finds its libraries there
            home = re.sub(r"[\\/][^\\/]*$", "", interpreter)
            folders = [home, f"{home}\\Library\\bin", *folders]
        environment[name] = separator.join(folders)
    environment["PYTHONIOENCODING"] = "utf-8"
    return environment


def _belongs_to_qgis(folder: str, osgeo_root: str) -> bool:
    """Tell whether a folder is part of QGIS's installation, by its name or by where OSGeo4W is."""
    if osgeo_root and folder.lower().startswith(osgeo_root.lower()):
        return True
    return bool(_QGIS_FOLDER.search(folder))
