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
    result = {name: value for name, value in given.items() if not _QGIS_OWN.match(name)}
    separator = ";" if windows else ":"
    root = given.get("OSGEO4W_ROOT", "").lower()
    for name in [name for name in result if name.upper() in _SEARCH_PATHS]:
        folders = result[name].split(separator)
        kept = [
            f for f in folders if not _QGIS_FOLDER.search(f) and not (root and f.lower().startswith(root))
        ]
        if windows and name.upper() == "PATH":  # conda's Python finds its libraries there
            home = re.sub(r"[\\/][^\\/]*$", "", interpreter)
            kept = [home, f"{home}\\Library\\bin", *kept]
        result[name] = separator.join(kept)
    return {**result, "PYTHONIOENCODING": "utf-8"}
