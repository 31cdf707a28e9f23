"""QGIS styles. QGIS applies NAME.qml by itself when NAME.tif is opened."""

from __future__ import annotations

import json
from xml.etree import ElementTree

import numpy as np

from geokrige.aliases import Array
from geokrige.gis.output.statistics import Spread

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


def stops(spread: Spread, lowest: float, highest: float, count: int) -> Array:
    """Values for a ramp's colours, from the 2nd percentile to the 98th, or the extremes if those meet.

    They are evenly spaced, unless that would leave half of the map in a quarter of the ramp.
    """
    found = spread.quantiles(np.linspace(0.02, 0.98, count)) if len(spread.values) else np.zeros(count)
    low, middle, high = found[[0, count // 2, -1]]
    if low < high:
        even = np.linspace(low, high, count)
        return even if 0.25 <= (middle - low) / (high - low) <= 0.75 else 0.98 * found + 0.02 * even
    lowest = lowest if np.isfinite(lowest) else 0.0
    return np.linspace(lowest, highest if highest > lowest else lowest + (abs(lowest) * 1e-3 or 1.0), count)


def _periods(root: ElementTree.Element, times: Array) -> None:
    """Each band lasts until the next one's time. Before QGIS 3.38 it takes the plugin to follow that."""
    ordered = np.sort(times.astype("M8[s]"))
    ends = np.append(ordered[1:], ordered[-1] + np.diff(ordered).min())[np.searchsorted(ordered, times)]
    ranges = ElementTree.SubElement(
        ElementTree.SubElement(root, "temporal", enabled="1", mode="3", fetchMode="0"), "ranges"
    )
    pairs = [(f"{begin}Z", f"{end}Z") for begin, end in zip(times.astype("M8[s]"), ends)]
    for band, (begin, end) in enumerate(pairs, 1):
        ElementTree.SubElement(
            ranges, "range", band=str(band), begin=begin, end=end, includeBeginning="1", includeEnd="0"
        )
    ElementTree.SubElement(
        ElementTree.SubElement(root, "customproperties"),
        "property",
        key="geokrige/periods",
        value=json.dumps(pairs),
    )
    root.set("styleCategories", "Symbology|Temporal|CustomProperties")


def style(layer: str, spread: Spread, lowest: float, highest: float, times: Array | None = None) -> str:
    """A pseudocolour style for band 1. Values beyond the ramp take its ends' colours."""
    colours = RAMPS[ramp_for(layer)].split()
    values = stops(spread, lowest, highest, len(colours)).tolist()
    child = ElementTree.SubElement
    low = repr(values[0])
    high = repr(values[-1])
    root = ElementTree.Element("qgis", version="3.22", styleCategories="Symbology")
    if times is not None and len(np.unique(times[~np.isnat(times)])) == len(times) > 1:
        _periods(root, times)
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
    digits = 3 + int(
        np.log10(max(abs(values[0]), abs(values[-1])) / (values[-1] - values[0])).clip(0, 12) + 1
    )
    labels = [f"{float(f'{value:.{digits}g}'):.{max(digits, 9)}g}" for value in values]
    labels[0], labels[-1] = (
        "≤ " * bool(lowest < values[0]) + labels[0],
        "≥ " * bool(highest > values[-1]) + labels[-1],
    )
    for value, colour, label in zip(values, colours, labels):
        child(shader, "item", value=repr(value), color=f"#{colour}", alpha="255", label=label)
    child(
        shader,
        "rampLegendSettings",
        useContinuousLegend="1",
        direction="0",
        orientation="2",
        minimumLabel=labels[0],
        maximumLabel=labels[-1],
    )
    ElementTree.indent(root)
    return ElementTree.tostring(root, encoding="unicode") + "\n"
