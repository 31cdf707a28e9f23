"""One self-contained HTML page about a model. Every piece of text is escaped here."""

from __future__ import annotations

import base64
from collections.abc import Iterable
from html import escape

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from geokrige._version import __version__
from geokrige.mapping.preview import Preview
from geokrige.model.layer import Layer
from geokrige.model.summary import covariance_texts
from geokrige.model.validation.calibration import Calibration
from geokrige.model.validation.cross_validation import CrossValidation
from geokrige.report import plots
from geokrige.report.diagnostics import coverage_figure, effects_figure
from geokrige.report.joint import cross_figure, lagged_plot
from geokrige.report.results import LaggedResults, Results, VariogramResults

_STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; color: #1c2430; background: #fff }
body { max-width: 68rem; margin: 2rem auto; padding: 0 1rem }
h1 { margin-bottom: .5rem; overflow-wrap: anywhere }
h2 { border-bottom: 1px solid #d5dae1; margin-top: 2rem; font-size: 1.2rem }
img { max-width: 100% }
table { border-collapse: collapse; font-variant-numeric: tabular-nums }
th, td { text-align: left; vertical-align: top; padding: .2rem 1.2rem .2rem 0 }
thead th { border-bottom: 1px solid #d5dae1 }
.pair { display: flex; flex-wrap: wrap; gap: 1.5rem; align-items: flex-start }
.pair > * { flex: 1 1 22rem; min-width: 0; overflow-x: auto }
.notices { background: #fff6e0; border-left: 4px solid #e69f00; padding: .6rem 2rem }
small, footer { color: #566170 }
footer { margin-top: 2rem }
"""


def _table(rows: Iterable[Iterable[object]], header: Iterable[str] = ()) -> str:
    head = "".join(f"<th>{escape(text)}</th>" for text in header)
    body = "".join(
        "<tr>" + "".join(f"<td>{escape(str(cell))}</td>" for cell in row) + "</tr>" for row in rows
    )
    return f"<table><thead>{head and f'<tr>{head}</tr>'}</thead><tbody>{body}</tbody></table>"


def _picture(axes: Axes | Figure, text: str) -> str:
    data = base64.b64encode(plots.picture(axes, "png", 130, tight=True)).decode()
    return f'<img alt="{escape(text)}" src="data:image/png;base64,{data}">'


def _variogram(layer: Layer, results: VariogramResults | LaggedResults | str) -> str:
    if isinstance(results, str):
        return f"<p>{escape(results)}</p>"
    blank = plots.blank_axes()
    axes = (
        lagged_plot(results, blank)
        if isinstance(results, LaggedResults)
        else plots.model_plot(results, blank)
    )
    picture = _picture(axes, "The empirical variogram and the model")
    rows = [
        (
            "; ".join(covariance_texts(c.variogram, ".3g")) + " (not converged)" * (not c.converged),
            f"{c.criterion:.1f}",
        )
        for c in layer.candidates
    ]
    compared = (
        _table(rows, ("Candidates compared", "Criterion"))
        if rows
        else f"<p>{escape(str(layer.covariance))}</p>"
    )
    note = (
        "Dots are the residuals' semivariances at each time lag, and those at distance zero are of one "
        "station. "
        if isinstance(results, LaggedResults)
        else "Dots are the residuals' semivariances, larger with more pairs. If the model is right, those of "
        "all directions fall within the grey band nine times in ten. "
    ) + (
        "A fitted model maximises the "
        "restricted likelihood, not its closeness to the dots. The criterion is the deviance plus a penalty "
        "for parameters and smoothness, less the winner's; a gap under 2 means little."
    )
    return f'<div class="pair"><div>{picture}<br><small>{note}</small></div><div>{compared}</div></div>'


def _validation(result: CrossValidation | str) -> str:
    if isinstance(result, str):
        return f"<p>{escape(result)}</p>"
    rows = [
        ("RMSE", f"{result.rmse:.4g}", "root mean square error"),
        ("MAE", f"{result.mae:.4g}", "mean absolute error"),
        ("Bias", f"{result.bias:.3g}", "predicted minus observed"),
        ("R²", f"{result.r2:.3f}", "share of variance explained"),
        ("CRPS", f"{result.crps:.4g}", "error of the whole distribution"),
        ("Coverage", f"{result.coverage:.1%}", "within the 95% interval"),
    ]
    picture = _picture(plots.validation_plot(result, plots.blank_axes()), "Observed against predicted values")
    note = "<small>Each sample is predicted from the others. The variogram is not refitted.</small>"
    return f'<div class="pair"><div>{picture}</div><div>{_table(rows)}{note}</div></div>'


def _coefficients(terms: Iterable[tuple[str, float, float]]) -> str:
    rows = [
        (name, f"{value:.6g}", f"{error:.3g}".replace("nan", "undefined")) for name, value, error in terms
    ]
    return (
        _table(rows, ("Term", "Estimate", "Standard error"))
        if rows
        else "<p>The mean is known, so none is estimated.</p>"
    )


def _maps(maps: Preview | str, text: str) -> str:
    if isinstance(maps, str):
        return f"<p>{escape(maps)}</p>"
    return _picture(plots.map_figure(maps, Figure(layout="constrained")), text)


def _choices(layer: Layer) -> str:
    rows = [
        (c.option.capitalize(), c.outcome, "" if c.gain is None else f"{c.gain:.1%}") for c in layer.choices
    ]
    note = "The gain is the fall in the leave-one-out CRPS, the error of the whole distribution."
    return f"{_table(rows, ('What', 'Chosen', 'Gain'))}<small>{note}</small>" if rows else ""


def _effects(results: Results) -> str:
    if not results.effects:
        return ""
    scale = results.layer.samples.transform.name
    note = (
        "What each covariate adds to the trend, against its average, with two standard errors. The largest "
        "come first, twelve at most." + f" The scale is the transform's: {scale}." * bool(scale)
    )
    picture = _picture(effects_figure(results.effects), "The effect of each covariate")
    return f"{picture}<br><small>{escape(note)}</small>"


def _coverage(found: Calibration | None) -> str:
    if found is None:
        return ""
    note = "Dots below the grey mean intervals that are too narrow, beyond what chance explains."
    return f"{_picture(coverage_figure(found), 'Coverage by level and by fifth')}<br><small>{note}</small>"


def render(results: Results) -> str:
    notices = "".join(f"<li>{escape(text)}</li>" for text in results.notices)
    sections = {
        "Notices": f'<ul class="notices">{notices}</ul>' if notices else "<p>None.</p>",
        "Maps": _maps(results.maps, "Prediction and variance maps"),
        "Model": _table(results.summary),
        "What the samples chose": _choices(results.layer),
        "Local variance": _maps(results.local_variance, "The local variance")
        if results.local_variance
        else "",
        "Variogram": _variogram(results.layer, results.variogram),
        "Cross-variograms": _picture(cross_figure(results.cross), "Direct and cross-variograms")
        if results.cross
        else "",
        "Coefficients": _coefficients(results.coefficients),
        "Effects of the covariates": _effects(results),
        "Cross-validation": _validation(results.validation),
        "Coverage": _coverage(results.calibration),
    }
    title = escape(f"{results.layer.method.capitalize()} of {results.layer.samples.name}")
    body = "\n".join(f"<h2>{heading}</h2>\n{content}" for heading, content in sections.items() if content)
    return (
        '<!DOCTYPE html>\n<html lang="en">\n<head><meta charset="utf-8">'
        '<meta name="viewport" content="width=device-width, initial-scale=1">'
        f"<title>{title}</title><style>{_STYLE}</style></head>\n"
        f"<body>\n<h1>{title}</h1>\n{body}\n<footer>geokrige {__version__}</footer>\n</body>\n</html>\n"
    )
