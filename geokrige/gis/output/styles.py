"""QGIS styles. QGIS applies NAME.qml by itself when NAME.tif is opened."""

from __future__ import annotations

from xml.etree import ElementTree

import numpy as np

# Evenly spaced stops of perceptually uniform ramps that stay readable with colour blindness.
RAMPS = {
    "viridis": "440154 472d7b 3b528b 2c728e 21918c 28ae80 5ec962 addc30 fde725",
    "magma_r": "fcfdbf fec287 fb8761 e55064 b5367a 812581 4f127b 1c1044 000004",
    "cividis": "00224e 1a386f 434e6c 61656f 7d7c78 9b9476 bcae6c dec958 fee838",
}


def ramp_for(layer: str) -> str:
    return (
        "magma_r"
        if layer in ("variance", "standard_deviation")
        else "cividis"
        if layer.startswith("exceedance")
        else "viridis"
    )


def style(layer: str, lowest: float, highest: float) -> str:
    """A pseudocolour style for band 1 over a range. Nodata is transparent."""
    if not lowest < highest:
        lowest = lowest if np.isfinite(lowest) else 0.0
        highest = lowest + (abs(lowest) * 1e-3 or 1.0)
    child, low, high = ElementTree.SubElement, repr(float(lowest)), repr(float(highest))
    root = ElementTree.Element("qgis", version="3.22", styleCategories="Symbology")
    renderer = child(
        child(root, "pipe"), "rasterrenderer", type="singlebandpseudocolor", band="1", opacity="1"
    )
    renderer.attrib |= {
        "alphaBand": "-1",
        "nodataColor": "",
        "classificationMin": low,
        "classificationMax": high,
    }
    child(child(renderer, "minMaxOrigin"), "limits").text = "None"
    shader = child(child(renderer, "rastershader"), "colorrampshader", colorRampType="INTERPOLATED", clip="0")
    shader.attrib |= {"classificationMode": "1", "minimumValue": low, "maximumValue": high}
    colours = RAMPS[ramp_for(layer)].split()
    digits = 3 + int(np.log10(max(abs(lowest), abs(highest)) / (highest - lowest)).clip(0, 12) + 1)
    for value, colour in zip(np.linspace(lowest, highest, len(colours)).tolist(), colours):
        child(shader, "item", value=repr(value), color=f"#{colour}", alpha="255", label=f"{value:.{digits}g}")
    ElementTree.indent(root)
    return ElementTree.tostring(root, encoding="unicode") + "\n"
