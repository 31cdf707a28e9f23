"""One self-contained HTML page about a model. Every piece of text is escaped here."""

from __future__ import annotations

import base64
from collections.abc import Iterable
from html import escape

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from geokrige._version import __version__
from geokrige.fitting.model import Layer
from geokrige.fitting.validation import CrossValidation
from geokrige.inference.empirical import EmpiricalVariogram
from geokrige.report import plots
from geokrige.report.results import Results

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


def _variogram(layer: Layer, empirical: EmpiricalVariogram | str) -> str:
    if isinstance(empirical, str):
        return f"<p>{escape(empirical)}</p>"
    axes = plots.variogram_plot(empirical, layer.variogram, plots.blank_axes(), layer.samples.noise.mean())
    picture = _picture(axes, "The empirical variogram and the model")
    rows = [
        (f"{c.variogram:.3g}" + " (not converged)" * (not c.converged), f"{c.criterion:.1f}")
        for c in layer.candidates
    ]
    compared = (
        _table(rows, ("Candidates compared", "Criterion"))
        if rows
        else f"<p>{escape(str(layer.variogram))}</p>"
    )
    note = (
        "Dots are the residuals' semivariances, larger with more pairs. A fitted model maximises the "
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


def render(results: Results) -> str:
    notices = "".join(f"<li>{escape(text)}</li>" for text in results.notices)
    sections = {
        "Notices": f'<ul class="notices">{notices}</ul>' if notices else "<p>None.</p>",
        "Maps": _picture(
            plots.map_figure(results.preview, Figure(layout="constrained")), "Prediction and variance maps"
        ),
        "Model": _table(results.summary),
        "Variogram": _variogram(results.layer, results.empirical),
        "Coefficients": _coefficients(results.coefficients),
        "Cross-validation": _validation(results.validation),
    }
    title = escape(f"Kriging of {results.layer.samples.name}")
    body = "\n".join(f"<h2>{heading}</h2>\n{content}" for heading, content in sections.items())
    return (
        '<!DOCTYPE html>\n<html lang="en">\n<head><meta charset="utf-8">'
        '<meta name="viewport" content="width=device-width, initial-scale=1">'
        f"<title>{title}</title><style>{_STYLE}</style></head>\n"
        f"<body>\n<h1>{title}</h1>\n{body}\n<footer>geokrige {__version__}</footer>\n</body>\n</html>\n"
    )
