"""QGIS styles. QGIS applies NAME.qml by itself when NAME.tif is opened."""

from __future__ import annotations

import json
from xml.etree import ElementTree
from xml.etree.ElementTree import Element, SubElement

import numpy as np

from geokrige.aliases import Array
from geokrige.gis.output.statistics import QuantileSketch

# Evenly spaced stops of perceptually uniform ramps that stay readable with colour blindness.
_RAMPS = {
    "viridis": "440154 472d7b 3b528b 2c728e 21918c 28ae80 5ec962 addc30 fde725",
    "magma_r": "fcfdbf fec287 fb8761 e55064 b5367a 812581 4f127b 1c1044 000004",
    "cividis": "00224e 1a386f 434e6c 61656f 7d7c78 9b9476 bcae6c dec958 fee838",
}


def ramp_for(layer: str) -> str:
    """Return Matplotlib's name of the colour ramp for an output, such as "variance"."""
    if layer in ("variance", "standard_deviation"):
        return "magma_r"
    if layer.startswith("exceedance"):
        return "cividis"
    return "viridis"


def stops(spread: QuantileSketch, lowest: float, highest: float, count: int) -> Array:
    """Return values for a ramp's colours, from the 2nd percentile to the 98th, or the extremes if those meet.

    They are evenly spaced, unless that would leave half of the map in a quarter of the ramp.
    """
    if len(spread.values):
        quantiles = spread.quantiles(np.linspace(0.02, 0.98, count))
        low = quantiles[0]
        high = quantiles[-1]
        if low < high:
            even = np.linspace(low, high, count)
            median_position = (quantiles[count // 2] - low) / (high - low)
            if 0.25 <= median_position <= 0.75:
                return even
            return 0.98 * quantiles + 0.02 * even  # the even part keeps tied quantiles apart
    if not np.isfinite(lowest):  # the map is empty
        lowest = 0.0
    if not highest > lowest:
        highest = lowest + (abs(lowest) * 1e-3 or 1.0)
    return np.linspace(lowest, highest, count)


def qml_style(
    output: str, spread: QuantileSketch, lowest: float, highest: float, times: Array | None = None
) -> str:
    """Return the XML of a pseudocolour style for band 1. Values beyond the ramp take its ends' colours.

    If each of several bands has a time of its own, the style also holds their periods.
    """
    root = Element("qgis", version="3.22", styleCategories="Symbology")
    if times is not None and len(np.unique(times[~np.isnat(times)])) == len(times) > 1:
        _add_periods(root, times)
    colours = _RAMPS[ramp_for(output)].split()
    values = stops(spread, lowest, highest, len(colours)).tolist()
    _add_renderer(root, values, colours, _labels(values, lowest, highest))
    ElementTree.indent(root)
    return ElementTree.tostring(root, encoding="unicode") + "\n"


def _labels(values: list[float], lowest: float, highest: float) -> list[str]:
    """Return the legend's text for each stop, with a sign at an end that the map's values pass."""
    # The further a ramp lies from zero, the more leading digits its stops share.
    magnitude = max(abs(values[0]), abs(values[-1]))
    shared_digits = np.log10(magnitude / (values[-1] - values[0])).clip(0, 12)
    digits = 3 + int(shared_digits + 1)
    rounded = [float(f"{value:.{digits}g}") for value in values]
    # Printed with at least nine digits, a number such as 120000 has no exponent.
    labels = [f"{value:.{max(digits, 9)}g}" for value in rounded]
    if lowest < values[0]:
        labels[0] = f"≤ {labels[0]}"
    if highest > values[-1]:
        labels[-1] = f"≥ {labels[-1]}"
    return labels


def _add_renderer(root: Element, values: list[float], colours: list[str], labels: list[str]) -> None:
    """Add a renderer that interpolates between the colours at some values, with a continuous legend."""
    low = repr(values[0])
    high = repr(values[-1])
    renderer = SubElement(
        SubElement(root, "pipe"),
        "rasterrenderer",
        type="singlebandpseudocolor",
        band="1",
        opacity="1",
        alphaBand="-1",
        nodataColor="",
        classificationMin=low,
        classificationMax=high,
    )
    SubElement(SubElement(renderer, "minMaxOrigin"), "limits").text = "None"
    shader = SubElement(
        SubElement(renderer, "rastershader"),
        "colorrampshader",
        colorRampType="INTERPOLATED",
        clip="0",
        classificationMode="1",
        minimumValue=low,
        maximumValue=high,
    )
    for value, colour, label in zip(values, colours, labels):
        SubElement(shader, "item", value=repr(value), color=f"#{colour}", alpha="255", label=label)
    SubElement(
        shader,
        "rampLegendSettings",
        useContinuousLegend="1",
        direction="0",
        orientation="2",
        minimumLabel=labels[0],
        maximumLabel=labels[-1],
    )


def _add_periods(root: Element, times: Array) -> None:
    """Add each band's period, both for QGIS and for the plugin, which follows them before QGIS 3.38."""
    periods = _periods(times)
    temporal = SubElement(root, "temporal", enabled="1", mode="3", fetchMode="0")
    ranges = SubElement(temporal, "ranges")
    for band, (begin, end) in enumerate(periods, 1):
        SubElement(
            ranges, "range", band=str(band), begin=begin, end=end, includeBeginning="1", includeEnd="0"
        )
    properties = SubElement(root, "customproperties")
    SubElement(properties, "property", key="geokrige/periods", value=json.dumps(periods))
    root.set("styleCategories", "Symbology|Temporal|CustomProperties")


def _periods(times: Array) -> list[tuple[str, str]]:
    """Return when each band begins and ends: at the next one's time, or for the last after the least gap."""
    begins = times.astype("M8[s]")
    ordered = np.sort(begins)
    ordered_ends = np.append(ordered[1:], ordered[-1] + np.diff(ordered).min())
    ends = ordered_ends[np.searchsorted(ordered, begins)]
    return [(f"{begin}Z", f"{end}Z") for begin, end in zip(begins, ends)]
