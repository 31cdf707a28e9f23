"""geokrige's Processing provider. It runs on QGIS's own Python, from 3.8 on, and needs nothing else there."""

from __future__ import annotations

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from qgis.gui import QgisInterface


def classFactory(iface: QgisInterface | None) -> object:
    """Return the plugin. QGIS calls this by name, without an interface when it runs as qgis_process."""
    from .provider import Plugin  # noqa: PLC0415  Only QGIS can import it.

    return Plugin(iface)
