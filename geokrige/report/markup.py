"""The pieces of an HTML page. Each function escapes the text that it is given, and returns markup."""

from __future__ import annotations

import base64
import math
from collections.abc import Iterable, Sequence
from html import escape

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from geokrige._version import __version__
from geokrige.report import plots

_DPI = 130
_MOST_OPEN_NOTICES = 10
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
.long { max-height: 36rem; overflow: auto; font-size: 13px }
.long th { position: sticky; top: 0; background: #fff }
.long td { border-bottom: 1px solid #eceff3; white-space: pre; padding-right: .8rem }
@media print { .long { max-height: none } .long td { white-space: pre-line } }
.notices { background: #fff6e0; border-left: 4px solid #e69f00; padding: .6rem 2rem }
small, footer { color: #566170 }
footer { margin-top: 2rem }
"""


def number(value: float, spec: str) -> str:
    """Return a number in a format, as plain text, or a word for NaN."""
    return "undefined" if math.isnan(value) else format(value, spec)


def paragraph(text: str) -> str:
    """Return text as a paragraph."""
    return f"<p>{escape(text)}</p>"


def note(text: str) -> str:
    """Return the small print that explains a table or a picture above it."""
    return f"<div><small>{escape(text)}</small></div>"


def table(rows: Iterable[Iterable[str]], header: Sequence[str] = ()) -> str:
    """Return rows of cells as a table, under any header."""
    head = _row(header, "th") if header else ""
    body = "".join(_row(cells, "td") for cells in rows)
    return f"<table><thead>{head}</thead><tbody>{body}</tbody></table>"


def _row(cells: Iterable[str], tag: str) -> str:
    """Return one row, with each cell in a tag."""
    return "<tr>" + "".join(f"<{tag}>{escape(cell)}</{tag}>" for cell in cells) + "</tr>"


def long_table(rows: Iterable[Iterable[str]], header: Sequence[str]) -> str:
    """Return a table that scrolls under its header if it is large. A cell may have several lines."""
    return f'<div class="long">{table(rows, header)}</div>'


def image(plot: Axes | Figure, description: str) -> str:
    """Return a plot's whole figure, embedded in the page."""
    data = base64.b64encode(plots.picture(plot, "png", _DPI, tight=True)).decode()
    return f'<img alt="{escape(description)}" src="data:image/png;base64,{data}">'


def notice_list(notices: Sequence[str]) -> str:
    """Return the notices as a list, with all but the first of very many folded away."""
    if not notices:
        return paragraph("None.")
    items = [f"<li>{escape(text)}</li>" for text in notices]
    shown = f'<ul class="notices">{"".join(items[:_MOST_OPEN_NOTICES])}</ul>'
    folded = items[_MOST_OPEN_NOTICES:]
    if not folded:
        return shown
    more = f'<summary>and {len(folded):,} more</summary><ul class="notices">{"".join(folded)}</ul>'
    return f"{shown}<details>{more}</details>"


def side_by_side(left: str, right: str) -> str:
    """Return two pieces of markup in columns, where the window is wide enough."""
    return f'<div class="pair"><div>{left}</div><div>{right}</div></div>'


def document(title: str, sections: dict[str, str]) -> str:
    """Return a whole page. `sections` holds the markup under each heading, and empty ones are left out."""
    title = escape(title)
    body = "\n".join(
        f"<h2>{escape(heading)}</h2>\n{markup}" for heading, markup in sections.items() if markup
    )
    return (
        '<!DOCTYPE html>\n<html lang="en">\n<head><meta charset="utf-8">'
        '<meta name="viewport" content="width=device-width, initial-scale=1">'
        f"<title>{title}</title><style>{_STYLE}</style></head>\n"
        f"<body>\n<h1>{title}</h1>\n{body}\n<footer>geokrige {__version__}</footer>\n</body>\n</html>\n"
    )
